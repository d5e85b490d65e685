/**
 * A failover or a restore can take commits off the end of a space. The feed then goes on from an earlier position, so
 * the same positions come to mean other events. Each place where that may have happened is a fork, and a space lists
 * its forks in one record.
 *
 * A store that can lose commits must add a fork before it decides the first commit after a possible loss. Whoever
 * carries knowledge of the space from a read to a later commit puts `timeline.unchanged` in that commit. Whoever builds
 * one answer from several reads uses `onOneTimeline`.
 */
import { randomInt } from "node:crypto";
import { ApiError } from "../base/errors.js";
import type { RecordChange, Space } from "./store.js";

/** Its value is `<position>.<tag>` for each fork, oldest first, with spaces in between. It is absent until the first. */
export const FORKS = { collection: "feed_forks", key: "all" } as const;

export interface Fork {
  /** The position of the last event before the fork. */
  readonly position: number;
  /** Names the events from there to the next fork. */
  readonly tag: string;
}

/** Six digits that do not end in 0, so that a cursor which holds them survives being read as a number. */
export const newForkTag = (): string => `${randomInt(10_000, 100_000)}${randomInt(1, 10)}`;

/** A space's forks, as they were at one moment. */
export class Timeline {
  /** The record's value, or "" without forks. Two timelines are the same if their ids are. */
  readonly id: string;
  /** Oldest first. */
  readonly forks: readonly Fork[];

  constructor(id = "") {
    this.id = id;
    this.forks = Array.from(id.matchAll(/(\d+)\.(\d+)/g), ([, position, tag = ""]) => ({
      position: Number(position),
      tag,
    }));
  }

  static async of(space: Pick<Space, "record">): Promise<Timeline> {
    return new Timeline(await space.record(FORKS.collection, FORKS.key));
  }

  /**
   * Like `of`, but it also finds a failover that no commit has followed yet. A fork is only recorded with a commit, so
   * this makes an empty one.
   */
  static async latest(space: Space): Promise<Timeline> {
    await space.commit({ appends: [], records: [] }).catch((error) => {
      // Reads must go on while the store refuses writes. The recorded forks are then all that can be known.
      if (!(error instanceof ApiError)) throw error;
    });
    return Timeline.of(space);
  }

  /** Whether commits may have been lost since this timeline was read. It costs a commit, unlike `isCurrent`. */
  async hasForked(space: Space): Promise<boolean> {
    return (await Timeline.latest(space)).id !== this.id;
  }

  async isCurrent(space: Pick<Space, "record">): Promise<boolean> {
    return (await Timeline.of(space)).id === this.id;
  }

  /** Fails a commit if the space has forked since this timeline was read. */
  get unchanged(): RecordChange {
    return { ...FORKS, expect: this.id || null };
  }

  /** The change that adds a fork after a position. */
  forkAt(position: number): RecordChange {
    return { ...this.unchanged, value: `${this.id} ${position}.${newForkTag()}`.trimStart() };
  }
}

/**
 * Runs work that reads a space in several steps, and runs it again if the space forks meanwhile. Otherwise its result
 * could mix two histories, and the events that a failover took away would look like damage.
 *
 * A failover that no commit has followed can only make events go missing. That is looked for if the work throws, or if
 * `looksDamaged` says so of its result.
 */
export async function onOneTimeline<Result>(
  space: Space,
  work: (timeline: Timeline) => Promise<Result>,
  looksDamaged?: (result: Result) => boolean,
): Promise<Result> {
  for (;;) {
    const timeline = await Timeline.of(space);
    let result: Result;
    try {
      result = await work(timeline);
    } catch (error) {
      if (await timeline.hasForked(space)) continue;
      throw error;
    }
    const hasForked = looksDamaged?.(result) ? await timeline.hasForked(space) : !(await timeline.isCurrent(space));
    if (!hasForked) return result;
  }
}

import type { RecordChange, Space } from "../../store/store.js";
import { Timeline } from "../../store/timeline.js";

export const CURSORS = "cursors";

/** Another node has moved the cursor, or the feed has forked. The follower restarts from the stored cursor. */
export class Overtaken extends Error {}

/**
 * A follower's place in the feed. It is saved in the commit that holds the effects, and only from the value that was
 * last seen. That, and not the lease, is what makes each event take effect once.
 *
 * A failover takes a stored cursor back together with the events and their effects, so those always agree. Only what
 * the follower has in memory can be ahead of them. So a cursor is also tied to the timeline that it was loaded from.
 */
export class Cursor {
  readonly timeline: Timeline;
  readonly #space: Space;
  readonly #name: string;
  #saved: number;

  private constructor(space: Space, name: string, saved: number, timeline: Timeline) {
    this.timeline = timeline;
    this.#space = space;
    this.#name = name;
    this.#saved = saved;
  }

  static async load(space: Space, name: string): Promise<Cursor | undefined> {
    const [timeline, value] = await Promise.all([Timeline.of(space), space.record(CURSORS, name)]);
    return value === undefined ? undefined : new Cursor(space, name, Number(value), timeline);
  }

  /** The stored position, which is 0 if there is no such cursor. */
  static async position(space: Space, name: string): Promise<number> {
    return Number((await space.record(CURSORS, name)) ?? 0);
  }

  /** Does nothing if the cursor exists. */
  static async create(space: Space, name: string, position: number): Promise<void> {
    await space.commit({
      appends: [],
      records: [{ collection: CURSORS, key: name, expect: null, value: String(position) }],
    });
  }

  static async all(space: Space): Promise<{ name: string; position: number }[]> {
    return (await space.records(CURSORS, { limit: 1000 })).map(({ key, value }) => ({
      name: key,
      position: Number(value),
    }));
  }

  get saved(): number {
    return this.#saved;
  }

  /** Moves the cursor, in one commit with the effects of the events that it passes. */
  async save(position: number, records: readonly RecordChange[] = []): Promise<void> {
    const move = { collection: CURSORS, key: this.#name, expect: String(this.#saved), value: String(position) };
    if (!(await this.#space.commit({ appends: [], records: [...records, move, this.timeline.unchanged] })))
      throw new Overtaken();
    this.#saved = position;
  }

  /**
   * Commits an effect that is safe to repeat, without moving the cursor. Resolves to false if one of the records' own
   * expectations failed.
   */
  async commit(records: readonly RecordChange[]): Promise<boolean> {
    if (await this.#space.commit({ appends: [], records: [...records, this.timeline.unchanged] })) return true;
    if (await this.timeline.isCurrent(this.#space)) return false;
    throw new Overtaken();
  }
}

/**
 * Keeps what a follower has loaded for as long as its cursor lasts. There is a new cursor each time this node takes the
 * lease or recovers from a failure, and `load` then runs again.
 */
export function perCursor<State>(load: (cursor: Cursor) => Promise<State>): (cursor: Cursor) => Promise<State> {
  const states = new WeakMap<Cursor, State>();
  return async (cursor) => {
    const state = states.get(cursor) ?? (await load(cursor));
    states.set(cursor, state);
    return state;
  };
}

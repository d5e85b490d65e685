/** Writing a backup's lines into a space that no one else uses. Events keep their order, and so their feed positions. */

import { LRUCache } from "lru-cache";
import { ApiError } from "../../base/errors.js";
import { type Append, compareIds, type Head, type RecordChange, type Space } from "../../store/store.js";
import { FORKS, Timeline } from "../../store/timeline.js";
import { damaged, type EventLine, type Line } from "./format.js";

/** A commit has this many lines at most. Their size is bounded by the pages that they come in. */
const BATCH_SIZE = 1000;

const interrupted = (): ApiError =>
  new ApiError("unavailable", "The store had a failover during the restore. Try again.");

export class Filler {
  readonly #space: Space;
  /** Large enough for every stream of the commit in flight, whose heads cannot be read from the store yet. */
  readonly #heads = new LRUCache<string, Head>({ max: 50 * BATCH_SIZE });
  #stored: Promise<void> = Promise.resolve();
  /** The timeline from the backup, which `seal` stores. */
  #timeline = new Timeline();

  constructor(space: Space) {
    this.#space = space;
  }

  /** Builds the next batch while the previous one is being stored. */
  async add(page: readonly Line[]): Promise<void> {
    const forks = page.find((line) => line[0] === "record" && line[1] === FORKS.collection);
    if (forks?.[0] === "record") this.#timeline = new Timeline(forks[3]);
    const lines = page.filter((line) => line !== forks);
    for (let at = 0; at < lines.length; at += BATCH_SIZE) {
      const batch = lines.slice(at, at + BATCH_SIZE);
      const appends = await this.#appendsOf(batch.filter((line) => line[0] === "event"));
      await this.#stored;
      this.#stored = this.#space.commit({ appends, records: batch.flatMap(recordOf) }).then((isCommitted) => {
        // No one else writes here, so a head can only differ because earlier commits were lost.
        if (!isCommitted) throw interrupted();
      });
      // The failure is thrown where `#stored` is next awaited. Until then it must not count as unhandled.
      this.#stored.catch(() => {});
    }
  }

  finish(): Promise<void> {
    return this.#stored;
  }

  /**
   * The last write to the space. It adds a fork, since clients may hold cursors of events that came after the backup.
   * If the space has a fork by now, the store had a failover during the restore, and a part may be missing.
   */
  async seal(): Promise<void> {
    const fork = { ...this.#timeline.forkAt(await this.#space.position()), expect: null };
    if (!(await this.#space.commit({ appends: [], records: [fork] }))) throw interrupted();
  }

  async #appendsOf(events: readonly EventLine[]): Promise<Append[]> {
    const heads = this.#heads;
    const unknown = [...new Set(events.map(([, stream]) => stream))].filter((stream) => !heads.get(stream));
    await Promise.all(unknown.map(async (stream) => void heads.set(stream, await this.#space.head(stream))));
    return events.map(([, stream, id, hash, body]) => {
      const expect = heads.get(stream) as Head;
      if (compareIds(id, expect.id) <= 0) throw damaged(`the stream ids of ${stream} do not rise`);
      heads.set(stream, { length: expect.length + 1, id, hash });
      return { stream, expect, events: [{ id, hash, body }] };
    });
  }
}

/** A record with a TTL expires at its original time. */
function recordOf(line: Line): RecordChange[] {
  if (line[0] !== "record") return [];
  const [, collection, key, value, expiresAt] = line;
  const ttlMs = expiresAt === null ? undefined : expiresAt - Date.now();
  return ttlMs !== undefined && ttlMs <= 0 ? [] : [{ collection, key, value, ttlMs }];
}

/**
 * Rewrites a long stream atomically, with no transaction that grows with its length.
 *
 * 1. The new events are staged in the table `replacements`, a part at a time. No read sees them.
 * 2. One small commit checks the stream's head, replaces its last event and fills `replacements_committed`. From then
 *    on, reads take an event from `replacements` if it is there.
 * 3. In the background the replacements are moved into `events`, a part at a time.
 *
 * After a crash, step 3 runs when the store opens, and discards replacements that were never committed. The table holds
 * one commit's replacements at a time.
 */

import { ApiError, messageOf } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import type { Append, StoredEvent } from "../store.js";
import type { Database } from "./driver.js";
import type { Files } from "./files.js";
import type { SpaceCommit } from "./messages.js";
import { TaskQueue } from "./task-queue.js";
import type { WriterThread } from "./writer-thread.js";

/** A rewrite of more events or bytes than this is staged, in parts of this size. */
const PART_EVENTS = 500;
const PART_BYTES = 2 * 1024 * 1024;
/** What a row takes beside its body. */
const ROW_BYTES = 100;
/** About the most that the WAL holds between two checkpoints. */
const WAL_BYTES = 40 * 1024 * 1024;

export interface RewriteParts {
  readonly database: Database;
  readonly files: Files;
  readonly writer: WriterThread;
  readonly signal: AbortSignal;
  readonly log: Logger | undefined;
  /** Adds a commit to the next group. */
  send(commit: SpaceCommit): Promise<boolean>;
}

const bytesOf = (events: readonly StoredEvent[]): number =>
  events.reduce((sum, { body }) => sum + body.length + ROW_BYTES, 0);

const isLong = ({ rewrites, events }: Append): boolean =>
  rewrites === true && (events.length > PART_EVENTS || bytesOf(events) > PART_BYTES);

function* partsOf(events: readonly StoredEvent[]): Generator<StoredEvent[], void> {
  let part: StoredEvent[] = [];
  let bytes = 0;
  for (const event of events) {
    part.push(event);
    bytes += event.body.length;
    if (part.length < PART_EVENTS && bytes < PART_BYTES) continue;
    yield part;
    part = [];
    bytes = 0;
  }
  if (part.length > 0) yield part;
}

export class LongRewrites {
  readonly #parts: RewriteParts;
  readonly #queue = new TaskQueue();
  #hasReplacements: boolean;
  #settling: Promise<void> | undefined;

  constructor(parts: RewriteParts) {
    this.#parts = parts;
    const any = "SELECT 1 FROM replacements UNION ALL SELECT 1 FROM replacements_committed LIMIT 1";
    this.#hasReplacements = parts.database.prepare(any).get() !== undefined;
    this.#settleInBackground();
  }

  /** Whether reads have to look in `replacements`. */
  get hasReplacements(): boolean {
    return this.#hasReplacements;
  }

  /** Whether a commit has a long rewrite, or a short one that replacements of the same stream could overwrite. */
  takes({ appends }: SpaceCommit): boolean {
    return this.#hasReplacements ? appends.some(({ rewrites }) => rewrites) : appends.some(isLong);
  }

  commit(commit: SpaceCommit): Promise<boolean> {
    return this.#queue.run(() => this.#decide(commit));
  }

  /** Resolves once every rewrite that was committed before the call has reached `events`. */
  settle(): Promise<void> {
    return this.#queue.run(() => this.#settle());
  }

  /** Resolves once the commits that are waiting have been decided. */
  drain(): Promise<void> {
    return this.#queue.drain();
  }

  async #decide(commit: SpaceCommit): Promise<boolean> {
    const long = commit.appends.filter(isLong);
    try {
      await this.#stage(commit.space, long).catch((error) => {
        throw new ApiError("unavailable", `SQLite is unavailable (${messageOf(error)}).`);
      });
      if (long.length === 0) return await this.#parts.send(commit);
      // The last event is replaced at once, because the writer reads heads from `events`.
      const appends = commit.appends.map((each) =>
        long.includes(each) ? { ...each, events: each.events.slice(-1) } : each,
      );
      return await this.#parts.send({ ...commit, appends, effect: "commit-replacements" });
    } finally {
      this.#settleInBackground();
    }
  }

  async #stage(space: string, rewrites: readonly Append[]): Promise<void> {
    await this.#settle();
    for (const { stream, events } of rewrites) {
      this.#requireRoom(bytesOf(events));
      this.#hasReplacements = true;
      for (const part of partsOf(events)) await this.#parts.writer.runChore("stageReplacements", space, stream, part);
    }
  }

  /** Staging until the disk is full would stop all other writes, and leave no room to delete what was staged. */
  #requireRoom(bytes: number): void {
    const { database, files } = this.#parts;
    const freePages = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size";
    const reusable = Number(database.prepare(freePages).pluck().get());
    // Once in `replacements`, and at worst once more as `events` grows.
    const needed = Math.max(0, 2 * bytes - reusable) + Math.min(4 * bytes, WAL_BYTES);
    const free = files.freeDiskBytes();
    if (free >= needed) return;
    throw new Error(
      `rewriting the stream needs ${Math.ceil(needed / 1e6)} MB of free disk space, and there is ${Math.floor(free / 1e6)} MB`,
    );
  }

  /** It must not begin between the staging of a rewrite and its commit, since it would discard what was staged. */
  #settle(): Promise<void> {
    const { writer, signal } = this.#parts;
    const run = async (): Promise<void> => {
      while (this.#hasReplacements) {
        signal.throwIfAborted();
        this.#hasReplacements = !(await writer.runChore("settleReplacements"));
      }
    };
    this.#settling ??= run().finally(() => {
      this.#settling = undefined;
    });
    return this.#settling;
  }

  #settleInBackground(): void {
    const { log, signal } = this.#parts;
    this.#settle().catch((error) => {
      // Reads stay right meanwhile. The next purge, rewrite or start goes on from here.
      if (!signal.aborted) log?.warn({ reason: messageOf(error) }, "The rewrite of a long stream is not finished");
    });
  }
}

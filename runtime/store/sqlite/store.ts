import { EventEmitter } from "node:events";
import { ApiError, messageOf } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { GroupCommit, sizeOfCommit } from "../group-commit.js";
import { Health } from "../health.js";
import { feedEventsOf, type Space, type Store } from "../store.js";
import { Cuts } from "./cuts.js";
import { databaseFile, EVENTS_WITH_REPLACEMENTS, lockFolder, openDatabase } from "./database.js";
import type { Database } from "./driver.js";
import { Files } from "./files.js";
import { LongRewrites } from "./long-rewrites.js";
import type { SpaceCommit } from "./messages.js";
import { purgeFiles } from "./purge.js";
import { createReader, type Reader } from "./reader.js";
import { TaskQueue } from "./task-queue.js";
import { WriterThread } from "./writer-thread.js";

/** Reads run on the calling thread, and writes on one of their own. */
export class SqliteStore implements Store {
  readonly exclusive = true;
  readonly #lock: Database;
  readonly #database: Database;
  readonly #files: Files;
  readonly #reader: Reader;
  readonly #readerWithReplacements: Reader;
  readonly #cuts: Cuts;
  readonly #writer: WriterThread;
  readonly #longRewrites: LongRewrites;
  readonly #health: Health;
  readonly #commits = new GroupCommit<SpaceCommit>((group) => this.#send(group));
  readonly #commitsBySpace = new EventEmitter();
  readonly #purges = new TaskQueue();
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;

  constructor(folder: string, log?: Logger) {
    const file = databaseFile(folder);
    this.#lock = lockFolder(folder);
    try {
      this.#database = openDatabase(folder);
      this.#reader = createReader(this.#database);
      this.#readerWithReplacements = createReader(this.#database, EVENTS_WITH_REPLACEMENTS);
      this.#files = new Files(file);
    } catch (error) {
      this.#lock.close();
      throw error;
    }
    this.#cuts = new Cuts(file);
    this.#writer = new WriterThread(file, log);
    this.#longRewrites = new LongRewrites({
      database: this.#database,
      files: this.#files,
      writer: this.#writer,
      signal: this.#closing.signal,
      log,
      send: (commit) => this.#commits.add(commit, sizeOfCommit(commit)),
    });
    this.#health = new Health(this.space("system"));
  }

  space(name: string): Space {
    const reader = this.#reader;
    const eventReader = (): Reader => (this.#longRewrites.hasReplacements ? this.#readerWithReplacements : reader);
    return {
      name,
      head: async (stream) => reader.head(name, stream),
      read: async (stream, from, limit) => eventReader().read(name, stream, from, limit),
      list: async (type, range) => reader.list(name, type, range),
      feed: async (after, limit) => eventReader().feed(name, after, limit),
      confirm: async () => {},
      cut: async () => this.#cuts.take(name),
      watch: (listener) => {
        this.#commitsBySpace.on(name, listener);
        return () => this.#commitsBySpace.off(name, listener);
      },
      position: async () => reader.position(name),
      record: async (collection, key) => reader.record(name, collection, key),
      records: async (collection, range) => reader.records(name, collection, range),
      commit: ({ appends, records }) => {
        const commit = { space: name, appends, records };
        if (this.#longRewrites.takes(commit)) return this.#longRewrites.commit(commit);
        return this.#commits.add(commit, sizeOfCommit(commit));
      },
    };
  }

  /** In parts, so that other spaces' commits get in between. */
  async drop(space: string): Promise<void> {
    while (!(await this.#commits.add({ space, appends: [], records: [], effect: "drop" }, 0)));
  }

  /** All spaces share the files, so all are purged. It fails, and says why, if any old byte may be left. */
  async purge(): Promise<string[]> {
    const writer = this.#writer;
    const { signal } = this.#closing;
    try {
      await this.#purges.run(async () => {
        await this.#longRewrites.settle();
        for (const now = Date.now(); !(await writer.runChore("sweep", now)); ) signal.throwIfAborted();
        await purgeFiles({ files: this.#files, writer, cuts: this.#cuts, signal });
      });
      return [];
    } catch (error) {
      throw new ApiError("unavailable", `The erased bytes could not be wiped from the database: ${messageOf(error)}.`);
    }
  }

  async trouble(): Promise<string | undefined> {
    return this.#closed ? "the store is closed" : (this.#files.displaced() ?? this.#health.trouble());
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    this.#closing.abort(new Error("the store is closed"));
    await this.#longRewrites.drain();
    await this.#commits.drain();
    await this.#purges.drain();
    await this.#writer.close();
    this.#database.close();
    this.#files.close();
    this.#lock.close();
  }

  async #send(group: SpaceCommit[]): Promise<boolean[]> {
    const rewritten = group.filter(({ appends }) => appends.some(({ rewrites }) => rewrites));
    for (const { space } of rewritten) this.#cuts.noteRewrite(space);
    const result = await this.#writer.write(group);
    for (const { space } of rewritten) this.#cuts.noteRewrite(space);
    if ("committed" in result) {
      for (const [space, position] of result.positions) {
        if (this.#commitsBySpace.listenerCount(space) === 0) continue;
        const accepted = group.filter((commit, index) => commit.space === space && result.committed[index]);
        if (accepted.some(({ appends }) => appends.length > 0))
          this.#commitsBySpace.emit(space, feedEventsOf(accepted, position));
      }
      return result.committed;
    }
    this.#health.noteFailure(result.failure);
    if (result.rolledBack) throw new ApiError("unavailable", `SQLite is unavailable (${result.failure}).`);
    // The events may be in the feed, so those who follow it have to look.
    for (const space of new Set(group.map((commit) => commit.space))) this.#commitsBySpace.emit(space);
    throw new ApiError(
      "outcome_unknown",
      `The write may have been stored: ${result.failure}. Retry it with its idempotency key.`,
    );
  }
}

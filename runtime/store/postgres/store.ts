import { hash } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import pLimit from "p-limit";
import { startChores } from "../../base/chores.js";
import { SetupError } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { GroupCommit, sizeOfCommit } from "../group-commit.js";
import { Health } from "../health.js";
import { type Commit, type Count, feedEventsOf, type Space, type Store } from "../store.js";
import { parseAddress } from "./address.js";
import { CommitFailures, tryEvent } from "./commit-failures.js";
import { commitGroup } from "./commit-function.js";
import type { Connection } from "./connection.js";
import { Cuts, readAllRecords, readVersion } from "./cuts.js";
import { isWrongUrl, reasonOf } from "./errors.js";
import { isLongRewrite, LongRewrites, replaceEvents } from "./long-rewrite.js";
import { Notices } from "./notices.js";
import { Pool } from "./pool.js";
import { purge } from "./purge.js";
import { READ_FUNCTIONS } from "./read-functions.js";
import { createReader } from "./reader.js";
import { Schema } from "./schema.js";
import { type Outcome, type Run, Sender } from "./sender.js";
import { checkUsable, risksOf, settingsOf } from "./settings.js";
import { addToCounter, dropSpace, sweep, sweepPart } from "./upkeep.js";

export interface PostgresStoreOptions {
  readonly url: string;
  readonly schema?: string | undefined;
  /** The most connections that reads and commits share. */
  readonly connections?: number | undefined;
  readonly log: Logger;
}

const FUNCTIONS = [
  ...READ_FUNCTIONS,
  commitGroup,
  replaceEvents,
  readVersion,
  readAllRecords,
  addToCounter,
  sweepPart,
  tryEvent,
];

const CONNECT_MS = 5000;
const SETUP_TIMEOUT_MS = 30_000;

/** A server may be starting along with this process, so it is given a little time. */
async function connectPatiently(pool: Pool): Promise<Connection> {
  for (const deadline = performance.now() + CONNECT_MS; ; await setTimeout(100)) {
    try {
      return await pool.connect();
    } catch (error) {
      if (isWrongUrl(error) || performance.now() > deadline) throw error;
    }
  }
}

export class PostgresStore implements Store {
  readonly exclusive = false;
  readonly #pool: Pool;
  readonly #schema: Schema;
  readonly #runCommit: Run;
  readonly #notices: Notices;
  readonly #cuts: Cuts;
  readonly #failures: CommitFailures;
  readonly #health: Health;
  readonly #spaces = new Map<string, { readonly space: Space; readonly commits: GroupCommit<Commit> }>();
  readonly #rewriting = new Set<Promise<unknown>>();
  readonly #stopSweeping: () => Promise<void>;
  #closed: Promise<void> | undefined;

  private constructor(pool: Pool, schema: Schema, connections: number, log: Logger) {
    this.#pool = pool;
    this.#schema = schema;
    // Commits can hang on a lock or a standby, so they never get the last connection.
    const limit = pLimit(connections - 1);
    this.#runCommit = (statement, timeoutMs) => limit(() => pool.run(statement, timeoutMs));
    this.#notices = new Notices(pool, schema);
    this.#cuts = new Cuts(pool, schema);
    this.#failures = new CommitFailures(pool, schema, log);
    this.#health = new Health(this.space("system"), () => this.#failures.probeEvents());
    this.#stopSweeping = startChores([() => this.#sweep()], log);
  }

  static async open({
    url,
    schema: name = "j17",
    connections = 10,
    log,
  }: PostgresStoreOptions): Promise<PostgresStore> {
    if (!Number.isInteger(connections) || connections < 2)
      throw new SetupError("The number of PostgreSQL connections must be a whole number, and at least 2.");
    const hosts = parseAddress(url);
    const where = `PostgreSQL at ${hosts.map(({ host, port }) => `${host}:${port}`).join(",")}`;
    const schema = new Schema(name, FUNCTIONS);
    const pool = new Pool(hosts, connections);
    try {
      const connection = await connectPatiently(pool);
      const settings = await settingsOf(connection, SETUP_TIMEOUT_MS);
      checkUsable(settings);
      await schema.prepare(connection, SETUP_TIMEOUT_MS);
      for (const risk of risksOf(settings)) log.warn({}, `${where} ${risk}.`);
      pool.share(connection);
    } catch (error) {
      pool.close();
      throw new SetupError(`Cannot use ${where}: ${reasonOf(error)}`);
    }
    return new PostgresStore(pool, schema, connections, log);
  }

  space(name: string): Space {
    const entry = this.#spaces.get(name) ?? this.#createSpace(name);
    this.#spaces.set(name, entry);
    return entry.space;
  }

  async drop(name: string): Promise<void> {
    await this.#spaces.get(name)?.commits.drain();
    this.#spaces.delete(name);
    await dropSpace(this.#pool, this.#schema, name);
  }

  /** All spaces share the tables, so all are purged. */
  purge(): Promise<string[]> {
    return purge(this.#pool, this.#schema);
  }

  async count(name: string, amount: number, windowMs: number): Promise<Count> {
    // The name may be long, and may hold a user's id or address.
    const statement = this.#schema.call(addToCounter, [hash("sha256", name, "base64"), amount, windowMs]);
    const [[total, leftMs] = []] = await this.#pool.query(statement);
    return { total: Number(total), leftMs: Number(leftMs) };
  }

  async trouble(): Promise<string | undefined> {
    return this.#closed ? "the store is closed" : (this.#pool.outage ?? this.#health.trouble());
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    const swept = this.#stopSweeping();
    await Promise.allSettled(this.#rewriting);
    await Promise.all(Array.from(this.#spaces.values(), ({ commits }) => commits.drain()));
    this.#notices.close();
    this.#pool.close();
    await swept;
  }

  async #sweep(): Promise<void> {
    try {
      await sweep(this.#pool, this.#schema);
    } catch (error) {
      // Closing the store cuts a sweep short, which is no failure.
      if (!this.#closed) throw error;
    }
  }

  #createSpace(name: string): { space: Space; commits: GroupCommit<Commit> } {
    const sender = new Sender(this.#runCommit, this.#schema, name);
    const longRewrites = new LongRewrites(this.#pool, this.#schema, name);
    let lastTimeline = "";
    const announce = (group: readonly Commit[], { position, verdicts, timeline }: Outcome): void => {
      const accepted = group.filter(({ appends }, index) => verdicts[index] && appends.length > 0);
      if (accepted.length > 0 || timeline !== lastTimeline)
        this.#notices.announce(name, () => feedEventsOf(accepted, position), timeline);
      lastTimeline = timeline;
    };
    const commits = new GroupCommit<Commit>(async (group) => {
      const outcome = await sender.send(group).catch((error) => {
        this.#health.noteFailure(this.#failures.noteFailure(group, error));
        throw error;
      });
      this.#failures.noteSuccess(group, outcome.verdicts);
      announce(group, outcome);
      return outcome.verdicts;
    });
    const add = (commit: Commit): Promise<boolean> => commits.add(commit, sizeOfCommit(commit));
    /** An empty commit is a write, which returns only when it and all before it are durable. */
    const flush = (): Promise<boolean> => add({ appends: [], records: [] });
    const rewrite = async (commit: Commit): Promise<boolean> => {
      // It may expect a head that an earlier commit is about to leave.
      await flush();
      const outcome = await longRewrites.commit(commit);
      if (outcome) announce([commit], outcome);
      return outcome !== undefined;
    };

    const space: Space = {
      name,
      ...createReader(this.#pool, this.#schema, name),
      commit: (commit) => (commit.appends.some(isLongRewrite) ? this.#track(rewrite(commit)) : add(commit)),
      cut: () => this.#cuts.take(name),
      watch: (watcher) => this.#notices.watch(name, watcher),
      // A commit whose wait for the standby was cut short, by a restart for example, can be read but is not yet safe.
      confirm: async () => {
        const [[standbys] = []] = await this.#pool.query({ text: "SHOW synchronous_standby_names" });
        if (standbys) await flush();
      },
    };
    return { space, commits };
  }

  #track(rewrite: Promise<boolean>): Promise<boolean> {
    this.#rewriting.add(rewrite);
    return rewrite.finally(() => this.#rewriting.delete(rewrite));
  }
}

/** What a node does about commits that PostgreSQL fails: it logs them, and has the health check try an event too. */
import { ApiError, messageOf } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import type { Commit } from "../store.js";
import { LOCK_TIMEOUT_MS } from "./commit-function.js";
import type { Pool } from "./pool.js";
import type { Schema, SqlFunction } from "./schema.js";

const LOG_INTERVAL_MS = 10_000;

/** Inserts a stream and an event into a space that does not exist, and rolls both back. */
export const tryEvent: SqlFunction = {
  name: "try_event",
  signature: `() RETURNS void SET lock_timeout = ${LOCK_TIMEOUT_MS}`,
  body: `
  DECLARE
    new_id CONSTANT bigint := nextval('stream_ids');
  BEGIN
    INSERT INTO streams (id, space, name, rest, digest) VALUES (new_id, 0, new_id::text, '', '');
    INSERT INTO events (position, stream, number, ms, seq, space, hash, body) VALUES (new_id, new_id, 1, 0, 0, 0, '', '{}');
    RAISE SQLSTATE 'J1700';
  EXCEPTION WHEN SQLSTATE 'J1700' THEN
    RETURN;
  END`,
};

const hasEvents = (group: readonly Commit[]): boolean => group.some(({ appends }) => appends.length > 0);

export class CommitFailures {
  readonly #pool: Pool;
  readonly #schema: Schema;
  readonly #log: Logger;
  #areEventsRefused = false;
  #quietUntil = 0;
  #unlogged = 0;

  constructor(pool: Pool, schema: Schema, log: Logger) {
    this.#pool = pool;
    this.#schema = schema;
    this.#log = log;
  }

  /** Returns the bare reason. */
  noteFailure(group: readonly Commit[], error: unknown): string {
    const reason = messageOf((error instanceof ApiError && error.cause) || error);
    this.#areEventsRefused ||= hasEvents(group);
    this.#unlogged += group.length;
    if (performance.now() >= this.#quietUntil) {
      this.#log.warn({ failed_commits: this.#unlogged }, `A commit to PostgreSQL failed: ${reason}`);
      this.#quietUntil = performance.now() + LOG_INTERVAL_MS;
      this.#unlogged = 0;
    }
    return reason;
  }

  noteSuccess(group: readonly Commit[], verdicts: readonly boolean[]): void {
    if (this.#areEventsRefused && hasEvents(group.filter((_, index) => verdicts[index])))
      this.#areEventsRefused = false;
  }

  /** Throws if events are still refused. It leaves dead rows, so it runs only after a commit of events has failed. */
  async probeEvents(): Promise<void> {
    if (!this.#areEventsRefused) return;
    await this.#pool.query(this.#schema.call(tryEvent, []));
    this.#areEventsRefused = false;
  }
}

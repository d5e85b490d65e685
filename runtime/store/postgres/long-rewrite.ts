/**
 * Rewriting a long stream inside a group would hold the space's lock for seconds. So it gets a transaction of its own,
 * which first replaces the events without that lock. No one sees them yet. It then makes an ordinary commit with only
 * the last event, which decides whether the whole transaction stands.
 *
 * If that commit loses a race, the transaction stays open for a moment, and the caller's next try sends only the events
 * that have come since. Otherwise another node's writes to the stream could make it lose every time.
 */
import { type Append, type Commit, type StoredEvent, splitId } from "../store.js";
import { bigintArray, textArray } from "./arrays.js";
import { LOCK_TIMEOUT_MS } from "./commit-function.js";
import type { Connection } from "./connection.js";
import { asUnavailable, Refusal, unavailable } from "./errors.js";
import type { Pool } from "./pool.js";
import type { Schema, SqlFunction } from "./schema.js";
import { type Outcome, outcomeOf, Sender } from "./sender.js";
import { storedName, toStored } from "./text.js";

const PART_EVENTS = 500;
const PART_BYTES = 1024 * 1024;
const STEP_TIMEOUT_MS = 30_000;
const NEXT_TRY_MS = 5000;
/** If this node dies between two statements, the server must not keep its locks for long. */
const IDLE_TIMEOUT_MS = 10_000;

export const replaceEvents: SqlFunction = {
  name: "replace_events",
  signature: `(
    space_name text, stream_name text, stream_digest text, times bigint[], sequences bigint[], hashes text[], bodies text[]
  ) RETURNS void SET lock_timeout = ${LOCK_TIMEOUT_MS}`,
  body: `
  DECLARE
    stream_id CONSTANT bigint := (
      SELECT id FROM streams
      WHERE space = (SELECT id FROM spaces WHERE name = space_name) AND name = stream_name AND digest = stream_digest);
  BEGIN
    FOR i IN 1 .. cardinality(bodies) LOOP
      UPDATE events SET hash = hashes[i], body = bodies[i]
      WHERE stream = stream_id AND ms = times[i] AND seq = sequences[i];
    END LOOP;
  END`,
};

export const isLongRewrite = ({ rewrites, events }: Append): boolean =>
  rewrites === true && events.length > PART_EVENTS;

function* partsOf(events: readonly StoredEvent[]): Generator<StoredEvent[], void> {
  let part: StoredEvent[] = [];
  let size = 0;
  for (const event of events) {
    part.push(event);
    size += event.body.length;
    if (part.length < PART_EVENTS && size < PART_BYTES) continue;
    yield part;
    part = [];
    size = 0;
  }
  if (part.length > 0) yield part;
}

/** An open transaction, and the new events that it has stored in each stream. */
interface Draft {
  readonly connection: Connection;
  readonly replaced: Map<string, readonly StoredEvent[]>;
}

/** A hash covers all the events before it too. */
const startsWith = (events: readonly StoredEvent[], start: readonly StoredEvent[]): boolean =>
  events.length > start.length && events[start.length - 1]?.hash === start.at(-1)?.hash;

/** The long rewrites of one space. */
export class LongRewrites {
  readonly #pool: Pool;
  readonly #schema: Schema;
  readonly #space: string;
  /** The draft of the last rewrite that lost a race. */
  #kept: { readonly draft: Draft; readonly timer: NodeJS.Timeout } | undefined;

  constructor(pool: Pool, schema: Schema, space: string) {
    this.#pool = pool;
    this.#schema = schema;
    this.#space = space;
  }

  /** Returns nothing if an expectation of the commit did not hold. */
  async commit({ appends, records }: Commit): Promise<Outcome | undefined> {
    const long = appends.filter(isLongRewrite);
    const ends = appends.map((each) => (isLongRewrite(each) ? { ...each, events: each.events.slice(-1) } : each));
    let draft: Draft | undefined;
    try {
      draft = this.#resume(long) ?? (await this.#begin());
      for (const append of long) await this.#replaceAllButLast(draft, append);
      const outcome = await this.#decide(draft.connection, { appends: ends, records });
      if (outcome) draft.connection.close();
      else this.#keep(draft);
      return outcome;
    } catch (error) {
      draft?.connection.close();
      throw asUnavailable(error);
    }
  }

  async #begin(): Promise<Draft> {
    const connection = await this.#pool.connect();
    const text = `${this.#schema.begin()} SET LOCAL idle_in_transaction_session_timeout = ${IDLE_TIMEOUT_MS}`;
    await connection.run({ text }, STEP_TIMEOUT_MS).catch((error) => {
      connection.close();
      throw error;
    });
    return { connection, replaced: new Map() };
  }

  #keep(draft: Draft): void {
    this.#take()?.connection.close();
    this.#kept = { draft, timer: setTimeout(() => this.#take()?.connection.close(), NEXT_TRY_MS).unref() };
  }

  #take(): Draft | undefined {
    const kept = this.#kept;
    clearTimeout(kept?.timer);
    this.#kept = undefined;
    return kept?.draft;
  }

  /** The kept draft, if these rewrites want all that it has done. */
  #resume(rewrites: readonly Append[]): Draft | undefined {
    const draft = this.#take();
    const isWanted = ([stream, replaced]: [string, readonly StoredEvent[]]): boolean =>
      rewrites.some((each) => each.stream === stream && startsWith(each.events, replaced));
    if (draft?.connection.isOpen && [...draft.replaced].every(isWanted)) return draft;
    draft?.connection.close();
    return undefined;
  }

  /** The last event is the stream's head, which the commit has to find as it was. */
  async #replaceAllButLast({ connection, replaced }: Draft, { stream, events }: Append): Promise<void> {
    const { name, digest } = storedName(stream);
    for (const part of partsOf(events.slice(replaced.get(stream)?.length ?? 0, -1))) {
      const ids = part.map(({ id }) => splitId(id));
      const columns = [
        bigintArray(ids.map(([time]) => time)),
        bigintArray(ids.map(([, sequence]) => sequence)),
        textArray(part.map(({ hash }) => hash)),
        textArray(part.map(({ body }) => toStored(body))),
      ];
      await connection.run(this.#schema.call(replaceEvents, [this.#space, name, digest, ...columns]), STEP_TIMEOUT_MS);
    }
    replaced.set(stream, events.slice(0, -1));
  }

  /** Commits the transaction, or else leaves it as it was and releases the space's lock. */
  async #decide(connection: Connection, commit: Commit): Promise<Outcome | undefined> {
    const run = (text: string): Promise<unknown> => connection.run({ text }, STEP_TIMEOUT_MS);
    const sender = new Sender(
      (statement, timeoutMs) => this.#pool.run(statement, timeoutMs),
      this.#schema,
      this.#space,
    );
    await run("SAVEPOINT undecided");
    const outcome = outcomeOf(await connection.run(sender.next([commit]), STEP_TIMEOUT_MS));
    if (!outcome.verdicts[0]) {
      await run("ROLLBACK TO undecided; RELEASE undecided");
      return undefined;
    }
    try {
      await run("COMMIT");
    } catch (error) {
      if (error instanceof Refusal) throw error;
      if (!(await sender.recall()).verdicts[0]) throw unavailable("the connection was lost during a rewrite");
    }
    return outcome;
  }
}

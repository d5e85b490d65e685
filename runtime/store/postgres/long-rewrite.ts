/**
 * Rewriting a long stream inside a group would hold the space's lock for seconds. So it gets a transaction of its own,
 * which first replaces the events without that lock. No one sees them yet. It then makes an ordinary commit with only
 * the last event, which decides whether the whole transaction stands.
 */
import { type Append, type Commit, type StoredEvent, splitId } from "../store.js";
import { bigintArray, textArray } from "./arrays.js";
import { LOCK_TIMEOUT_MS } from "./commit-function.js";
import { Refusal, unavailable } from "./errors.js";
import type { Pool } from "./pool.js";
import type { Schema, SqlFunction } from "./schema.js";
import { type Outcome, outcomeOf, Sender } from "./sender.js";
import { storedName, toStored } from "./text.js";

const PART_EVENTS = 500;
const PART_BYTES = 1024 * 1024;
const STEP_TIMEOUT_MS = 30_000;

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

/** Returns nothing if an expectation of the commit did not hold. */
export function commitLongRewrite(
  pool: Pool,
  schema: Schema,
  space: string,
  { appends, records }: Commit,
): Promise<Outcome | undefined> {
  const sender = new Sender((statement, timeoutMs) => pool.run(statement, timeoutMs), schema, space);
  return pool.withOwnConnection(async (connection) => {
    // If this node dies between two statements, the server must not keep its locks.
    const begin = `${schema.begin()} SET LOCAL idle_in_transaction_session_timeout = ${STEP_TIMEOUT_MS / 3}`;
    await connection.run({ text: begin }, STEP_TIMEOUT_MS);
    for (const { stream, events } of appends.filter(isLongRewrite)) {
      const { name, digest } = storedName(stream);
      for (const part of partsOf(events.slice(0, -1))) {
        const ids = part.map(({ id }) => splitId(id));
        const columns = [
          bigintArray(ids.map(([time]) => time)),
          bigintArray(ids.map(([, sequence]) => sequence)),
          textArray(part.map(({ hash }) => hash)),
          textArray(part.map(({ body }) => toStored(body))),
        ];
        await connection.run(schema.call(replaceEvents, [space, name, digest, ...columns]), STEP_TIMEOUT_MS);
      }
    }

    const ends = appends.map((append) =>
      isLongRewrite(append) ? { ...append, events: append.events.slice(-1) } : append,
    );
    const outcome = outcomeOf(await connection.run(sender.next([{ appends: ends, records }]), STEP_TIMEOUT_MS));
    if (!outcome.verdicts[0]) {
      await connection.run({ text: "ROLLBACK" }, STEP_TIMEOUT_MS);
      return undefined;
    }
    try {
      await connection.run({ text: "COMMIT" }, STEP_TIMEOUT_MS);
    } catch (error) {
      if (error instanceof Refusal) throw error;
      if (!(await sender.recall()).verdicts[0]) throw unavailable("the connection was lost during a rewrite");
    }
    return outcome;
  });
}

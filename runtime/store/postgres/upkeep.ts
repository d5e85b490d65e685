/** Work beside the commits: shared counters, deleting what has expired, and dropping a space. */
import { escapeLiteral } from "pg";
import type { Pool } from "./pool.js";
import type { Schema, SqlFunction } from "./schema.js";
import { SENDER_LIFETIME_MS } from "./sender.js";

/** For writes that may be lost. They then do not hang while a synchronous standby is away. */
const NOT_DURABLE = "PERFORM set_config('synchronous_commit', 'off', true);";

export const addToCounter: SqlFunction = {
  name: "add_to_counter",
  signature: "(counter text, amount bigint, window_ms bigint, OUT new_total bigint, OUT left_ms bigint)",
  body: `
  BEGIN
    ${NOT_DURABLE}
    INSERT INTO counters AS old VALUES (counter, amount, now() + window_ms * interval '1 millisecond')
    ON CONFLICT (name) DO UPDATE SET
      total = CASE WHEN old.ends_at > now() THEN old.total + amount ELSE amount END,
      ends_at = CASE WHEN old.ends_at > now() THEN old.ends_at ELSE excluded.ends_at END
    RETURNING total, ceil(1000 * extract(epoch FROM ends_at - now())) INTO new_total, left_ms;
  END`,
};

const SWEEP_ROWS = 2000;

/** It skips locked rows, so it waits for no commit and no other node. */
const deleteExpired = (table: string, condition: string): string => `
    DELETE FROM ${table} WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM ${table} WHERE ${condition} LIMIT ${SWEEP_ROWS} FOR UPDATE SKIP LOCKED));
    GET DIAGNOSTICS deleted = ROW_COUNT;
    has_more := has_more OR deleted = ${SWEEP_ROWS};`;

export const sweepPart: SqlFunction = {
  name: "sweep_part",
  signature: "(OUT has_more boolean)",
  body: `
  DECLARE
    deleted integer;
  BEGIN
    ${NOT_DURABLE}
    has_more := false;
    ${deleteExpired("records", "expires_at <= now()")}
    ${deleteExpired("counters", "ends_at <= now()")}
    ${deleteExpired("senders", `sent_at < now() - interval '${SENDER_LIFETIME_MS} milliseconds'`)}
  END`,
};

export async function sweep(pool: Pool, schema: Schema): Promise<void> {
  for (let hasMore = true; hasMore; ) hasMore = (await pool.query(schema.call(sweepPart, [])))[0]?.[0] === "t";
}

/** One transaction, which blocks no other space however long it takes. */
export async function dropSpace(pool: Pool, schema: Schema, name: string): Promise<void> {
  const space = `(SELECT id FROM spaces WHERE name = ${escapeLiteral(name)})`;
  const deletes = ["events", "streams", "records", "last_servers"].map(
    (table) => `DELETE FROM ${table} WHERE space = ${space};`,
  );
  const text = `${schema.begin()}
    SET LOCAL synchronous_commit = local;
    SELECT FROM spaces WHERE id = ${space} FOR UPDATE;
    ${deletes.join("\n")}
    DELETE FROM spaces WHERE id = ${space};
    COMMIT`;
  await pool.withOwnConnection((connection) => connection.run({ text }));
}

/**
 * A cut is a read-only transaction on a connection of its own. It ends with the records, because until then the server
 * cannot clear dead rows. It writes nothing, so it works while the database refuses writes.
 */
import { cutInUse } from "../records.js";
import { type Cut, type CutRecord, MAX_PAGE_BYTES, splitStream } from "../store.js";
import type { Connection, Statement } from "./connection.js";
import { asUnavailable } from "./errors.js";
import type { Pool } from "./pool.js";
import type { Schema, SqlFunction } from "./schema.js";
import { fromStored } from "./text.js";

const PAGE_SIZE = 1000;
const STEP_TIMEOUT_MS = 30_000;

/** The feed's position, and a text that changes if events up to there may have changed: by a rewrite, or by a loss. */
export const readVersion: SqlFunction = {
  name: "read_version",
  signature: "(space_name text, OUT end_position bigint, OUT version text) STABLE",
  body: `
  BEGIN
    SELECT coalesce(max(position), 0),
      concat_ws(' ', coalesce(max(rewrites), 0), extract(epoch FROM pg_postmaster_start_time()), 'spaces'::regclass::oid)
    INTO end_position, version FROM spaces WHERE name = space_name;
  END`,
};

/** The records after one, in the order of the index. `now()` is when the cut's transaction began. */
export const readAllRecords: SqlFunction = {
  name: "read_all_records",
  signature: `(space_name text, after_name text, after_digest text)
    RETURNS TABLE (name text, digest text, rest text, value text, left_ms bigint) STABLE`,
  body: `
  #variable_conflict use_column
  BEGIN
    RETURN QUERY
    SELECT name, digest, rest, value, coalesce(ceil(1000 * extract(epoch FROM expires_at - now())), 0)::bigint
    FROM (
      SELECT *, sum(octet_length(value)) OVER (ORDER BY name, digest ROWS UNBOUNDED PRECEDING) AS total
      FROM records
      WHERE space = (SELECT id FROM spaces WHERE name = space_name) AND (name, digest) > (after_name, after_digest)
        AND (expires_at > now()) IS NOT FALSE
      ORDER BY name, digest LIMIT ${PAGE_SIZE}
    ) AS page
    WHERE total - octet_length(value) < ${MAX_PAGE_BYTES} ORDER BY name, digest;
  END`,
};

function recordOf([name = "", , rest = "", value = "", leftMs]: string[]): CutRecord {
  const [collection, key] = splitStream(fromStored(name + rest));
  const record = { collection, key, value: fromStored(value) };
  return leftMs === "0" ? record : { ...record, ttlMs: Number(leftMs) };
}

export class Cuts {
  readonly #pool: Pool;
  readonly #schema: Schema;
  /** The spaces of which this node has a cut. Other nodes' cuts do not get in its way. */
  readonly #open = new Set<string>();

  constructor(pool: Pool, schema: Schema) {
    this.#pool = pool;
    this.#schema = schema;
  }

  async take(space: string): Promise<Cut> {
    if (this.#open.has(space)) throw cutInUse();
    this.#open.add(space);
    let connection: Connection | undefined;
    try {
      connection = await this.#pool.connect();
      return await this.#begin(space, connection);
    } catch (error) {
      connection?.close();
      this.#open.delete(space);
      throw asUnavailable(error);
    }
  }

  async #begin(space: string, connection: Connection): Promise<Cut> {
    const schema = this.#schema;
    const run = (statement: Statement): Promise<string[][]> =>
      connection.run(statement, STEP_TIMEOUT_MS).catch((error) => Promise.reject(asUnavailable(error)));
    await run({ text: schema.begin("ISOLATION LEVEL REPEATABLE READ, READ ONLY") });
    const [[position, version] = []] = await run(schema.call(readVersion, [space]));
    let isReleased = false;
    return {
      position: Number(position),
      async *records() {
        for (let after = ["", ""]; ; ) {
          const rows = await run(schema.call(readAllRecords, [space, ...after]));
          if (rows.length === 0) break;
          yield rows.map(recordOf);
          after = rows.at(-1)?.slice(0, 2) ?? [];
        }
        await run({ text: "COMMIT" });
        connection.close();
      },
      isIntact: async () => (await this.#pool.query(schema.call(readVersion, [space])))[0]?.[1] === version,
      release: async () => {
        connection.close();
        if (!isReleased) this.#open.delete(space);
        isReleased = true;
      },
    };
  }
}

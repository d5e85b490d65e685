/** The functions that read a space. Each takes the space's name first. */
import { MAX_PAGE_BYTES } from "../store.js";
import { IS_STANDBY, READ_ONLY } from "./errors.js";
import type { SqlFunction } from "./schema.js";

/** Behind a pooler, a connection that led to the primary can come to lead to a standby, whose answers may be stale. */
function reader(name: string, parameters: string[], columns: string, query: string): SqlFunction {
  return {
    name,
    signature: `(${["space_name text", ...parameters].join(", ")}) RETURNS TABLE (${columns}) STABLE`,
    body: `
      #variable_conflict use_column
      BEGIN
        IF pg_is_in_recovery() THEN RAISE '${IS_STANDBY}' USING ERRCODE = '${READ_ONLY}'; END IF;
        RETURN QUERY ${query};
      END`,
  };
}

const SPACE = "(SELECT id FROM spaces WHERE name = space_name)";

/** The head of the stream with this id, as `<length> <stream id> <hash>`. */
export const headOf = (id: string): string => `(
  SELECT number || ' ' || ms || '-' || seq || ' ' || hash FROM events
  WHERE stream = ${id} ORDER BY ms DESC, seq DESC LIMIT 1)`;

const NAMES = ["names text[]", "digests text[]"];
const EACH_NAME = "unnest(names, digests) WITH ORDINALITY AS wanted (name, digest, place)";
const IS_WANTED = `space = ${SPACE} AND name = wanted.name AND digest = wanted.digest`;

/** One row for each name, in order. It is null for a stream without events. */
export const readHeads: SqlFunction = reader(
  "read_heads",
  NAMES,
  "head text",
  `SELECT ${headOf(`(SELECT id FROM streams WHERE ${IS_WANTED})`)} FROM ${EACH_NAME} ORDER BY place`,
);

/** One row for each name, in order. It is null for a record that is absent. */
export const readValues: SqlFunction = reader(
  "read_values",
  NAMES,
  "value text",
  `SELECT (SELECT value FROM records WHERE ${IS_WANTED} AND (expires_at > statement_timestamp()) IS NOT FALSE)
   FROM ${EACH_NAME} ORDER BY place`,
);

export const readPosition: SqlFunction = reader(
  "read_position",
  [],
  '"position" bigint',
  "SELECT position FROM spaces WHERE name = space_name",
);

/**
 * A page of events, which ends with the one that fills it. The length of a body is known without fetching the body, so
 * those beyond the page cost little. `total` is the size of the page so far.
 */
const page = (condition: string, order: string): string => `(
  SELECT position, stream, ms, seq, hash, body,
    sum(octet_length(body)) OVER (ORDER BY ${order} ROWS UNBOUNDED PRECEDING) AS total
  FROM events WHERE ${condition} ORDER BY ${order} LIMIT most
) AS page WHERE total - octet_length(body) < ${MAX_PAGE_BYTES} ORDER BY ${order}`;

const STREAM = `(SELECT id FROM streams WHERE space = ${SPACE} AND name = stream_name AND digest = stream_digest)`;

export const readStream: SqlFunction = reader(
  "read_stream",
  ["stream_name text", "stream_digest text", "from_ms bigint", "from_seq bigint", "most bigint"],
  "total bigint, ms bigint, seq bigint, hash text, body text",
  `SELECT total, ms, seq, hash, body FROM ${page(`stream = ${STREAM} AND (ms, seq) >= (from_ms, from_seq)`, "ms, seq")}`,
);

export const readFeed: SqlFunction = reader(
  "read_feed",
  ["after bigint", "most bigint"],
  'total bigint, ms bigint, seq bigint, hash text, body text, "position" bigint, stream text',
  `SELECT total, ms, seq, hash, body, position, (SELECT name || rest FROM streams WHERE id = page.stream)
   FROM ${page(`space = ${SPACE} AND position > after`, "position")}`,
);

/** Each bound comes as its indexed start, and whole. */
const RANGE = ["after_start text", "after text", "before_start text", "before text", "most bigint"];

/** The index does not order long names that start alike, so all of those are fetched, and then sorted. */
const range = (table: string, condition = "true", direction = "ASC"): string => `(
  SELECT * FROM ${table}
  WHERE space = ${SPACE} AND name BETWEEN after_start AND before_start
    AND name || rest > after AND name || rest < before AND ${condition}
  ORDER BY name ${direction} FETCH FIRST (most) ROWS WITH TIES
) AS found ORDER BY found.name ${direction}, found.rest ${direction} LIMIT most`;

export const listStreams: SqlFunction = reader(
  "list_streams",
  RANGE,
  "name text",
  `SELECT name || rest FROM ${range("streams")}`,
);

const recordLister = (name: string, direction: string): SqlFunction =>
  reader(
    name,
    RANGE,
    "name text, value text",
    `SELECT name || rest, value FROM ${range("records", "expires_at IS NULL", direction)}`,
  );

export const listRecords: SqlFunction = recordLister("list_records", "ASC");
export const listRecordsDescending: SqlFunction = recordLister("list_records_descending", "DESC");

export const READ_FUNCTIONS: readonly SqlFunction[] = [
  readHeads,
  readValues,
  readPosition,
  readStream,
  readFeed,
  listStreams,
  listRecords,
  listRecordsDescending,
];

/** The queries. Those of the main thread see a transaction only once it is synced. */

import {
  EMPTY_HEAD,
  type FeedEvent,
  type Head,
  type KeyRange,
  MAX_PAGE_BYTES,
  type Page,
  parseEvent,
  type RecordRange,
  type StoredEvent,
  type StoredRecord,
  splitId,
  splitStream,
} from "../store.js";
import type { Database } from "./driver.js";

const SPACE = "(SELECT id FROM spaces WHERE name = ?)";
export const STREAM = `(SELECT id FROM streams WHERE space = ${SPACE} AND type = ? AND name = ?)`;

/** Without the plus, SQLite plans the statement again each time that a limit is bound. */
export const LIMIT = "LIMIT +?";

/** A blob sorts after all text. */
const NO_UPPER_BOUND = Buffer.alloc(0);

function pageOf<Row, Item extends StoredEvent>(
  rows: Iterable<Row>,
  limit: number,
  itemOf: (row: Row) => Item,
): Page<Item> {
  const items: Item[] = [];
  let size = 0;
  for (const row of rows) {
    const item = itemOf(row);
    items.push(item);
    size += item.body.length;
    if (size >= MAX_PAGE_BYTES) return { items, more: true };
  }
  return { items, more: items.length === limit };
}

/** Handing a row to JavaScript costs more than finding it, and least when it is one text. */
const EVENT = "ms || '-' || seq || ' ' || hash || ' ' || body";

export interface Reader {
  head(space: string, stream: string): Head;
  read(space: string, stream: string, from: string, limit: number): Page<StoredEvent>;
  list(space: string, type: string, range: KeyRange): string[];
  feed(space: string, after: number, limit: number): Page<FeedEvent>;
  position(space: string): number;
  record(space: string, collection: string, key: string): string | undefined;
  records(space: string, collection: string, range: RecordRange): StoredRecord[];
}

/** `events` is the table, or a subquery with its columns, from which `read` and `feed` take events. */
export function createReader(database: Database, events = "events"): Reader {
  const head = database.prepare<unknown[], Head>(`
    SELECT number AS length, ms || '-' || seq AS id, hash FROM events
    WHERE stream = ${STREAM}
    ORDER BY ms DESC, seq DESC LIMIT 1`);
  const read = database.prepare<unknown[], string>(`
    SELECT ${EVENT} FROM ${events}
    WHERE stream = ${STREAM} AND (ms, seq) >= (?, ?)
    ORDER BY ms, seq ${LIMIT}`);
  const list = database.prepare<unknown[], string>(`
    SELECT name FROM streams
    WHERE space = ${SPACE} AND type = ? AND name > ? AND name < ?
    ORDER BY name ${LIMIT}`);
  const feed = database.prepare<unknown[], FeedEvent>(`
    SELECT position, type || ':' || name AS stream, ms || '-' || seq AS id, hash, body
    FROM ${events} AS events JOIN streams ON streams.id = events.stream
    WHERE events.space = ${SPACE} AND position > ?
    ORDER BY position ${LIMIT}`);
  const position = database.prepare<unknown[], number | null>(
    `SELECT max(position) FROM events WHERE space = ${SPACE}`,
  );
  const record = database.prepare<unknown[], string>(`
    SELECT value FROM records
    WHERE space = ${SPACE} AND collection = ? AND key = ? AND (expires_at IS NULL OR expires_at > ?)`);
  const recordsInRange = `
    SELECT key, value FROM records
    WHERE space = ${SPACE} AND collection = ? AND key > ? AND key < ? AND expires_at IS NULL`;
  const records = database.prepare<unknown[], StoredRecord>(`${recordsInRange} ORDER BY key ${LIMIT}`);
  const lastRecords = database.prepare<unknown[], StoredRecord>(`${recordsInRange} ORDER BY key DESC ${LIMIT}`);
  // These read the index alone, and not the table.
  const keysInRange = `SELECT key FROM records WHERE space = ${SPACE} AND collection = ? AND key > ? AND key < ?`;
  const keys = database.prepare<unknown[], string>(`${keysInRange} ORDER BY key ${LIMIT}`);
  const lastKeys = database.prepare<unknown[], string>(`${keysInRange} ORDER BY key DESC ${LIMIT}`);
  for (const statement of [read, list, position, record, keys, lastKeys]) statement.pluck();

  const bounds = ({ after = "", before, limit }: KeyRange): unknown[] => [after, before ?? NO_UPPER_BOUND, limit];
  return {
    head: (space, stream) => head.get(space, ...splitStream(stream)) ?? EMPTY_HEAD,
    read: (space, stream, from, limit) =>
      pageOf(read.iterate(space, ...splitStream(stream), ...splitId(from), limit), limit, parseEvent),
    list: (space, type, range) => list.all(space, type, ...bounds(range)),
    feed: (space, after, limit) => pageOf(feed.iterate(space, after, limit), limit, (row) => row),
    position: (space) => position.get(space) ?? 0,
    record: (space, collection, key) => record.get(space, collection, key, Date.now()),
    records: (space, collection, range) =>
      range.keysOnly
        ? (range.descending ? lastKeys : keys)
            .all(space, collection, ...bounds(range))
            .map((key) => ({ key, value: "" }))
        : (range.descending ? lastRecords : records).all(space, collection, ...bounds(range)),
  };
}

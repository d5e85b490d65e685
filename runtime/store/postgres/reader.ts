/** The reads of a space. */
import { gather } from "../gather.js";
import {
  EMPTY_HEAD,
  type Head,
  type KeyRange,
  MAX_PAGE_BYTES,
  type Page,
  type Space,
  type StoredEvent,
  splitId,
} from "../store.js";
import { textArray } from "./arrays.js";
import type { Row } from "./connection.js";
import type { Pool } from "./pool.js";
import {
  listRecords,
  listRecordsDescending,
  listStreams,
  readFeed,
  readHeads,
  readPosition,
  readStream,
  readValues,
} from "./read-functions.js";
import type { Schema, SqlFunction } from "./schema.js";
import { fromStored, recordName, storedName } from "./text.js";

export type Reader = Pick<Space, "head" | "read" | "list" | "feed" | "position" | "record" | "records">;

function decodeHead(text: string | null | undefined): Head {
  if (!text) return EMPTY_HEAD;
  const [length, id = "", hash = ""] = text.split(" ");
  return { length: Number(length), id, hash };
}

const eventOf = ([, ms, sequence, hash = "", body = ""]: Row): StoredEvent => ({
  id: `${ms}-${sequence}`,
  hash,
  body: fromStored(body),
});

function pageOf<Item>(rows: Row[], limit: number, itemOf: (row: Row) => Item): Page<Item> {
  const size = Number(rows.at(-1)?.[0] ?? 0);
  return { items: rows.map(itemOf), more: rows.length === limit || size >= MAX_PAGE_BYTES };
}

/** The arguments for a range of the names that start with `prefix` and a colon. A semicolon is the next character. */
function bounds(prefix: string, { after = "", before, limit }: KeyRange): unknown[] {
  const ends = [`${prefix}:${after}`, before === undefined ? `${prefix};` : `${prefix}:${before}`].map(storedName);
  return [...ends.flatMap(({ name, rest }) => [name, name + rest]), limit];
}

export function createReader(pool: Pool, schema: Schema, space: string): Reader {
  const call = (sqlFunction: SqlFunction, ...values: unknown[]): Promise<Row[]> =>
    pool.query(schema.call(sqlFunction, [space, ...values]));
  const lookUp = (sqlFunction: SqlFunction): ((name: string) => Promise<string | null | undefined>) =>
    gather(async (wanted) => {
      const names = wanted.map(storedName);
      const columns = [names.map(({ name }) => name), names.map(({ digest }) => digest)];
      return (await call(sqlFunction, ...columns.map(textArray))).map(([value]) => value);
    });
  const headText = lookUp(readHeads);
  const recordText = lookUp(readValues);

  return {
    head: async (stream) => decodeHead(await headText(stream)),
    position: async () => Number((await call(readPosition))[0]?.[0] ?? 0),

    async read(stream, from, limit) {
      const { name, digest } = storedName(stream);
      return pageOf(await call(readStream, name, digest, ...splitId(from), limit), limit, eventOf);
    },

    async feed(after, limit) {
      return pageOf(await call(readFeed, after, limit), limit, (row) => {
        const { id, hash, body } = eventOf(row);
        return { position: Number(row[5]), stream: fromStored(row[6] ?? ""), id, hash, body };
      });
    },

    async list(type, range) {
      const rows = await call(listStreams, ...bounds(type, range));
      return rows.map(([name = ""]) => fromStored(name).slice(type.length + 1));
    },

    async record(collection, key) {
      const text = await recordText(recordName(collection, key));
      return typeof text === "string" ? fromStored(text) : undefined;
    },

    async records(collection, range) {
      const rows = await call(range.descending ? listRecordsDescending : listRecords, ...bounds(collection, range));
      return rows.map(([name = "", value = ""]) => ({
        key: fromStored(name).slice(collection.length + 1),
        value: fromStored(value),
      }));
    },
  };
}

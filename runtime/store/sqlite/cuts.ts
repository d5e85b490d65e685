import { setImmediate } from "node:timers/promises";
import { cutInUse } from "../records.js";
import { type Cut, type CutRecord, MAX_PAGE_BYTES } from "../store.js";
import { connect } from "./database.js";
import { createReader } from "./reader.js";

const PAGE_SIZE = 500;

const RECORDS = `
  SELECT collection, key, value, expires_at - :now AS ttlMs FROM records
  WHERE space = (SELECT id FROM spaces WHERE name = :space) AND (collection, key) > (:collection, :key)
    AND (expires_at IS NULL OR expires_at > :now)
  ORDER BY collection, key LIMIT ${PAGE_SIZE}`;

/** A cut is a read transaction on a connection of its own. It ends with the records: until then the WAL cannot shrink. */
export class Cuts {
  readonly #file: string;
  readonly #open = new Map<string, { isIntact: boolean; isReading(): boolean }>();

  constructor(file: string) {
    this.#file = file;
  }

  get isReading(): boolean {
    return [...this.#open.values()].some((cut) => cut.isReading());
  }

  /** To be called both before a rewrite is sent and after it is done, since a cut may begin in between. */
  noteRewrite(space: string): void {
    const cut = this.#open.get(space);
    if (cut) cut.isIntact = false;
  }

  take(space: string): Cut {
    if (this.#open.has(space)) throw cutInUse();
    const database = connect(this.#file);
    database.exec("BEGIN");
    const state = { isIntact: true, isReading: () => database.open };
    const position = createReader(database).position(space);
    const select = database.prepare<object, Omit<CutRecord, "ttlMs"> & { ttlMs: number | null }>(RECORDS);
    const now = Date.now();
    this.#open.set(space, state);

    function pageAfter({ collection = "", key = "" }: Partial<CutRecord>): CutRecord[] {
      const page: CutRecord[] = [];
      let size = 0;
      for (const { ttlMs, ...record } of select.iterate({ space, now, collection, key })) {
        page.push(ttlMs === null ? record : { ...record, ttlMs });
        size += record.value.length;
        if (size >= MAX_PAGE_BYTES) break;
      }
      return page;
    }

    return {
      position,
      async *records() {
        for (let page = pageAfter({}); page.length > 0; page = pageAfter(page.at(-1) ?? {})) {
          yield [...page];
          await setImmediate();
        }
        database.close();
      },
      isIntact: async () => state.isIntact,
      release: async () => {
        database.close();
        if (this.#open.get(space) === state) this.#open.delete(space);
      },
    };
  }
}

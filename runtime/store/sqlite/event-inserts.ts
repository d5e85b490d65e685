import { timeOfId } from "../store.js";
import type { Database } from "./driver.js";

const COLUMNS = ["space", "position", "stream", "number", "ms", "seq", "hash", "body"];
const ROWS_AT_ONCE = 16;

/** Inserts events many rows to a statement, which costs less than a statement each. Flush it before reading `events`. */
export class EventInserts {
  readonly #insertOne;
  readonly #insertMany;
  #values: unknown[] = [];

  constructor(database: Database) {
    const row = `(${COLUMNS.map(() => "?").join(", ")})`;
    // With the default, ABORT, a statement of several rows would keep a journal of its own. The writer rolls back anyway.
    const insert = (rows: number): ReturnType<Database["prepare"]> =>
      database.prepare(`INSERT OR FAIL INTO events (${COLUMNS.join(", ")}) VALUES ${Array(rows).fill(row).join(", ")}`);
    this.#insertOne = insert(1);
    this.#insertMany = insert(ROWS_AT_ONCE);
  }

  add(space: number, position: number, stream: number, number: number, id: string, hash: string, body: string): void {
    const sequence = Number(id.slice(id.indexOf("-") + 1));
    this.#values.push(space, position, stream, number, timeOfId(id), sequence, hash, body);
    if (this.#values.length < ROWS_AT_ONCE * COLUMNS.length) return;
    this.#insertMany.run(this.#values);
    this.discard();
  }

  flush(): void {
    for (let at = 0; at < this.#values.length; at += COLUMNS.length)
      this.#insertOne.run(this.#values.slice(at, at + COLUMNS.length));
    this.discard();
  }

  discard(): void {
    this.#values = [];
  }
}

import type { CompiledProjection } from "../../../contract/module.js";
import type { Environment } from "../../../engine/environment.js";
import { lastEntry } from "../../../engine/feed/journal.js";
import { Timeline } from "../../../store/timeline.js";
import { changedRows } from "../journal.js";
import {
  decodeRow,
  JOURNAL,
  keyOf,
  loadRow,
  PAGE_SIZE,
  pagesUnder,
  projectionsOf,
  ROWS,
  type Row,
} from "../records.js";
import { Child } from "./child.js";
import type { Query, RowChange } from "./protocol.js";

const changeOf = (id: string, row: Row | undefined, version: string): RowChange =>
  row?.version === version ? [id, row.at, row.json] : [id];

/** Copies of an environment's rows in a query process. A table is loaded when it is first named, and then follows the journal. */
export class Replica {
  readonly environment: Environment;
  readonly child: Child = new Child();
  /** The version of each table's projection. */
  readonly #tables = new Map<string, string>();
  #entry = 0;
  /** The id of the timeline that `#entry` was read from. After a fork, the same number may be another entry's. */
  #timeline = "";

  constructor(environment: Environment) {
    this.environment = environment;
  }

  /** The query sees every row that was stored before the call. */
  async query(query: Query, tables: ReadonlyMap<string, CompiledProjection>): Promise<string> {
    await this.catchUp(tables);
    return this.child.send({ kind: "query", ...query });
  }

  async catchUp(wanted: ReadonlyMap<string, CompiledProjection> = new Map()): Promise<void> {
    try {
      await this.#follow();
      for (const [table, projection] of wanted) if (!this.#tables.has(table)) await this.#load(table, projection);
    } catch (error) {
      // A table that is half loaded must never answer.
      await this.child.stop();
      throw error;
    }
  }

  async #follow(): Promise<void> {
    const { space, module } = this.environment;
    const [timeline, last] = await Promise.all([Timeline.of(space), lastEntry(space, JOURNAL)]);
    const canFollow = this.#tables.size > 0 && timeline.id === this.#timeline;
    this.#timeline = timeline.id;
    const changed = canFollow ? await changedRows(space, this.#entry, last) : undefined;
    this.#entry = last;
    for (const [table, version] of this.#tables) {
      if (changed && projectionsOf(module).get(table)?.version === version) await this.#update(table, version, changed);
      else {
        this.#tables.delete(table);
        await this.child.send({ kind: "drop", table });
      }
    }
  }

  async #update(table: string, version: string, changed: ReadonlySet<string>): Promise<void> {
    const prefix = keyOf(table, "");
    const keys = [...changed].filter((key) => key.startsWith(prefix));
    for (let start = 0; start < keys.length; start += PAGE_SIZE) {
      const rows = keys
        .slice(start, start + PAGE_SIZE)
        .map(async (key) => changeOf(key.slice(prefix.length), await loadRow(this.environment.space, key), version));
      await this.child.send({ kind: "change", table, rows: await Promise.all(rows) });
    }
  }

  async #load(table: string, { columns, version }: CompiledProjection): Promise<void> {
    await this.child.send({ kind: "create", table, columns });
    for await (const page of pagesUnder(this.environment.space, ROWS, [table])) {
      const rows = page.map(({ key, value }) => changeOf(key, decodeRow(value), version));
      await this.child.send({ kind: "change", table, rows });
    }
    this.#tables.set(table, version);
  }
}

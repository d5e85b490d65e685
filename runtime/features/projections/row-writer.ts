import type { CompiledModule, CompiledProjection, CompiledSource } from "../../contract/module.js";
import { type Environment, nowIn } from "../../engine/environment.js";
import type { Journal } from "../../engine/feed/journal.js";
import { entryOf, replaceEntries } from "../../engine/indexes/entries.js";
import { entriesOf, reindex } from "../../engine/indexes/query.js";
import { computeRow } from "./compute.js";
import { indexedCandidates, ownersOfMember } from "./members.js";
import {
  encodeRow,
  FAILURES,
  keyOf,
  loadRow,
  MEMBERS,
  PAGE_SIZE,
  projectionsOf,
  queriesOfProjection,
  READERS,
  ROWS,
  type Row,
} from "./records.js";
import { States } from "./states.js";

/** Rows are committed ahead of the cursor past this many changes. Computing one twice does no harm. */
const MAX_CHANGES = 5000;

const partsOf = (list: string | undefined): string[] => (list ? list.split("\t") : []);

/** Brings rows and their indexes up to date with the present states. What it changes goes into the journal. */
export class RowWriter {
  readonly #environment: Environment;
  readonly #module: CompiledModule;
  readonly #journal: Journal;

  constructor(environment: Environment, module: CompiledModule, journal: Journal) {
    this.#environment = environment;
    this.#module = module;
    this.#journal = journal;
  }

  states(passingOver?: string): States {
    return new States(this.#environment, this.#module, passingOver);
  }

  async refresh(name: string, projection: CompiledProjection, ids: readonly string[], isPass = false): Promise<void> {
    for (let start = 0; start < ids.length; start += PAGE_SIZE) {
      const states = this.states(isPass ? projection.forEach : undefined);
      await Promise.all(
        ids.slice(start, start + PAGE_SIZE).map((id) => this.#refreshOne(name, projection, id, states)),
      );
      if (this.#journal.size > MAX_CHANGES) await this.#journal.commit();
    }
  }

  /**
   * Updates an aggregate's entries in the index of a `query` source. Returns the rows that it belongs to, and those that it has left.
   */
  async link(
    name: string,
    projection: CompiledProjection,
    source: CompiledSource,
    id: string,
    states: States,
  ): Promise<string[]> {
    const keyFor = (owner: string): string => entryOf(keyOf(name, source.name, owner), id);
    const before = await this.#environment.space.record(MEMBERS, keyFor(""));
    const owners = await ownersOfMember(states, projection, source, id);
    const after = owners ? keyOf(...owners) : before;
    if ((before ?? "") !== (after ?? "")) {
      this.#journal.add({ collection: MEMBERS, key: keyFor(""), value: after || null });
      replaceEntries(this.#journal, MEMBERS, partsOf(before).map(keyFor), partsOf(after).map(keyFor));
    }
    return [...partsOf(before), ...partsOf(after)];
  }

  /** Stores or deletes a row, with its entries in the indexes of the projection's queries and of what it reads. */
  replace(name: string, id: string, old: Row | undefined, next: Omit<Row, "entries"> | undefined): void {
    const key = keyOf(name, id);
    const entries = this.#entriesOf(name, id, next);
    this.#journal.add({ collection: ROWS, key, value: next ? encodeRow({ ...next, entries }) : null });
    reindex(this.#journal, { owner: name, id }, old?.entries ?? [], entries);
    if (old?.json === "" && next?.json !== "") this.#journal.add({ collection: FAILURES, key, value: null });
    if (old?.streams === next?.streams) return;
    const readers = (streams: string | undefined): string[] => partsOf(streams).map((stream) => entryOf(stream, key));
    replaceEntries(this.#journal, READERS, readers(old?.streams), readers(next?.streams));
  }

  /** Gives a stored row the entries that it has under the present queries. */
  reindex(name: string, id: string, row: Row): void {
    if (this.#entriesOf(name, id, row).join("\n") !== row.entries.join("\n")) this.replace(name, id, row, row);
  }

  /** A row that has failed, or is from an earlier definition, has none. */
  #entriesOf(name: string, id: string, row: Omit<Row, "entries"> | undefined): string[] {
    const queries = queriesOfProjection(this.#module, name);
    if (queries.size === 0 || !row?.json || row.version !== projectionsOf(this.#module).get(name)?.version) return [];
    return entriesOf(queries, id, JSON.parse(row.json));
  }

  async #refreshOne(name: string, projection: CompiledProjection, id: string, states: States): Promise<void> {
    const { space } = this.#environment;
    const key = keyOf(name, id);
    const [old, computed] = await Promise.all([
      loadRow(space, key),
      computeRow(projection, id, states, indexedCandidates(space, name, id)),
    ]);
    const { json = "", failure } = computed;
    if (failure) this.#journal.add({ collection: FAILURES, key, value: failure.message });
    else if (json === "") return old && this.replace(name, id, old, undefined);

    const { version } = projection;
    const streams = keyOf(...computed.streams);
    const isSame = old?.json === json && old.version === version;
    if (isSame && old.streams === streams) return;
    const at = isSame ? old.at : Math.floor(nowIn(this.#environment) / 1000);
    this.replace(name, id, old, { version, at, streams, json });
  }
}

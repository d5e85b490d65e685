import type { CompiledModule, CompiledProjection, CompiledSource } from "../contract.js";
import { type Environment, nowIn } from "../engine/environment.js";
import { computeRow } from "./compute.js";
import type { Journal } from "./journal.js";
import { indexedCandidates, ownersOfMember } from "./members.js";
import { encodeRow, FAILURES, keyOf, loadRow, MEMBERS, PAGE_SIZE, READERS, ROWS, type Row } from "./records.js";
import { States } from "./states.js";

/** Rows are committed ahead of the cursor past this many changes. Computing one twice does no harm. */
const MAX_CHANGES = 5000;

const streamsOf = (row: Row | undefined): Set<string> => new Set(row?.streams ? row.streams.split("\t") : []);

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

  /** Enters an aggregate in the index of a query, and gives the rows that it belongs to. */
  async link(
    name: string,
    projection: CompiledProjection,
    source: CompiledSource,
    id: string,
    states: States,
  ): Promise<string[]> {
    const owners = await ownersOfMember(states, projection, source, id);
    for (const owner of owners) {
      const key = keyOf(name, source.name, owner, id);
      if (!(await this.#environment.space.record(MEMBERS, key)))
        this.#journal.add({ collection: MEMBERS, key, value: "1" });
    }
    return owners;
  }

  replace(name: string, id: string, old: Row | undefined, next: Row | undefined): void {
    const key = keyOf(name, id);
    this.#journal.add({ collection: ROWS, key, value: next ? encodeRow(next) : null });
    if (old?.json === "" && next?.json !== "") this.#journal.add({ collection: FAILURES, key, value: null });
    if (old?.streams === next?.streams) return;
    const [before, after] = [streamsOf(old), streamsOf(next)];
    for (const stream of new Set([...before, ...after])) {
      if (before.has(stream) !== after.has(stream))
        this.#journal.add({ collection: READERS, key: keyOf(stream, key), value: after.has(stream) ? "1" : null });
    }
  }

  async #refreshOne(name: string, projection: CompiledProjection, id: string, states: States): Promise<void> {
    const { space } = this.#environment;
    const key = keyOf(name, id);
    const [old, computed] = await Promise.all([
      loadRow(space, key),
      computeRow(projection, id, states, indexedCandidates(space, name, id)),
    ]);
    const { json = "", failure, strays } = computed;
    for (const [source, member] of strays)
      this.#journal.add({ collection: MEMBERS, key: keyOf(name, source, id, member), value: null });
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

/**
 * Keeps the indexes of aggregate types up to date, and builds new ones. An event only says which aggregate to look at,
 * and its entries come from its current state. So many events cost one update, and an update can be repeated.
 */
import type { CompiledModule } from "../../contract/module.js";
import type { Environment } from "../../engine/environment.js";
import { Builds } from "../../engine/feed/builds.js";
import type { Cursor } from "../../engine/feed/cursor.js";
import type { Follower } from "../../engine/feed/follower.js";
import { Journal } from "../../engine/feed/journal.js";
import { rewrittenFor } from "../../engine/feed/rewritten.js";
import { aggregateOf } from "../../engine/ids.js";
import { ownerOfBuild, reindex } from "../../engine/indexes/query.js";
import { type View, viewOf } from "../../engine/live-aggregate.js";
import { read } from "../../engine/read.js";
import { readUncached } from "../../engine/read-uncached.js";
import { splitStream } from "../../store/store.js";
import { decodeItem, encodeItem, itemOf, NO_ITEM } from "./items.js";
import { buildsOf, FOLLOWER, ITEMS, JOURNAL, queriesOfType } from "./names.js";

const PAGE_SIZE = 500;

/** Shorter than other followers' pace: a query on another node waits for the next pass, and so does a live page. */
const PACE_MS = 20;

export function queryFollower(environment: Environment): Follower {
  const { space } = environment;
  // Keyed by cursor: there is a new cursor each time this node takes the lease or recovers from a failure, and the
  // state is then loaded again.
  const indexers = new WeakMap<Cursor, Indexer>();
  async function indexerOf(cursor: Cursor): Promise<Indexer> {
    let indexer = indexers.get(cursor);
    if (!indexer) {
      const journal = await Journal.open(space, JOURNAL, cursor);
      indexer = new Indexer(environment, journal, await Builds.load(space, FOLLOWER));
      await environment.syncSpec();
      indexers.set(cursor, indexer);
    }
    return indexer;
  }
  return {
    name: FOLLOWER,
    paceMs: PACE_MS,
    isAwaited: true,
    handle: async (events, cursor) =>
      (await indexerOf(cursor)).handle(new Set(events.map(({ stream }) => stream)), events.at(-1)?.position),
    work: async (cursor) => ((await (await indexerOf(cursor)).work()) ? 0 : Infinity),
    hasDueWork: async () => (await Builds.load(space, FOLLOWER)).due(buildsOf(environment.module)).length > 0,
  };
}

class Indexer {
  readonly #environment: Environment;
  readonly #journal: Journal;
  readonly #builds: Builds;

  constructor(environment: Environment, journal: Journal, builds: Builds) {
    this.#environment = environment;
    this.#journal = journal;
    this.#builds = builds;
  }

  async handle(streams: Iterable<string>, position: number | undefined): Promise<void> {
    const module = await this.#begin();
    const listed = Array.from(streams, splitStream).filter(([type]) => module.aggregates.get(type)?.queries);
    await Promise.all(
      listed.map(([type, id]) => this.#update(module, type, id, () => read(this.#environment, type, id))),
    );
    await this.#journal.commit(position);
  }

  /** Updates some erased aggregates, or does one page of a build. Returns whether there may be more to do. */
  async work(): Promise<boolean> {
    const module = await this.#begin();
    const { streams, done } = await rewrittenFor(this.#environment.space, FOLLOWER);
    if (streams.length > 0) {
      await Promise.all(streams.map(splitStream).map(([type, id]) => this.#updateFromStore(module, type, id)));
      for (const change of done) this.#journal.add(change);
    } else if (!(await this.#buildPage(module))) return false;
    await this.#journal.commit();
    return true;
  }

  /** Records the start of each build before anything is indexed under its definition. */
  async #begin(): Promise<CompiledModule> {
    const { module } = this.#environment;
    for (const change of this.#builds.restart(buildsOf(module))) this.#journal.add(change);
    await this.#journal.commit();
    return module;
  }

  /**
   * A build is one pass over the type's aggregates. Each gets its entries in all of the type's queries, and loses those of
   * queries that are gone. So the builds of a type that have come equally far share the page.
   */
  async #buildPage(module: CompiledModule): Promise<boolean> {
    const due = this.#builds.due(buildsOf(module));
    const [first] = due;
    if (first === undefined) return false;
    const type = ownerOfBuild(first);
    const after = this.#builds.get(first)?.after;
    const ids = await this.#environment.space.list(type, { after, limit: PAGE_SIZE });
    await Promise.all(ids.map((id) => this.#updateFromStore(module, type, id)));
    for (const name of due) {
      if (ownerOfBuild(name) === type && this.#builds.get(name)?.after === after)
        this.#journal.add(await this.#builds.step(name, [async () => ids]));
    }
    return true;
  }

  #updateFromStore(module: CompiledModule, type: string, id: string): Promise<void> {
    return this.#update(module, type, id, async () => {
      const { state, head } = await readUncached(this.#environment.space, `${type}:${id}`, aggregateOf(module, type));
      return viewOf(state, head);
    });
  }

  async #update(module: CompiledModule, type: string, id: string, readView: () => View | Promise<View>): Promise<void> {
    const queries = queriesOfType(module, type);
    const key = `${type}:${id}`;
    const [stored, item] = await Promise.all([
      this.#environment.space.record(ITEMS, key),
      queries.size > 0 ? itemOf(queries, id, readView) : NO_ITEM,
    ]);
    const value = encodeItem(item);
    // A state that is too large to copy may have changed although its record has not.
    if (value === stored && !value?.startsWith("\n")) return;
    if (value !== stored) this.#journal.add({ collection: ITEMS, key, value: value ?? null });
    reindex(this.#journal, { owner: type, id }, decodeItem(stored).entries, item.entries);
  }
}

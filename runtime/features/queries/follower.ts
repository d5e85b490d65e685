/**
 * Keeps the indexes of aggregate types up to date, and builds new ones. An event only says which aggregate to look at,
 * and its entries come from its current state. So many events cost one update, and an update can be repeated.
 */
import { LRUCache } from "lru-cache";
import type { CompiledModule } from "../../contract/module.js";
import type { Environment } from "../../engine/environment.js";
import { Builds } from "../../engine/feed/builds.js";
import { perCursor } from "../../engine/feed/cursor.js";
import type { Follower } from "../../engine/feed/follower.js";
import { Journal } from "../../engine/feed/journal.js";
import { rewrittenFor } from "../../engine/feed/rewritten.js";
import type { Item } from "../../engine/indexes/listing.js";
import { ownerOfBuild, reindex } from "../../engine/indexes/query.js";
import { splitStream } from "../../store/store.js";
import { currentItem, decodeItem, encodeItem, storedItem } from "./items.js";
import { buildsOf, FOLLOWER, ITEMS, JOURNAL, queriesOfType } from "./names.js";

/** The most aggregates in one commit. */
const PAGE_SIZE = 500;

const MAX_RECENT_BYTES = 4 * 1024 * 1024;
const BYTES_PER_ENTRY = 256;

/**
 * Live pages, and queries on other nodes, wait for the next pass, so the pace is quicker than other followers'. When none
 * does, large batches let the events of one aggregate share an update.
 */
const BATCHING = { events: 10_000, ms: 20, busyMs: 200 };

export function queryFollower(environment: Environment): Follower {
  const { space } = environment;
  const indexerOf = perCursor(async (cursor) => {
    const journal = await Journal.open(space, JOURNAL, cursor);
    const indexer = new Indexer(environment, journal, await Builds.load(space, FOLLOWER));
    await environment.syncSpec();
    return indexer;
  });
  return {
    name: FOLLOWER,
    batching: BATCHING,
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
  /** By stream: the stored entries of recently changed aggregates. A commit that fails drops them with this object. */
  readonly #recent = new LRUCache<string, readonly string[]>({
    maxSize: MAX_RECENT_BYTES,
    sizeCalculation: (entries) => BYTES_PER_ENTRY * (entries.length + 1),
  });

  constructor(environment: Environment, journal: Journal, builds: Builds) {
    this.#environment = environment;
    this.#journal = journal;
    this.#builds = builds;
  }

  async handle(streams: Iterable<string>, position: number | undefined): Promise<void> {
    const module = await this.#begin();
    let updates: Promise<void>[] = [];
    for (const stream of streams) {
      const [type, id] = splitStream(stream);
      if (!module.aggregates.get(type)?.queries) continue;
      if (updates.length === PAGE_SIZE) {
        await Promise.all(updates);
        await this.#journal.commit();
        updates = [];
      }
      updates.push(this.#update(module, stream, type, id));
    }
    await Promise.all(updates);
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

  async #updateFromStore(module: CompiledModule, type: string, id: string): Promise<void> {
    const { space } = this.#environment;
    const key = `${type}:${id}`;
    const [record, item] = await Promise.all([space.record(ITEMS, key), storedItem(space, module, type, id)]);
    this.#recent.delete(key);
    // A state that is too large to copy may have changed although its record has not.
    if (encodeItem(item) !== record || record?.startsWith("\n"))
      this.#replace(type, id, decodeItem(record).entries, item);
  }

  async #update(module: CompiledModule, stream: string, type: string, id: string): Promise<void> {
    const environment = this.#environment;
    const known = this.#recent.get(stream);
    const current = currentItem(environment, queriesOfType(module, type), type, id, "index");
    const [item, record] = known
      ? [await current]
      : await Promise.all([current, environment.space.record(ITEMS, stream)]);
    this.#replace(type, id, known ?? decodeItem(record).entries, item);
    this.#recent.set(stream, item.entries);
  }

  #replace(type: string, id: string, before: readonly string[], item: Item): void {
    this.#journal.add({ collection: ITEMS, key: `${type}:${id}`, value: encodeItem(item) ?? null });
    reindex(this.#journal, { owner: type, id }, before, item.entries);
  }
}

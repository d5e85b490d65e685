import { LRUCache } from "lru-cache";
import type { Awaitable } from "../../base/awaitable.js";
import type { Environment } from "../../engine/environment.js";
import type { StateCache } from "../../engine/state-cache.js";
import { loadRow, type Row } from "./records.js";

const MAX_BYTES = 32 * 1024 * 1024;
const BYTES_PER_ROW = 256;

/** One row cache for each runtime. The runtime's state cache serves as the key. */
const caches = new WeakMap<StateCache, RowCache>();

/** Rows in memory, where this process is the store's only writer and so sees every change. */
export class RowCache {
  readonly #rows = new LRUCache<string, Row>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ json, streams, entries }) =>
      BYTES_PER_ROW + 2 * entries.reduce((sum, { length }) => sum + length, json.length + streams.length),
  });
  /** A load is kept only if its row did not begin to change in the meantime. */
  readonly #loading = new Map<string, Promise<Row | undefined>>();
  readonly #changing = new Set<string>();

  static of({ cache }: Environment): RowCache {
    let rows = caches.get(cache);
    if (!rows) {
      rows = new RowCache();
      caches.set(cache, rows);
    }
    return rows;
  }

  get({ space, exclusive }: Environment, key: string): Awaitable<Row | undefined> {
    const name = `${space.name} ${key}`;
    if (!exclusive || this.#changing.has(name)) return loadRow(space, key);
    return this.#rows.get(name) ?? this.#loading.get(name) ?? this.#keep(name, loadRow(space, key));
  }

  /** Every commit that changes rows must be wrapped in this, so that their cached copies are dropped. */
  async whileChanging({ space }: Environment, keys: readonly string[], commit: () => Promise<void>): Promise<void> {
    const names = keys.map((key) => `${space.name} ${key}`);
    for (const name of names) {
      this.#changing.add(name);
      this.#loading.delete(name);
      this.#rows.delete(name);
    }
    try {
      await commit();
    } finally {
      for (const name of names) this.#changing.delete(name);
    }
  }

  async #keep(name: string, loading: Promise<Row | undefined>): Promise<Row | undefined> {
    this.#loading.set(name, loading);
    try {
      const row = await loading;
      if (row && this.#loading.get(name) === loading) this.#rows.set(name, row);
      return row;
    } finally {
      if (this.#loading.get(name) === loading) this.#loading.delete(name);
    }
  }
}

import { recordPages, withPrefix } from "./records.js";
import type { KeyRange, RecordChange, Space } from "./store.js";

/** A time as a part of a key, so that keys sort by it. */
export const timeKey = (ms: number): string => String(Math.floor(ms)).padStart(15, "0");

/** Any text as a part of a key. It holds no "/". */
export const textKey = (text: string): string => encodeURIComponent(text);

export interface TableLayout<Item, Index extends string> {
  readonly collection: string;
  idOf(item: Item): string;
  /**
   * For each index, the key prefixes under which an item is listed. The full key is the prefix and then the item's id.
   */
  readonly indexes: Readonly<Record<Index, (item: Item) => readonly string[]>>;
}

/** Records of one kind, as JSON, with indexes that change in the same commit. */
export class Table<Item, Index extends string> {
  readonly #layout: TableLayout<Item, Index>;

  constructor(layout: TableLayout<Item, Index>) {
    this.#layout = layout;
  }

  /** The collections that hold the items and their indexes. */
  get collections(): string[] {
    const { collection, indexes } = this.#layout;
    return [collection, ...Object.keys(indexes).map((index) => `${collection}_by_${index}`)];
  }

  collectionOf(index: Index): string {
    return `${this.#layout.collection}_by_${index}`;
  }

  /** Creates, replaces or deletes an item. The commit fails unless it still is `previous`. */
  change(previous: Item | undefined, next: Item | undefined): RecordChange[] {
    const { collection, idOf, indexes } = this.#layout;
    const item = next ?? previous;
    if (item === undefined) return [];
    const id = idOf(item);
    const json = (each: Item | undefined): string | null => (each ? JSON.stringify(each) : null);
    const changes: RecordChange[] = [{ collection, key: id, expect: json(previous), value: json(next) }];
    for (const [index, prefixesOf] of Object.entries<(item: Item) => readonly string[]>(indexes)) {
      const before = new Set(previous ? prefixesOf(previous) : []);
      const after = new Set(next ? prefixesOf(next) : []);
      const entry = (prefix: string, value: string | null): RecordChange => ({
        collection: `${collection}_by_${index}`,
        key: `${prefix}/${id}`,
        value,
      });
      for (const prefix of before) if (!after.has(prefix)) changes.push(entry(prefix, null));
      for (const prefix of after) if (!before.has(prefix)) changes.push(entry(prefix, id));
    }
    return changes;
  }

  replace(space: Space, previous: Item, next: Item | undefined, more: readonly RecordChange[] = []): Promise<boolean> {
    return space.commit({ appends: [], records: [...this.change(previous, next), ...more] });
  }

  async get(space: Space, id: string): Promise<Item | undefined> {
    const value = await space.record(this.#layout.collection, id);
    return value === undefined ? undefined : JSON.parse(value);
  }

  /** Goes over all items, and commits what `changesOf` gives for each. One that changes meanwhile is looked at again. */
  async revise(space: Space, changesOf: (item: Item) => readonly RecordChange[]): Promise<void> {
    const reviseOne = async (item: Item): Promise<void> => {
      const records = changesOf(item);
      if (records.length === 0 || (await space.commit({ appends: [], records }))) return;
      const current = await this.get(space, this.#layout.idOf(item));
      if (current) await reviseOne(current);
    };
    for await (const page of recordPages(space, this.#layout.collection))
      await Promise.all(page.map(({ value }) => reviseOne(JSON.parse(value))));
  }

  /** Changes nothing, but fails its commit unless this is the stored item. */
  unchanged(item: Item): RecordChange {
    return { collection: this.#layout.collection, key: this.#layout.idOf(item), expect: JSON.stringify(item) };
  }

  /** Whether the stored item is still this one. */
  async isCurrent(space: Space, item: Item): Promise<boolean> {
    return (await space.record(this.#layout.collection, this.#layout.idOf(item))) === JSON.stringify(item);
  }

  /**
   * The ids under a prefix of an index, in key order. If the keys have a time after the prefix, `until` is an inclusive
   * bound on it.
   */
  async ids(space: Space, index: Index, prefix: string, limit: number, until?: number): Promise<string[]> {
    const range: KeyRange = {
      ...withPrefix(`${prefix}/`),
      ...(until !== undefined && { before: `${prefix}/${timeKey(until + 1)}` }),
      limit,
    };
    return (await space.records(`${this.#layout.collection}_by_${index}`, range)).map(({ value }) => value);
  }

  /**
   * The items that `ids` gives. The index and the items are two reads, so an item that has left the range in between,
   * like a schedule that another node has just fired, is left out.
   */
  async find(space: Space, index: Index, prefix: string, limit: number, until?: number): Promise<Item[]> {
    const isInRange = (key: string): boolean =>
      `${key}/`.startsWith(`${prefix}/`) && (until === undefined || key < `${prefix}/${timeKey(until + 1)}`);
    const items = await this.all(space, await this.ids(space, index, prefix, limit, until));
    return items.filter((item) => this.#layout.indexes[index](item).some(isInRange));
  }

  async all(space: Space, ids: readonly string[]): Promise<Item[]> {
    return (await Promise.all(ids.map((id) => this.get(space, id)))).filter((item) => item !== undefined);
  }

  /** The earliest time under a prefix, for an index whose keys have a time after the prefix. */
  async firstTime(space: Space, index: Index, prefix: string): Promise<number | undefined> {
    const [first] = await space.records(`${this.#layout.collection}_by_${index}`, {
      ...withPrefix(`${prefix}/`),
      limit: 1,
    });
    return first && Number.parseInt(first.key.slice(prefix.length + 1), 10);
  }
}

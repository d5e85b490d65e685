/**
 * Every commit of a follower that keeps a journal has a number, and names the items that it changed. Live queries and
 * SQL tables follow these entries, on every node. A commit expects the number before its own, which also fences off a
 * node that has lost the lease.
 */
import type { RecordChange, Space } from "../../store/store.js";
import type { Cursor } from "./cursor.js";

const LAST = "last";
const PAGE_SIZE = 200;

/** A reader that is further behind than this must read everything again. */
const KEPT_ENTRIES = 1000;

const entryKey = (number: number): string => String(number).padStart(15, "0");

export interface ChangedItem {
  /** The aggregate type or the projection. */
  readonly owner: string;
  readonly id: string;
  /** The tags of the index buckets that it was in, or is in now. */
  readonly tags: readonly string[];
}

export const lastEntry = async (space: Space, journal: string): Promise<number> =>
  Number((await space.record(journal, LAST)) ?? 0);

/** The items that changed after one entry and up to another, or undefined if that is no longer known. It may repeat one. */
export async function changesBetween(
  space: Space,
  journal: string,
  after: number,
  last: number,
): Promise<ChangedItem[] | undefined> {
  const changed: ChangedItem[] = [];
  for (let seen = after; seen < last; ) {
    const page = await space.records(journal, { after: entryKey(seen), before: entryKey(last + 1), limit: PAGE_SIZE });
    if (page[0]?.key !== entryKey(seen + 1)) return undefined;
    for (const line of page.flatMap(({ value }): string[] => JSON.parse(value))) {
      const [owner = "", id = "", ...tags] = line.split("\t");
      changed.push({ owner, id, tags });
    }
    seen += page.length;
  }
  return after > last ? undefined : changed;
}

/** Wraps each commit. It is given the changed items, as `owner<tab>id`. */
export type AroundCommit = (keys: readonly string[], commit: () => Promise<void>) => Promise<void>;

/** Gathers a follower's changes, and commits them with its cursor. */
export class Journal {
  readonly #collection: string;
  readonly #cursor: Cursor;
  readonly #around: AroundCommit;
  /** By collection, and then by key. */
  readonly #changes = new Map<string, Map<string, RecordChange>>();
  /** From `owner<tab>id` to the item's tags, each after a tab. */
  readonly #items = new Map<string, string>();
  #last: number;

  private constructor(collection: string, cursor: Cursor, last: number, around: AroundCommit) {
    this.#collection = collection;
    this.#cursor = cursor;
    this.#last = last;
    this.#around = around;
  }

  static async open(
    space: Space,
    collection: string,
    cursor: Cursor,
    around: AroundCommit = (_, commit) => commit(),
  ): Promise<Journal> {
    return new Journal(collection, cursor, await lastEntry(space, collection), around);
  }

  /** How many records it would change. */
  get size(): number {
    return [...this.#changes.values()].reduce((sum, { size }) => sum + size, 0);
  }

  /** A later change to a record replaces an earlier one, except that additions to a count are summed. */
  add(change: RecordChange): void {
    const { collection, key, add = 0 } = change;
    let changes = this.#changes.get(collection);
    if (!changes) {
      changes = new Map();
      this.#changes.set(collection, changes);
    }
    const earlier = change.add === undefined ? undefined : changes.get(key)?.add;
    changes.set(key, earlier === undefined ? change : { collection, key, add: earlier + add });
  }

  /** Names an item in the next entry. */
  note({ owner, id, tags }: ChangedItem): void {
    const key = `${owner}\t${id}`;
    let all = this.#items.get(key) ?? "";
    for (const tag of tags) all += `\t${tag}`;
    this.#items.set(key, all);
  }

  async commit(position = this.#cursor.saved): Promise<void> {
    if (this.#changes.size === 0 && this.#items.size === 0) return;
    const collection = this.#collection;
    const changes: RecordChange[] = [];
    for (const byKey of this.#changes.values())
      for (const change of byKey.values()) if (change.add !== 0) changes.push(change);
    const lines = Array.from(this.#items, ([key, tags]) => key + tags);
    const next = this.#last + 1;
    changes.push(
      { collection, key: LAST, expect: this.#last > 0 ? String(this.#last) : null, value: String(next) },
      { collection, key: entryKey(next), value: JSON.stringify(lines) },
      ...(next > KEPT_ENTRIES ? [{ collection, key: entryKey(next - KEPT_ENTRIES), value: null }] : []),
    );
    await this.#around([...this.#items.keys()], () => this.#cursor.save(position, changes));
    this.#changes.clear();
    this.#items.clear();
    this.#last = next;
  }
}

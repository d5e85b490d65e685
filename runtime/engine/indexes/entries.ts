/**
 * The index mechanism, which serves queries and the sources of projections. An index is a collection whose records are
 * only keys, called entries: a bucket, a tab, and a position. A bucket holds the items that share some values, in the
 * order of their positions, so reading a page of it costs the same however large the index is.
 */
import type { RecordRange, Space } from "../../store/store.js";
import type { Journal } from "../feed/journal.js";

export const entryOf = (bucket: string, position: string): string => `${bucket}\t${position}`;

/** Replaces an item's entries, and writes only the difference. `onChange` is told of each entry that comes or goes. */
export function replaceEntries(
  journal: Journal,
  collection: string,
  before: readonly string[],
  after: readonly string[],
  onChange?: (entry: string, amount: 1 | -1) => void,
): void {
  if (before.length === after.length && before.every((entry, index) => entry === after[index])) return;
  const gone = new Set(before);
  for (const key of after) {
    if (gone.delete(key)) continue;
    journal.add({ collection, key, value: "1" });
    onChange?.(key, 1);
  }
  for (const key of gone) {
    journal.add({ collection, key, value: null });
    onChange?.(key, -1);
  }
}

/** The positions in a bucket, as they were at one moment. The range's bounds are positions too. */
export async function readBucket(
  space: Space,
  collection: string,
  bucket: string,
  { after = "", before, limit, descending }: RecordRange,
): Promise<string[]> {
  // A line feed is the character that follows the tab.
  const end = before === undefined ? `${bucket}\n` : entryOf(bucket, before);
  const range = { after: entryOf(bucket, after), before: end, limit, descending, keysOnly: true };
  const entries = await space.records(collection, range);
  return entries.map(({ key }) => key.slice(bucket.length + 1));
}

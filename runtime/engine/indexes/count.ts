/** Counts the items of a selection: from the stored counts where they say it, and otherwise from the entries. */
import { setImmediate } from "node:timers/promises";
import type { Space } from "../../store/store.js";
import { readBucket } from "./entries.js";
import { compareKeys } from "./keys.js";
import type { Listing } from "./listing.js";
import { whileWatching } from "./page.js";
import { COUNTS, ENTRIES, type Query, severalKey } from "./query.js";
import type { Selection } from "./selection.js";

const PAGE_SIZE = 1000;

/** The follower commits far less often than counts can be read, so the second try nearly always finds a quiet moment. */
const MAX_TRIES = 10;

export async function sumOf(space: Space, keys: Iterable<string>): Promise<number> {
  const counts = await Promise.all(Array.from(keys, (key) => space.record(COUNTS, key)));
  return counts.reduce((sum, count) => sum + Number(count ?? 0), 0);
}

export async function readCount(listing: Listing, { index }: Query, selection: Selection): Promise<number> {
  const { space } = listing.environment;
  if (selection.after !== undefined || selection.before !== undefined) return countEntries(space, selection);
  const several = selection.listed.map((field) => severalKey(index, field));
  for (let tries = 1; ; tries++) {
    const { result, moved } = await whileWatching(listing, selection, () =>
      Promise.all([sumOf(space, selection.buckets), sumOf(space, several)]),
    );
    const [sum, itemsInSeveralBuckets] = result;
    if (itemsInSeveralBuckets > 0) return countEntries(space, selection);
    // After the last try, the sum can be off only by writes that were made during the call.
    if (moved?.length === 0 || tries === MAX_TRIES) return sum;
  }
}

/** Goes through all buckets side by side. An item has the same position in each, so one that is in several counts once. */
async function countEntries(space: Space, { buckets, after: start, before }: Selection): Promise<number> {
  const limit = Math.max(50, Math.ceil(PAGE_SIZE / buckets.size));
  /** For each bucket that may have more: the positions that were read and not yet counted. */
  const unread = new Map(Array.from(buckets, (bucket): [string, string[]] => [bucket, []]));
  const finished: string[][] = [];
  let count = 0;
  for (let after = start; unread.size > 0; await setImmediate()) {
    const empty = [...unread].filter(([, positions]) => positions.length === 0);
    await Promise.all(
      empty.map(async ([bucket, positions]) => {
        positions.push(...(await readBucket(space, ENTRIES, bucket, { after, before, limit })));
        if (positions.length === limit) return;
        unread.delete(bucket);
        finished.push(positions);
      }),
    );
    // Every bucket has been read up to here, or to its end.
    const [reached] = [...unread.values()].flatMap((positions) => positions.slice(-1)).sort(compareKeys);
    const counted = [...unread.values(), ...finished].flatMap((positions) => {
      const beyond = reached === undefined ? -1 : positions.findIndex((each) => compareKeys(each, reached) > 0);
      return positions.splice(0, beyond < 0 ? positions.length : beyond);
    });
    count += new Set(counted).size;
    after = reached;
  }
  return count;
}

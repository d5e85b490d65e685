/** Reads a page of a query while its follower goes on writing. */
import { MAX_PAGE_BYTES } from "../../store/store.js";
import { changesBetween, lastEntry } from "../feed/journal.js";
import { readBucket } from "./entries.js";
import { compareKeys, idAt, tagOf } from "./keys.js";
import type { Listing } from "./listing.js";
import { ENTRIES } from "./query.js";
import { cursorOf, positionIn, type Selection } from "./selection.js";

export interface PageRequest {
  readonly selection: Selection;
  readonly descending: boolean;
  readonly limit: number;
}

export interface QueryPage {
  /** `"items":[…]`, and `"cursor"` if more follow. */
  readonly members: string;
  /** The ids on the page, and that of the next item, which decides whether there is a cursor. */
  readonly ids: ReadonlySet<string>;
  /** Whether an item with these entries belongs among those. */
  covers(entries: readonly string[]): boolean;
}

interface Placed {
  readonly position: string;
  readonly json: string;
}

/**
 * Runs reads of the selection's buckets, and also returns the ids of the items that changed in them meanwhile. A store
 * reads one bucket at one moment, but an item that moves between two could be seen in both or in neither. The ids are
 * undefined if they are no longer known.
 */
export async function whileWatching<Result>(
  { environment: { space }, journal, owner }: Listing,
  { buckets }: Selection,
  read: () => Promise<Result>,
): Promise<{ result: Result; moved: string[] | undefined }> {
  if (buckets.size < 2) return { result: await read(), moved: [] };
  const before = await lastEntry(space, journal);
  const result = await read();
  const changed = await changesBetween(space, journal, before, await lastEntry(space, journal));
  const tags = new Set(changed?.length ? Array.from(buckets, tagOf) : []);
  const moved = changed?.filter((item) => item.owner === owner && item.tags.some((tag) => tags.has(tag)));
  return { result, moved: moved?.map(({ id }) => id) };
}

/**
 * The index only proposes ids. Each item is then placed by the entries that were stored with its own JSON, so a page is
 * sorted by the data that it shows, and holds nothing that does not match.
 */
export async function readPage(listing: Listing, request: PageRequest): Promise<QueryPage> {
  const { selection, descending, limit } = request;
  const { after, before } = selection;
  const compare = descending ? (a: string, b: string): number => compareKeys(b, a) : compareKeys;
  // If too many of the proposed items have left by the time they are loaded, the next round reaches further.
  for (let reach = limit + 1; ; reach *= 2) {
    const range = { after, before, descending, limit: reach };
    const { result, moved } = await whileWatching(listing, selection, () =>
      Promise.all(
        Array.from(selection.buckets, (bucket) => readBucket(listing.environment.space, ENTRIES, bucket, range)),
      ),
    );
    if (!moved) continue;
    const proposed = [...new Set(result.flat())].sort(compare).slice(0, reach);
    // Nothing is known of what lies beyond this position.
    const horizon = proposed[reach - 1];
    const items = await Promise.all(Array.from(new Set([...proposed.map(idAt), ...moved]), (id) => listing.load(id)));
    const placed: Placed[] = [];
    for (const item of items) {
      const position = item && positionIn(selection, item.entries);
      if (item && position !== undefined && (horizon === undefined || compare(position, horizon) <= 0))
        placed.push({ position, json: item.json });
    }
    placed.sort((a, b) => compare(a.position, b.position));
    if (placed.length > limit || horizon === undefined) return pageOf(placed, request, compare);
  }
}

function pageOf(placed: readonly Placed[], { selection, limit }: PageRequest, compare: typeof compareKeys): QueryPage {
  const shown: Placed[] = [];
  let size = 0;
  for (const item of placed) {
    if (shown.length === limit || size >= MAX_PAGE_BYTES) break;
    shown.push(item);
    size += item.json.length;
  }
  const last = shown.at(-1);
  const next = placed[shown.length]?.position;
  const cursor = last && next !== undefined ? `,"cursor":"${cursorOf(last.position)}"` : "";
  return {
    members: `"items":[${shown.map(({ json }) => json).join(",")}]${cursor}`,
    ids: new Set(placed.slice(0, shown.length + 1).map(({ position }) => idAt(position))),
    covers(entries) {
      const position = positionIn(selection, entries);
      return position !== undefined && (next === undefined || compare(position, next) < 0);
    },
  };
}

/** Reading more of a space than fits in one page. */
import { setImmediate } from "node:timers/promises";
import { ApiError } from "../base/errors.js";
import type { FeedEvent, KeyRange, Space, StoredRecord } from "./store.js";

const PAGE_SIZE = 200;

/** The keys that start with a prefix. Its last character must be ASCII. */
export function withPrefix(prefix: string): Omit<KeyRange, "limit"> {
  if (prefix === "") return {};
  return { after: prefix, before: prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1) };
}

/** Reads records a page at a time, and yields to the event loop between pages. */
export async function* recordPages(
  space: Space,
  collection: string,
  prefix = "",
  pageSize = PAGE_SIZE,
): AsyncGenerator<StoredRecord[], void> {
  for (let range = withPrefix(prefix); ; await setImmediate()) {
    const page = await space.records(collection, { ...range, limit: pageSize });
    if (page.length > 0) yield page;
    if (page.length < pageSize) return;
    range = { ...range, after: page.at(-1)?.key };
  }
}

export async function* allRecords(space: Space, collection: string, prefix = ""): AsyncGenerator<StoredRecord, void> {
  for await (const page of recordPages(space, collection, prefix)) yield* page;
}

/** The ids of a type's aggregates, a page at a time. */
export async function* idPages(space: Space, type: string): AsyncGenerator<string[], void> {
  for (let after: string | undefined; ; ) {
    const ids = await space.list(type, { after, limit: PAGE_SIZE });
    if (ids.length > 0) yield ids;
    if (ids.length < PAGE_SIZE) return;
    after = ids.at(-1);
  }
}

export const eventGone = (): ApiError =>
  new ApiError(
    "broken_chain",
    "An event of the feed is gone from the store, which something other than j17 has changed",
  );

/**
 * The feed's events after one position and up to another, a page at a time. It yields to the event loop between pages.
 * After a failover the pages may come from two histories, so the caller must check its timeline: see `timeline.ts`.
 */
export async function* feedPages(space: Space, after: number, end: number): AsyncGenerator<FeedEvent[], void> {
  for (let position = after; position < end; await setImmediate()) {
    const { items } = await space.feed(position, Math.min(1000, end - position));
    if (items.length === 0 && (await wasCutShort(space, position)))
      throw new ApiError("unavailable", "A failover or a reset shortened the feed while it was read. Try again.");
    position += items.length;
    if (items.at(-1)?.position !== position) throw eventGone();
    yield items;
  }
}

/** After an empty page: whether the feed ended there. If it is longer, it has either grown again or is damaged. */
async function wasCutShort(space: Space, position: number): Promise<boolean> {
  return (await space.position()) <= position || (await space.feed(position, 1)).items.length > 0;
}

export const cutInUse = (): ApiError =>
  new ApiError("conflict", "Another backup of this environment is being taken. Try again when it is done.");

export async function deleteAll(space: Space, collection: string): Promise<void> {
  for await (const page of recordPages(space, collection))
    await space.commit({ appends: [], records: page.map(({ key }) => ({ collection, key, value: null })) });
}

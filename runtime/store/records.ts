/** Reading more of a space than fits in one page. */
import { ApiError } from "../errors.js";
import type { KeyRange, Space, StoredRecord } from "./store.js";

const PAGE_SIZE = 200;

/** The keys that start with a prefix. Its last character must be ASCII. */
export function withPrefix(prefix: string): Omit<KeyRange, "limit"> {
  if (prefix === "") return {};
  return { after: prefix, before: prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1) };
}

export async function* allRecords(space: Space, collection: string, prefix = ""): AsyncGenerator<StoredRecord, void> {
  for (let range = withPrefix(prefix); ; ) {
    const page = await space.records(collection, { ...range, limit: PAGE_SIZE });
    yield* page;
    if (page.length < PAGE_SIZE) return;
    range = { ...range, after: page.at(-1)?.key };
  }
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

export const cutInUse = (): ApiError =>
  new ApiError("conflict", "Another backup of this environment is being taken. Try again when it is done.");

export async function deleteAll(space: Space, collection: string): Promise<void> {
  for (;;) {
    const page = await space.records(collection, { limit: PAGE_SIZE });
    if (page.length === 0) return;
    await space.commit({ appends: [], records: page.map(({ key }) => ({ collection, key, value: null })) });
  }
}

/**
 * Each aggregate of a type with queries has a record of its entries, which says what to remove when it changes. A small
 * state is copied into that record. So a page replays nothing, and costs the same whether or not its states are cached.
 */
import { ApiError } from "../../base/errors.js";
import type { State } from "../../contract/module.js";
import type { Environment } from "../../engine/environment.js";
import { aggregateOf } from "../../engine/ids.js";
import type { Item, Listing } from "../../engine/indexes/listing.js";
import { entriesOf, omittedEntry, type Queries } from "../../engine/indexes/query.js";
import type { View } from "../../engine/live-aggregate.js";
import { read } from "../../engine/read.js";
import { stateMembers } from "../../engine/wire.js";
import { FOLLOWER, ITEMS, JOURNAL, queriesOfType } from "./names.js";

/** In characters. A copy is written again whenever its aggregate changes, so a larger state is read when a page needs it. */
const MAX_COPIED = 8 * 1024;

/** Stands for an aggregate that no query lists. */
export const NO_ITEM: Item = { json: "", entries: [] };

/** The JSON, or nothing if it is too large, and then an entry on each line. An item without entries has no record. */
export function encodeItem({ json, entries }: Item): string | undefined {
  return entries.length === 0 ? undefined : `${json.length > MAX_COPIED ? "" : json}\n${entries.join("\n")}`;
}

export function decodeItem(record: string | undefined): Item {
  if (record === undefined) return NO_ITEM;
  const [json = "", ...entries] = record.split("\n");
  return { json, entries };
}

/** Makes an aggregate's item from its state. One that the spec cannot replay is listed among each query's failures. */
export async function itemOf(queries: Queries, id: string, readView: () => View | Promise<View>): Promise<Item> {
  try {
    const view = await readView();
    if (view.createdAt === undefined) return NO_ITEM;
    const state: State = JSON.parse(view.json);
    return { json: `{"id":${JSON.stringify(id)},${stateMembers(view)}}`, entries: entriesOf(queries, id, state) };
  } catch (error) {
    if (!(error instanceof ApiError && error.code === "replay_failed")) throw error;
    return { json: "", entries: Array.from(queries.values(), (query) => omittedEntry(query, id, "replay_failed")) };
  }
}

export function listingOf(environment: Environment, type: string): Listing {
  aggregateOf(environment.module, type);
  const queries = queriesOfType(environment.module, type);
  async function load(id: string): Promise<Item | undefined> {
    const record = await environment.space.record(ITEMS, `${type}:${id}`);
    if (record === undefined) return undefined;
    const item = decodeItem(record);
    return item.json === "" ? itemOf(queries, id, () => read(environment, type, id)) : item;
  }
  return { environment, owner: type, kind: "types", queries, follower: FOLLOWER, journal: JOURNAL, load };
}

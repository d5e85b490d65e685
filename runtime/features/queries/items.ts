/**
 * Each aggregate of a type with queries has a record of its entries, which says what to remove when it changes. A small
 * state is copied into that record. So a page replays nothing, and costs the same whether or not its states are cached.
 */

import type { Awaitable } from "../../base/awaitable.js";
import { ApiError } from "../../base/errors.js";
import type { CompiledModule, State } from "../../contract/module.js";
import type { Environment } from "../../engine/environment.js";
import { aggregateOf } from "../../engine/ids.js";
import type { Item, Listing } from "../../engine/indexes/listing.js";
import { entriesOf, omittedEntry, type Queries } from "../../engine/indexes/query.js";
import { exists } from "../../engine/lifecycle.js";
import { type View, viewOf } from "../../engine/live-aggregate.js";
import { readLive } from "../../engine/read.js";
import { readUncached } from "../../engine/read-uncached.js";
import { stateMembers } from "../../engine/wire.js";
import type { Space } from "../../store/store.js";
import { FOLLOWER, ITEMS, JOURNAL, queriesOfType } from "./names.js";

/** In characters. A copy is written again whenever its aggregate changes, so a larger state is read when a page needs it. */
const MAX_COPIED = 8 * 1024;

/** Stands for an aggregate that no query lists. */
const NO_ITEM: Item = { json: "", entries: [] };

/** The JSON, or nothing if it is too large, and then an entry on each line. An item without entries has no record. */
export function encodeItem({ json, entries }: Item): string | undefined {
  return entries.length === 0 ? undefined : `${json.length > MAX_COPIED ? "" : json}\n${entries.join("\n")}`;
}

export function decodeItem(record: string | undefined): Item {
  if (record === undefined) return NO_ITEM;
  const [json = "", ...entries] = record.split("\n");
  return { json, entries };
}

/** `view` is called only for an aggregate that exists, and may give nothing for a state that will not be copied. */
function itemOf(queries: Queries, id: string, state: State | undefined, view: () => View | undefined): Item {
  if (!state || !exists(state)) return NO_ITEM;
  const shown = view();
  const json = shown ? `{"id":${JSON.stringify(id)},${stateMembers(shown)}}` : "";
  return { json, entries: entriesOf(queries, id, state) };
}

/** An aggregate that the spec cannot replay is listed among each query's failures. */
function failedItem(queries: Queries, id: string, error: unknown): Item {
  if (!(error instanceof ApiError && error.code === "replay_failed")) throw error;
  return { json: "", entries: Array.from(queries.values(), (query) => omittedEntry(query, id, "replay_failed")) };
}

/** An aggregate's item as it is now. For the index, a state that is clearly too large to copy is not serialised. */
export function currentItem(
  environment: Environment,
  queries: Queries,
  type: string,
  id: string,
  use: "index" | "page",
): Awaitable<Item> {
  const item = readLive(environment, type, `${type}:${id}`, (live) =>
    // The size is an estimate, which can be twice too high.
    itemOf(queries, id, live.state, () => (use === "index" && live.size > 2 * MAX_COPIED ? undefined : live.view())),
  );
  return item instanceof Promise ? item.catch((error) => failedItem(queries, id, error)) : item;
}

/** The same, past the cache of states. */
export async function storedItem(space: Space, module: CompiledModule, type: string, id: string): Promise<Item> {
  const queries = queriesOfType(module, type);
  if (queries.size === 0) return NO_ITEM;
  return readUncached(space, `${type}:${id}`, aggregateOf(module, type)).then(
    ({ state, head }) => itemOf(queries, id, state, () => viewOf(state, head)),
    (error) => failedItem(queries, id, error),
  );
}

export function listingOf(environment: Environment, type: string): Listing {
  aggregateOf(environment.module, type);
  const queries = queriesOfType(environment.module, type);
  async function load(id: string): Promise<Item | undefined> {
    const record = await environment.space.record(ITEMS, `${type}:${id}`);
    if (record === undefined) return undefined;
    const item = decodeItem(record);
    return item.json === "" ? currentItem(environment, queries, type, id, "page") : item;
  }
  return { environment, owner: type, kind: "types", queries, follower: FOLLOWER, journal: JOURNAL, load };
}

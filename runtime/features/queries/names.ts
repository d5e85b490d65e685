import type { CompiledModule } from "../../contract/module.js";
import { type Queries, type Query, queriesOf } from "../../engine/indexes/query.js";

export const FOLLOWER = "queries";

/** By stream: an aggregate's state as the indexes last saw it, and its entries. See `items.ts`. */
export const ITEMS = "query_items";
/** By number: the aggregates that one of the follower's commits changed. */
export const JOURNAL = "query_journal";

export const queriesOfType = (module: CompiledModule, type: string): Queries =>
  queriesOf(FOLLOWER, type, module.aggregates.get(type));

/** The queries of all aggregate types, by the names of their builds. */
export function buildsOf(module: CompiledModule): Map<string, Query> {
  const queries = [...module.aggregates.keys()].flatMap((type) => [...queriesOfType(module, type).values()]);
  return new Map(queries.map((query) => [query.build, query]));
}

/** What a query of the spec does. The generated `client.ts` gives it a name and types. */

import type { CallOptions, Snapshot } from "./aggregate-client.js";
import type { Connection, Query } from "./connection.js";
import { follow, type LiveOptions } from "./live.js";
import { toJson } from "./payload.js";

/** One value, or a list that means any of these. */
export type AnyOf<Value> = Value | readonly Value[];

/** An aggregate on a page. */
export type StateItem<State> = { id: string } & Snapshot<State>;

/** A projection's row on a page. `cached_at` is the Unix second in which it last changed. */
export type RowItem<Row> = { id: string; data: Row; cached_at: number };

export interface QueryPage<Item> {
  items: Item[];
  /** Pass it as `cursor` to get the next page. The last page has none. */
  cursor?: string;
}

export interface QueryBounds<Bound> {
  /** The lowest value of the query's `order_by` field to include. */
  from?: Bound | undefined;
  /** The highest value of the query's `order_by` field to include. */
  to?: Bound | undefined;
}

export interface QueryPageOptions<Bound> extends QueryBounds<Bound> {
  /** The default is ascending. */
  order?: "asc" | "desc" | undefined;
  /** The most items to give. The default is 50, and at most 200 come. */
  limit?: number | undefined;
  /** The `cursor` of the page before. */
  cursor?: string | undefined;
}

/**
 * An indexed list. Each answer shows every write that was acknowledged before the call.
 *
 * @example
 * const { items, cursor } = await desk.ticket.queries.inbox.find({ org, status: "open" }, { order: "desc" });
 */
export interface IndexedQuery<Where, Bound, Item> {
  /** One page of the items that match. */
  find(where: Where, options?: QueryPageOptions<Bound> & CallOptions): Promise<QueryPage<Item>>;
  /** How many items match. */
  count(where: Where, options?: QueryBounds<Bound> & CallOptions): Promise<number>;
  /** The page now, and again whenever it changes, until the loop is left. */
  watch(where: Where, options?: QueryPageOptions<Bound> & LiveOptions): AsyncIterable<QueryPage<Item>>;
  /** The count now, and again whenever it changes, until the loop is left. */
  watchCount(where: Where, options?: LiveOptions): AsyncIterable<number>;
}

/** Values travel as JSON, so that the number 5 and the text "5" stay apart. */
function selectionOf(where: unknown, { from, to }: QueryBounds<unknown>): Query {
  const json = (value: unknown, name: string): string | undefined =>
    value === undefined ? undefined : JSON.stringify(toJson(value, name));
  return { where: json(where, "where"), from: json(from, "from"), to: json(to, "to") };
}

function pageOf(where: unknown, options: QueryPageOptions<unknown>): Query {
  const { order, limit, cursor } = options;
  return { ...selectionOf(where, options), order, limit, cursor };
}

export function indexedQuery<Where, Bound, Item>(
  connection: Connection,
  path: readonly string[],
): IndexedQuery<Where, Bound, Item> {
  const countPath = [...path, "count"];
  return {
    async find(where, options = {}) {
      const call = { kind: "read", path, query: pageOf(where, options), signal: options.signal } as const;
      const { ok: _, ...page } = await connection.call<QueryPage<Item> & { ok: true }>(call);
      return page;
    },

    async count(where, options = {}) {
      const query = selectionOf(where, options);
      const call = { kind: "read", path: countPath, query, signal: options.signal } as const;
      return (await connection.call<{ count: number }>(call)).count;
    },

    watch: (where, options = {}) => follow(connection, { path, query: pageOf(where, options) }, options),

    async *watchCount(where, options = {}) {
      const call = { path: countPath, query: selectionOf(where, {}) };
      for await (const { count } of follow<{ count: number }>(connection, call, options)) yield count;
    },
  };
}

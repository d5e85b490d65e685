/** The stores of a query. */
import type { LiveOptions } from "./live.js";
import { type Store, sharedStore } from "./store.js";
import { isObject } from "./values.js";

/** A query of a client, such as `desk.ticket.queries.inbox`. */
export interface WatchableQuery<Where, Options, Page> {
  watch(where: Where, options?: Options): AsyncIterable<Page>;
}

export interface CountableQuery<Where, Options> {
  watchCount(where: Where, options?: Options): AsyncIterable<number>;
}

/** A query's options, without those that the store sets itself. */
export type StoreOptions<Options> = Omit<Options, keyof LiveOptions>;

/** The same text for equal arguments, whatever the order of their keys. */
export function keyOf(...values: unknown[]): string {
  return JSON.stringify(values, (_, value: unknown) =>
    isObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value,
  );
}

/** A page of a query, now and whenever it changes. */
export function queryStore<Where, Options, Page>(
  query: WatchableQuery<Where, Options, Page>,
  where: NoInfer<Where>,
  options?: NoInfer<StoreOptions<Options>>,
): Store<Page> {
  return storeOf(query, keyOf("page", where, options ?? {}), (live) =>
    query.watch(where, { ...options, ...live } as Options),
  );
}

/** How many items match a query, now and whenever that changes. */
export function countStore<Where, Options>(
  query: CountableQuery<Where, Options>,
  where: NoInfer<Where>,
  options?: NoInfer<StoreOptions<Options>>,
): Store<number> {
  return storeOf(query, keyOf("count", where, options ?? {}), (live) =>
    query.watchCount(where, { ...options, ...live } as Options),
  );
}

function storeOf<Data>(query: object, key: string, watch: (live: LiveOptions) => AsyncIterable<Data>): Store<Data> {
  if (!("watchCount" in Object(query))) throw new TypeError("Expected a query, such as client.ticket.queries.inbox");
  return sharedStore<Data>(query, key, async ({ signal, onData, onConnect, onRetry }) => {
    for await (const data of watch({ signal, onConnect, onRetry })) onData(data);
  });
}

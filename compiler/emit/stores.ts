/** `live-stores.ts`, which any UI can subscribe to, and `react.ts`, which wraps it in hooks. */

import { AUTH } from "../ir/access.js";
import type { Spec, Value } from "../ir.js";
import { handledEvents } from "../versions.js";
import { arrayCode, type Code, js, literal, objectCode } from "./code.js";
import { HEADER } from "./header.js";
import type { Names } from "./names.js";
import { imports, printFile } from "./source-file.js";

const STORES = `
/**
 * An aggregate's live state, or null if it does not exist or there is no id. A write of the same client shows its effect
 * at once, and is taken back if it fails.
 */
export function aggregateStore<State>(
  type: TypeClient<State, unknown>,
  id: string | null | undefined,
): Store<State | null> {
  return stateStore(type, id, prediction);
}`;

/** A part of `auth.actor` as `actorFromToken` takes it. Undefined if it is computed, which only the server does. */
function actorPart(value: Value): Code | undefined {
  if (value.kind === "constant" && typeof value.value === "string") return literal(value.value);
  if (value.kind !== "path" || value.root !== AUTH) return undefined;
  const keys = value.steps.flatMap((step) => (step.kind === "field" ? [literal(step.name)] : []));
  return keys.length === value.steps.length ? arrayCode(keys) : undefined;
}

export function emitStores({ aggregates, auth }: Spec, names: Names): string {
  const reducers = aggregates
    .filter((aggregate) => !handledEvents(aggregate).some(({ wasm }) => wasm))
    .map((aggregate) => ({ type: aggregate.name, reduce: js`reduce${names.of(aggregate).stem}` }));
  const entries = arrayCode(reducers.map(({ type, reduce }) => js`[${type}, ${reduce}]`));
  const type = auth && actorPart(auth.actor.type);
  const id = auth && actorPart(auth.actor.id);
  const actorOf = type && id ? [js`actorOf: actorFromToken({ type: ${type}, id: ${id} })`] : [];
  const prediction = objectCode([js`reducers`, ...actorOf]);
  return printFile([
    ...imports(
      "./reducers.js",
      reducers.map(({ reduce }) => reduce.text),
    ),
    ...imports("./support/aggregate-stores.js", ["stateStore"], ["AnyReducer", "TypeClient"]),
    ...imports("./support/store.js", [], ["Store"]),
    ...imports("./support/token-actor.js", actorOf.length > 0 ? ["actorFromToken"] : []),
    '\nexport { eventsStore } from "./support/aggregate-stores.js";',
    'export { countStore, queryStore } from "./support/query-stores.js";',
    'export type { Live, Store } from "./support/store.js";',
    `\n${js`const reducers = new Map<string, AnyReducer>(${entries});`.text}`,
    js`const prediction = ${prediction};`.text,
    STORES,
  ]);
}

/** The same for every spec: the hooks take their types from their arguments. */
export const REACT = `${HEADER}
import { useMemo, useState, useSyncExternalStore } from "react";
import { aggregateStore, countStore, eventsStore, queryStore } from "./live-stores.js";
import type { TypeClient } from "./support/aggregate-stores.js";
import { type CountableQuery, keyOf, type StoreOptions, type WatchableQuery } from "./support/query-stores.js";
import { type Live, LOADING, type Store } from "./support/store.js";

export type { Live };

/** On the server and during hydration, a hook is loading. Nothing is fetched until its component has mounted. */
function useStore<Data>(store: Store<Data>): Live<Data> {
  return useSyncExternalStore(store.subscribe, store.get, () => LOADING);
}

/**
 * An aggregate's live state, or null if it does not exist or there is no id. A write of the same client shows its effect
 * at once, and is taken back if it fails.
 *
 * @example const { data, error, loading } = useAggregate(desk.ticket, id);
 */
export function useAggregate<State>(
  type: TypeClient<State, unknown>,
  id: string | null | undefined,
): Live<State | null> {
  return useStore(useMemo(() => aggregateStore(type, id), [type, id]));
}

/** An aggregate's stored events, oldest first, and each new one as it is stored. */
export function useEvents<Event>(
  type: TypeClient<unknown, Event>,
  id: string | null | undefined,
): Live<(Event & { stream_id: string })[]> {
  return useStore(useMemo(() => eventsStore(type, id), [type, id]));
}

export interface KeepPrevious {
  /** While the page for new arguments loads, go on giving the last page, marked as \`stale\`. */
  keepPrevious?: boolean | undefined;
}

/**
 * A live page of a query. The arguments are compared by value, so they can be written in place.
 *
 * @example const { data, error, loading } = useQuery(desk.ticket.queries.inbox, { org, status }, { limit: 20 });
 */
export function useQuery<Where, Options, Page>(
  query: WatchableQuery<Where, Options, Page>,
  where: NoInfer<Where>,
  options?: NoInfer<StoreOptions<Options>> & KeepPrevious,
): Live<Page> {
  const { keepPrevious, ...rest } = options ?? {};
  const key = keyOf(where, rest);
  // The key stands for \`where\` and \`rest\`.
  const live = useStore(useMemo(() => queryStore(query, where, rest as StoreOptions<Options>), [query, key]));

  const [last, setLast] = useState({ query, live });
  if (keepPrevious && !live.loading && last.live !== live) setLast({ query, live });
  const kept = keepPrevious && live.loading && last.query === query ? last.live.data : undefined;
  return useMemo(
    () => (kept === undefined ? live : { data: kept, error: undefined, loading: false, stale: true }),
    [live, kept],
  );
}

/** How many items match a query, now and whenever that changes. */
export function useCount<Where, Options>(
  query: CountableQuery<Where, Options>,
  where: NoInfer<Where>,
  options?: NoInfer<StoreOptions<Options>>,
): Live<number> {
  const key = keyOf(where, options);
  return useStore(useMemo(() => countStore(query, where, options), [query, key]));
}
`;

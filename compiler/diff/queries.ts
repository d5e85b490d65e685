/** Changes to queries. No stored event depends on one, but running apps do. */
import { type Change, change } from "./change.js";
import { canonical, memberOf, textsOf } from "./json.js";
import { diffRest, into, keysOf, type Pair } from "./pair.js";

const BUILT = "it answers 503 until its index is built";

/** Takes an aggregate type or a projection that the old spec has. */
export function diffQueries(owner: Pair, ownerName: string): Change[] {
  const queries = into(owner, "queries");
  return keysOf(queries).flatMap((key) => {
    const query = into(queries, key);
    const { old, now, pointer } = query;
    const name = `the query ${key} of ${ownerName}`;
    if (old === undefined) return [change("added", pointer, `${name} is new; ${BUILT}`)];
    if (now === undefined) return [change("query_changed", pointer, `${name} is gone, so apps that use it get 404`)];
    return [...diffIndex(query, name), ...diffRest(query, name, ["by", "order_by", "description"])];
  });
}

function diffIndex({ old, now, pointer }: Pair, name: string): Change[] {
  const fieldsOf = (query: unknown): string[] => textsOf(memberOf(query, "by"));
  const listed = (query: unknown): string => fieldsOf(query).join(" and ") || "no field";
  if (canonical(fieldsOf(old).sort()) !== canonical(fieldsOf(now).sort())) {
    const message = `${name} now goes by ${listed(now)}, so apps that give ${listed(old)} are refused; ${BUILT}`;
    return [change("query_changed", pointer, message)];
  }
  const orderOf = (query: unknown): unknown => memberOf(query, "order_by") ?? "id";
  if (memberOf(old, "order_by") !== memberOf(now, "order_by")) {
    const message = `${name} is now ordered by ${orderOf(now)}, and apps may expect ${orderOf(old)}; ${BUILT}`;
    return [change("query_changed", pointer, message)];
  }
  if (canonical(fieldsOf(old)) === canonical(fieldsOf(now))) return [];
  return [change("changed", pointer, `${name} lists its fields in another order; ${BUILT}`)];
}

/** Reports the queries of projections one by one, and any other change to `projections` as a whole. */
export function diffProjections(spec: Pair): Change[] {
  const projections = into(spec, "projections");
  const each = keysOf(projections).map((name) => ({ name, pair: into(projections, name) }));
  const changed = each.filter(({ name, pair }) => diffRest(pair, name, ["queries"]).length > 0);
  const message = `the spec: "projections" changed (${changed.map(({ name }) => name).join(", ")})`;
  return [
    ...(changed.length > 0 ? [change("changed", projections.pointer, message)] : []),
    ...each.flatMap(({ name, pair }) => (pair.old === undefined ? [] : diffQueries(pair, `the projection ${name}`))),
  ];
}

/** From what a caller asks of a query to the buckets and the range of positions to read. */
import { ApiError, quote } from "../../base/errors.js";
import { isJsonObject } from "../../base/json.js";
import type { QueryField } from "../../contract/module.js";
import { bucketOf, bucketsOf, compareKeys, isScalar, matchKey, type Scalar, sortKey } from "./keys.js";
import type { Query } from "./query.js";

/** Each bucket costs a read of the store. */
const MAX_BUCKETS = 100;

/** One value for each `by` field of a query, or a list that means any of these. */
export type Where = Readonly<Record<string, Scalar | readonly Scalar[]>>;

/** Positions in a bucket. Both bounds are exclusive. */
export interface Range {
  readonly after?: string | undefined;
  readonly before?: string | undefined;
}

export interface Selection extends Range {
  readonly buckets: ReadonlySet<string>;
  /** The indexes, in `by`, of the fields that were given several values. */
  readonly listed: readonly number[];
}

const refuse = (path: string, message: string): ApiError => new ApiError("invalid_request", message, { path });

const KIND_NAMES = { string: "text", number: "a number", boolean: "a boolean" } as const;

/** A value of the wrong kind would match nothing, and look like an empty list. */
function checkValue(value: unknown, { kinds }: QueryField, path: string): Scalar {
  if (value === null || (isScalar(value) && kinds.some((kind) => kind === typeof value))) return value;
  throw refuse(
    path,
    `'${path}' must be ${kinds.map((kind) => KIND_NAMES[kind]).join(", ")} or null, not ${quote(value)}`,
  );
}

export function checkWhere({ name, compiled: { by } }: Query, given: unknown): Where {
  if (!isJsonObject(given)) throw refuse("where", `'where' must be a JSON object, not ${quote(given)}`);
  const names = by.map((field) => field.name);
  const takes = `The query ${quote(name)} goes by ${names.map(quote).join(" and ") || "no field"}`;
  const unknown = Object.keys(given).find((key) => !names.includes(key));
  if (unknown !== undefined) throw refuse(`where.${unknown}`, `${takes}, and cannot filter by ${quote(unknown)}`);
  for (const field of by) {
    const path = `where.${field.name}`;
    if (!Object.hasOwn(given, field.name)) throw refuse(path, `${takes}, and 'where' lacks ${quote(field.name)}`);
    for (const value of [given[field.name]].flat()) checkValue(value, field, path);
  }
  return given as Where;
}

export function select(
  query: Query,
  where: Where,
  bounds: { readonly from?: unknown; readonly to?: unknown },
): Selection {
  const { by, orderBy } = query.compiled;
  const keys = by.map(({ name }) => [...new Set([where[name] ?? null].flat().map(matchKey))]);
  const combinations = keys.reduce((product, { length }) => product * length, 1);
  if (combinations > MAX_BUCKETS)
    throw refuse("where", `The lists in 'where' make ${combinations} combinations, and the limit is ${MAX_BUCKETS}`);

  function bound(name: "from" | "to"): string | undefined {
    if (bounds[name] === undefined) return undefined;
    if (!orderBy) throw refuse(name, `The query ${quote(query.name)} has no order_by, so it takes no '${name}'`);
    return sortKey(checkValue(bounds[name], orderBy, name));
  }
  const to = bound("to");
  return {
    buckets: new Set(combinations === 0 ? [] : bucketsOf(query.index, keys)),
    listed: keys.flatMap(({ length }, field) => (length > 1 ? [field] : [])),
    // A position is a sort key, a tab and an id. So it lies above the bare key, and below the key with a line feed.
    after: bound("from"),
    before: to === undefined ? undefined : `${to}\n`,
  };
}

export const cursorOf = (position: string): string => Buffer.from(position).toString("base64url");

/** The part of a selection that follows a page's cursor. */
export function pastCursor(selection: Selection, cursor: string, descending: boolean): Selection {
  const position = Buffer.from(cursor, "base64url").toString();
  if (cursorOf(position) !== cursor || !/^[0-4][^\t\0]*\t[^\t\0]+$/.test(position))
    throw refuse("cursor", `'cursor' must be the cursor of an earlier page, not ${quote(cursor)}`);
  const { after, before } = selection;
  if (descending)
    return before !== undefined && compareKeys(before, position) < 0 ? selection : { ...selection, before: position };
  return after !== undefined && compareKeys(after, position) > 0 ? selection : { ...selection, after: position };
}

/** The position that an item with these entries has in the selection, if it is in it. */
export function positionIn({ buckets, after, before }: Selection, entries: readonly string[]): string | undefined {
  const entry = entries.find((each) => buckets.has(bucketOf(each)));
  const position = entry?.slice(bucketOf(entry).length + 1);
  if (position === undefined) return undefined;
  if (after !== undefined && compareKeys(position, after) <= 0) return undefined;
  return before === undefined || compareKeys(position, before) < 0 ? position : undefined;
}

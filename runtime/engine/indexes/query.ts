/** A query's index: which entries an item has in it, and the counts that are kept beside them. */
import type { CompiledQuery, State } from "../../contract/module.js";
import { derived } from "../collections.js";
import type { Journal } from "../feed/journal.js";
import { entryOf, replaceEntries } from "./entries.js";
import { bucketOf, bucketsOf, digestOf, INDEX_NAME_LENGTH, isScalar, matchKey, sortKey, tagOf } from "./keys.js";

/** The entries of every query, on aggregate types and on projections. See `keys.ts`. */
export const ENTRIES = "query_entries";
/** By bucket: how many entries it has. And under `severalKey`, how many items have several values in a field. */
export const COUNTS = "query_counts";

export const indexCollections = derived(ENTRIES, COUNTS);

/** The most entries that the arrays of one item may give it in one query. */
export const MAX_ENTRIES = 10_000;

export interface Query {
  readonly name: string;
  readonly compiled: CompiledQuery;
  /** Starts each of its entries. It depends only on the fields, so a changed handler leaves unchanged entries in place. */
  readonly index: string;
  /** The name of its build. */
  readonly build: string;
  /** Changes whenever the same events could give other entries. */
  readonly version: string;
}

export type Queries = ReadonlyMap<string, Query>;

/** An aggregate type or a projection, as it is compiled. */
interface Owner {
  readonly version: string;
  readonly queries?: ReadonlyMap<string, CompiledQuery>;
}

const NONE: Queries = new Map();
const known = new WeakMap<Owner, Queries>();

/** `follower` keeps the indexes of a type and a projection of the same name apart. */
export function queriesOf(follower: string, ownerName: string, owner: Owner | undefined): Queries {
  if (!owner?.queries) return NONE;
  let queries = known.get(owner);
  if (queries) return queries;
  queries = new Map(
    Array.from(owner.queries, ([name, compiled]) => {
      const definition = [follower, ownerName, name, compiled.by.map((field) => field.name), compiled.orderBy?.name];
      const index = digestOf(JSON.stringify(definition), INDEX_NAME_LENGTH);
      return [name, { name, compiled, index, build: `${ownerName}/${name}`, version: `${index} ${owner.version}` }];
    }),
  );
  known.set(owner, queries);
  return queries;
}

/** The aggregate type or the projection that a query's build belongs to. Their names hold no "/". */
export const ownerOfBuild = (build: string): string => build.split("/", 1)[0] ?? "";

export type Omission = "replay_failed" | "too_many_entries";

/** An item that a query has to leave out has an entry in this bucket, so that the query's status can name it. */
export const omittedBucket = ({ index }: Query): string => `${index}!`;

export const omittedEntry = (query: Query, id: string, reason: Omission): string =>
  entryOf(omittedBucket(query), `${reason}\t${id}`);

/** A missing field is null. An array matches by each of its elements, and an object matches nothing. */
function matchKeysOf(value: unknown): string[] {
  if (Array.isArray(value)) return [...new Set(value.filter(isScalar).map(matchKey))];
  const given = value ?? null;
  return isScalar(given) ? [matchKey(given)] : [];
}

/** A shortcut for the usual item, whose `by` fields hold no array or object. This runs after every write. */
function onlyBucketOf({ index, compiled }: Query, values: readonly unknown[]): string | undefined {
  let bucket = index;
  for (let field = 0; field < compiled.by.length; field++) {
    const value = values[field] ?? null;
    if (!isScalar(value)) return undefined;
    bucket += `\t${matchKey(value)}`;
  }
  return bucket;
}

/** The entries of a state or a row, in all of these queries. Those of one query are next to each other. */
export function entriesOf(queries: Queries, id: string, item: State): string[] {
  const entries: string[] = [];
  for (const query of queries.values()) {
    const { by, values } = query.compiled;
    const found = values(item);
    const order = found[by.length];
    const position = `${sortKey(isScalar(order) ? order : null)}\t${id}`;
    const bucket = onlyBucketOf(query, found);
    if (bucket !== undefined) {
      entries.push(entryOf(bucket, position));
      continue;
    }
    const keys = by.map((_, index) => matchKeysOf(found[index]));
    if (keys.some(({ length }) => length === 0)) continue;
    if (keys.reduce((product, { length }) => product * length, 1) > MAX_ENTRIES)
      entries.push(omittedEntry(query, id, "too_many_entries"));
    else for (const each of bucketsOf(query.index, keys)) entries.push(entryOf(each, position));
  }
  return entries;
}

/** While this count is zero, no item is in two buckets that differ in the field, so their counts can be added. */
export const severalKey = (index: string, field: number): string => `${index}#${field}`;

/** The `severalKey` of each field in which an item with these entries has more than one value. */
function severalKeysOf(entries: readonly string[]): Set<string> {
  const keys = new Set<string>();
  for (let at = 1; at < entries.length; at++) {
    const entry = entries[at] ?? "";
    const previous = entries[at - 1] ?? "";
    const index = entry.slice(0, INDEX_NAME_LENGTH);
    if (!previous.startsWith(index)) continue;
    const others = previous.split("\t");
    for (const [part, key] of entry.split("\t").entries())
      if (key !== others[part]) keys.add(severalKey(index, part - 1));
  }
  return keys;
}

/** Call it for every change to an item, also one that leaves its entries as they are: live pages must hear of it. */
export function reindex(
  journal: Journal,
  { owner, id }: { readonly owner: string; readonly id: string },
  before: readonly string[],
  after: readonly string[],
): void {
  const count = (key: string, add: number): void => journal.add({ collection: COUNTS, key, add });
  const tags = after.map((entry) => tagOf(bucketOf(entry)));
  replaceEntries(journal, ENTRIES, before, after, (entry, amount) => {
    const bucket = bucketOf(entry);
    count(bucket, amount);
    if (amount < 0) tags.push(tagOf(bucket));
  });
  for (const key of severalKeysOf(before)) count(key, -1);
  for (const key of severalKeysOf(after)) count(key, 1);
  journal.note({ owner, id, tags });
}

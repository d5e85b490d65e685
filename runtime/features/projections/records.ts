/** What projections store. The parts of a key are joined by tabs, which no name or id holds. */
import { ApiError, quote } from "../../base/errors.js";
import type { CompiledModule, CompiledProjection } from "../../contract/module.js";
import type { Definitions } from "../../engine/feed/builds.js";
import { type Queries, queriesOf } from "../../engine/indexes/query.js";
import { withPrefix } from "../../store/records.js";
import type { Space, StoredRecord } from "../../store/store.js";

export const FOLLOWER = "projections";

const NONE: ReadonlyMap<string, CompiledProjection> = new Map();

export const projectionsOf = (module: CompiledModule): ReadonlyMap<string, CompiledProjection> =>
  module.projections ?? NONE;

export function projectionOf(module: CompiledModule, name: string): CompiledProjection {
  const projection = projectionsOf(module).get(name);
  if (!projection) throw new ApiError("not_found", `There is no projection ${quote(name)}`);
  return projection;
}

export const queriesOfProjection = (module: CompiledModule, name: string): Queries =>
  queriesOf(FOLLOWER, name, projectionsOf(module).get(name));

/** What the follower builds: the rows of each projection, and the index of each of their queries. */
export function buildsOf(module: CompiledModule): Definitions {
  const projections = projectionsOf(module);
  const queries = [...projections.keys()].flatMap((name) => [...queriesOfProjection(module, name).values()]);
  return new Map<string, { version: string }>([
    ...projections,
    ...queries.map((query) => [query.build, query] as const),
  ]);
}

/** By number: the keys of the rows that one of the follower's commits changed. */
export const JOURNAL = "projection_journal";
/** `projection, id`: a row. */
export const ROWS = "projection_rows";
/** `stream, projection, id`: the row depends on this stream, even if the stream is empty. */
export const READERS = "projection_readers";
/** `projection, source, id, member`: the member's state names the row's id. Under an empty id: all the ids that it names. */
export const MEMBERS = "projection_members";
/** `projection, id`: why the row could not be computed. */
export const FAILURES = "projection_failures";
/** `stream`: how far the many readers of a changed stream have been refreshed. */
export const BACKLOG = "projection_backlog";

export const PAGE_SIZE = 200;

export const keyOf = (...parts: readonly string[]): string => parts.join("\t");

/** A page of the records whose keys start with these parts. The returned keys have that prefix removed. */
export async function pageUnder(
  space: Space,
  collection: string,
  parts: readonly string[],
  after = "",
  limit = PAGE_SIZE,
): Promise<StoredRecord[]> {
  const prefix = keyOf(...parts, "");
  const page = await space.records(collection, { ...withPrefix(prefix), after: prefix + after, limit });
  return page.map(({ key, value }) => ({ key: key.slice(prefix.length), value }));
}

export async function* pagesUnder(
  space: Space,
  collection: string,
  parts: readonly string[],
): AsyncGenerator<StoredRecord[], void> {
  for (let after: string | undefined; ; await new Promise(setImmediate)) {
    const page = await pageUnder(space, collection, parts, after);
    if (page.length > 0) yield page;
    if (page.length < PAGE_SIZE) return;
    after = page.at(-1)?.key;
  }
}

export interface Row {
  /** The version of the projection that computed it. */
  readonly version: string;
  /** When its content last changed, in Unix seconds. */
  readonly at: number;
  /** The streams that it was computed from, besides its own and the members of queries, joined by tabs. */
  readonly streams: string;
  /** Empty if it failed. */
  readonly json: string;
  /** Its entries in the indexes of the projection's queries. */
  readonly entries: readonly string[];
}

export const encodeRow = ({ version, at, streams, json, entries }: Row): string =>
  [version, at, streams, json, ...entries].join("\n");

export function decodeRow(text: string): Row {
  const [version = "", at, streams = "", json = "", ...entries] = text.split("\n");
  return { version, at: Number(at), streams, json, entries };
}

export async function loadRow(space: Space, key: string): Promise<Row | undefined> {
  const text = await space.record(ROWS, key);
  return text === undefined ? undefined : decodeRow(text);
}

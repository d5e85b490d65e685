import { type Awaitable, andThen } from "../../base/awaitable.js";
import { ApiError } from "../../base/errors.js";
import type { CompiledProjection } from "../../contract/module.js";
import { decideRow } from "../../engine/access/reads.js";
import { allows, type EndUser } from "../../engine/access/rules.js";
import { type Environment, nowIn } from "../../engine/environment.js";
import { Builds, isComplete } from "../../engine/feed/builds.js";
import type { Followers } from "../../engine/feed/followers.js";
import { catchUp } from "../../engine/indexes/listing.js";
import { computeRow } from "./compute.js";
import { listingOf } from "./listing.js";
import { currentCandidates } from "./members.js";
import { FOLLOWER, keyOf, type Row } from "./records.js";
import { RowCache } from "./row-cache.js";
import { States } from "./states.js";

type Answer = Pick<Row, "json" | "at">;

export type RowReader = typeof cachedRow;

export async function freshRow(
  environment: Environment,
  name: string,
  projection: CompiledProjection,
  id: string,
): Promise<Answer> {
  const states = new States(environment, environment.module);
  const candidates = currentCandidates(environment, name, projection, id);
  const { json, failure } = await computeRow(projection, id, states, candidates);
  if (failure) throw failure;
  if (json === undefined) throw new ApiError("aggregate_not_found", "Aggregate not found");
  return { json, at: Math.floor(nowIn(environment) / 1000) };
}

/** Reads a stored row. One that is missing, has failed or is from an earlier definition is computed on the spot. */
export function cachedRow(
  environment: Environment,
  name: string,
  projection: CompiledProjection,
  id: string,
): Awaitable<Answer> {
  return andThen(
    RowCache.of(environment).get(environment, keyOf(name, id)),
    (row): Awaitable<Answer> =>
      row?.json && row.version === projection.version ? row : freshRow(environment, name, projection, id),
  );
}

/** A reader waits this long for the follower. After that it is quicker to compute the row. */
const MAX_WAIT_MS = 250;

/** Reads a row that shows every acknowledged write. It is the stored one, unless the follower is far behind. */
export async function currentRow(followers: Followers, ...asked: Parameters<RowReader>): Promise<Answer> {
  const [environment, name, projection] = asked;
  const [build, isCurrent] = await Promise.all([
    Builds.one(environment.space, FOLLOWER, name),
    catchUp(listingOf(environment, name), followers, MAX_WAIT_MS),
  ]);
  return (isCurrent && isComplete(build, projection.version) ? cachedRow : freshRow)(...asked);
}

/** A row that an end user may not read is answered as one that does not exist. */
export async function rowFor(user: EndUser, read: RowReader, ...asked: Parameters<RowReader>): Promise<Answer> {
  const [environment, name, , id] = asked;
  const hasRule = environment.module.access?.projections.get(name)?.read !== undefined;
  const row = hasRule ? await read(...asked) : undefined;
  if (allows(user, await decideRow(environment, user, name, id, row && JSON.parse(row.json))) && row) return row;
  throw new ApiError("aggregate_not_found", "Aggregate not found");
}

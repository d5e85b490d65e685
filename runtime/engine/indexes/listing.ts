/** What queries stand on, and how a reader makes sure that their index shows every acknowledged write. */
import { setTimeout } from "node:timers/promises";
import { ApiError, quote } from "../../base/errors.js";
import type { Environment } from "../environment.js";
import { Builds, isComplete } from "../feed/builds.js";
import type { Followers } from "../feed/followers.js";
import type { Queries, Query } from "./query.js";

/** An item as a page gives it, and the entries that this very JSON has. */
export interface Item {
  readonly json: string;
  readonly entries: readonly string[];
}

/** The aggregates of a type, or the rows of a projection, under one spec. */
export interface Listing {
  readonly environment: Environment;
  /** The aggregate type or the projection. */
  readonly owner: string;
  readonly kind: "types" | "projections";
  readonly queries: Queries;
  /** The follower that keeps its indexes, and the collection of that follower's journal. */
  readonly follower: string;
  readonly journal: string;
  /** A build of the same follower that makes the items themselves. */
  readonly itemBuild?: { readonly build: string; readonly version: string };
  load(id: string): Promise<Item | undefined>;
  /** Whether the follower has put off work for an event up to this position, although it has passed the event. */
  hasPutOff?(position: number): Promise<boolean>;
}

/** How long a reader waits for the follower, and for a build. A small index is built well within that. */
const MAX_LAG_MS = 3000;
const MAX_BUILD_MS = 1000;

/** The index cannot answer yet. */
export class NotReady extends ApiError {
  constructor(message: string, details: { reason: "building" | "lagging" } & Record<string, unknown>) {
    super("unavailable", message, { details });
  }
}

/** Returns the error to answer with, if the query's index is not completely built. */
export async function buildFault(listing: Listing, query: Query): Promise<NotReady | undefined> {
  const { environment, follower, itemBuild, owner } = listing;
  const needed = itemBuild ? [itemBuild, query] : [query];
  const builds = await Promise.all(needed.map(({ build }) => Builds.one(environment.space, follower, build)));
  for (const [index, { version }] of needed.entries()) {
    const build = builds[index];
    if (isComplete(build, version)) continue;
    const processed = build?.version === version ? build.processed : 0;
    const message = `The index of the query ${quote(query.name)} of ${owner} is being built. Try again soon.`;
    return new NotReady(message, { reason: "building", processed });
  }
  return undefined;
}

/** Waits until the follower has applied every write that was acknowledged before the call, or `waitMs` have passed. */
export async function catchUp(listing: Listing, followers: Followers, waitMs: number): Promise<boolean> {
  const { environment, follower } = listing;
  const deadline = performance.now() + waitMs;
  let end = Infinity;
  for (let pass: Promise<void> | undefined; ; ) {
    const [position, handled] = await Promise.all([
      environment.space.position(),
      followers.handled(environment, follower),
    ]);
    // Later writes are not waited for. But a failover can make the feed shorter.
    end = Math.min(end, position);
    if (handled >= end && !(await listing.hasPutOff?.(end))) return true;
    if (performance.now() > deadline) return false;
    followers.hurry(environment, follower);
    // The next pass is asked for before the next look, so that one which ends in between is not missed.
    await pass;
    pass = followers.nextPass(environment, follower);
  }
}

async function awaitBuild(listing: Listing, query: Query, followers: Followers): Promise<void> {
  const deadline = performance.now() + MAX_BUILD_MS;
  for (let pauseMs = 2; ; pauseMs = Math.min(2 * pauseMs, 250)) {
    const fault = await buildFault(listing, query);
    if (!fault) return;
    if (performance.now() > deadline) throw fault;
    // An idle follower would notice a new spec only within a second.
    followers.wake(listing.environment, listing.follower);
    await setTimeout(pauseMs);
  }
}

/** Resolves once the query's index shows every write that was acknowledged before the call, or throws `NotReady`. */
export async function awaitIndex(listing: Listing, query: Query, followers: Followers): Promise<void> {
  const [isCurrent] = await Promise.all([
    catchUp(listing, followers, MAX_LAG_MS),
    awaitBuild(listing, query, followers),
  ]);
  if (isCurrent) return;
  const message = `The index of the query ${quote(query.name)} of ${listing.owner} lags behind the writes. Try again soon.`;
  throw new NotReady(message, { reason: "lagging" });
}

/** Call it after reading an index: a new spec on another node may have begun to change it meanwhile. */
export async function assertStillBuilt(listing: Listing, query: Query): Promise<void> {
  const fault = await buildFault(listing, query);
  if (fault) throw fault;
}

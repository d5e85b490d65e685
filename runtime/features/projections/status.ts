import type { Environment } from "../../engine/environment.js";
import { Builds, isComplete } from "../../engine/feed/builds.js";
import { type QueryStatus, statusOfQueries } from "../../engine/indexes/status.js";
import { listingOf } from "./listing.js";
import { stageNames } from "./rebuild.js";
import { FAILURES, FOLLOWER, pageUnder, projectionsOf } from "./records.js";

const MAX_FAILURES = 100;

export interface Status {
  readonly status: "ready" | "building";
  readonly progress?: { readonly stage: string | undefined; readonly processed: number };
  readonly failures: readonly { readonly id: string; readonly error: string }[];
  /** Absent if the projection has none. */
  readonly queries?: readonly QueryStatus[];
}

/** The status is read from the store, so every node reports the same. */
export async function statusOf(environment: Environment, name: string): Promise<Status> {
  const { space, module } = environment;
  const projection = projectionsOf(module).get(name);
  const build = await Builds.one(space, FOLLOWER, name);
  const failed = await pageUnder(space, FAILURES, [name], "", MAX_FAILURES);
  const failures = failed.map(({ key, value }) => ({ id: key, error: value }));
  const queries = projection?.queries && { queries: await statusOfQueries(listingOf(environment, name)) };
  if (!projection || isComplete(build, projection.version)) return { status: "ready", failures, ...queries };
  const begun = build?.version === projection.version ? build : undefined;
  const progress = { stage: stageNames(projection)[begun?.stage ?? 0], processed: begun?.processed ?? 0 };
  return { status: "building", progress, failures, ...queries };
}

import { readBucket } from "./entries.js";
import { buildFault, type Listing } from "./listing.js";
import { ENTRIES, MAX_ENTRIES, type Omission, omittedBucket } from "./query.js";

const MAX_FAILURES = 100;

const REASONS: Readonly<Record<Omission, string>> = {
  replay_failed: "The spec cannot replay it. Read it to see why.",
  too_many_entries: `Its arrays would give it more than ${MAX_ENTRIES} entries in the index.`,
};

export interface QueryStatus {
  readonly name: string;
  readonly status: "ready" | "building";
  readonly progress?: { readonly processed: number };
  /** Items that the query leaves out. */
  readonly failures: readonly { readonly id: string; readonly error: string }[];
}

/** The status is read from the store, so every node reports the same. */
export function statusOfQueries(listing: Listing): Promise<QueryStatus[]> {
  const statuses = Array.from(listing.queries.values(), async (query): Promise<QueryStatus> => {
    const { name } = query;
    const omitted = await readBucket(listing.environment.space, ENTRIES, omittedBucket(query), { limit: MAX_FAILURES });
    const failures = omitted.map((position) => {
      const [reason, id = ""] = position.split("\t");
      return { id, error: REASONS[reason as Omission] };
    });
    const fault = await buildFault(listing, query);
    if (!fault) return { name, status: "ready", failures };
    return { name, status: "building", progress: { processed: Number(fault.extras.details?.processed) }, failures };
  });
  return Promise.all(statuses);
}

/** Erases the claims of unique constraints, since the hash of a value such as an e-mail address can be found by guessing. */
import { randomUUID } from "node:crypto";
import { recordPages } from "../store/records.js";
import { type RecordChange, type StoredRecord, splitStream } from "../store/store.js";
import { type ErasureScope, personal } from "./collections.js";
import type { Environment } from "./environment.js";
import { transact } from "./transact.js";
import { CLAIMS, indexOfClaim, LAST_ERASURE } from "./unique.js";

const invalidateBuilds = (): RecordChange => ({ ...LAST_ERASURE, value: randomUUID() });

/**
 * An aggregate may have been created again since it was erased, so in the index in use its present state decides. In
 * any other index the claim always goes: this node may not know the constraints that made it.
 */
function dropIfStale(environment: Environment, { key, value: stream }: StoredRecord): Promise<unknown> {
  const [type, id] = splitStream(stream);
  const isGone = async (): Promise<true | undefined> =>
    (await environment.space.record(CLAIMS, key)) === stream ? undefined : true;
  return transact<unknown>(
    environment,
    (transaction) => {
      const isInUse = indexOfClaim(key) === environment.uniqueIndexes[type];
      if (isInUse && transaction.open(type, id).claims?.has(key)) return;
      transaction.records.push({ collection: CLAIMS, key, expect: stream, value: null });
      if (isInUse) return;
      transaction.records.push(invalidateBuilds());
      // A deploy that has passed its last check can no longer be stopped. The fence waits until its index is in use.
      if (!environment.exclusive) transaction.records.push(environment.fence);
    },
    { limit: Infinity, outcomeElsewhere: isGone },
  );
}

/** A restore, which has no environment yet, builds the indexes anew. */
export async function eraseClaims({ space, environment, erased }: ErasureScope): Promise<void> {
  if (!environment) return;
  // A deploy may have read a state before it was erased, and not have claimed its values yet.
  await space.commit({ appends: [], records: [invalidateBuilds()] });
  for await (const page of recordPages(space, CLAIMS))
    await Promise.all(page.filter(({ value }) => erased.has(value)).map((claim) => dropIfStale(environment, claim)));
}

export const claimCollections = personal([CLAIMS], eraseClaims);

/**
 * Unique constraints. An aggregate claims its values in a record, in the commit that gives it those values, and that
 * commit expects the record to be free. A claim counts only while its holder's state still has the values, so one that
 * was left behind, as by an erasure, is simply taken over.
 */
import { ApiError } from "../base/errors.js";
import { isJsonObject } from "../base/json.js";
import type { CompiledAggregate, State } from "../contract/module.js";
import type { RecordChange, Space } from "../store/store.js";
import { sha256 } from "./chain.js";
import { FENCE } from "./fence.js";

/** From `<index>/<hash of a constraint's name and values>` to the stream that holds them. */
export const CLAIMS = "unique_claims";

/** What the key of every claim in an index starts with. */
export const prefixOfIndex = (index: string): string => `${index}/`;

export const indexOfClaim = (key: string): string => key.slice(0, key.indexOf("/"));

/**
 * An erasure changes this record to invalidate every index that a deploy is still building. That deploy can then add no
 * claim, and starts again.
 */
export const LAST_ERASURE = { collection: FENCE.collection, key: "claims_erased" } as const;

/** From a claim's key to the name of its constraint. */
export type Claims = ReadonlyMap<string, string>;

/** Equal values give equal text, whatever the order of their keys. */
function sortKeys(_: string, value: unknown): unknown {
  return isJsonObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
}

/** A deploy that could change a type's values builds a new index, and `index` names the one in use. */
export function claimsOf({ unique }: CompiledAggregate, index: string, state: State): Claims {
  const claims = new Map<string, string>();
  for (const [name, constraint] of unique ?? []) {
    const values = constraint.values(state);
    if (values.some((value) => value === undefined || value === null)) continue;
    claims.set(prefixOfIndex(index) + sha256(JSON.stringify([name, values], sortKeys)).slice(0, 32), name);
  }
  return claims;
}

/** An aggregate of a type with constraints, as a transaction found it and as it leaves it. */
export interface Claimant {
  readonly type: string;
  readonly stream: string;
  readonly aggregate: CompiledAggregate;
  readonly before: Claims;
  readonly after: Claims;
}

/** The stored claims that a transaction has read after a failed commit. Null stands for one that is free. */
export type KnownHolders = Map<string, string | null>;

/** The error does not name the holder, which the caller may not be allowed to see. */
function notUnique({ type, aggregate }: Claimant, constraint: string): ApiError {
  const fields = aggregate.unique?.get(constraint)?.fields ?? [];
  return new ApiError("not_unique", `Another ${type} has the same ${fields.join(" and ")}`, {
    details: { constraint, fields },
  });
}

/** `claimants` must include every known holder. It throws if two of them would have the same values. */
export function claimChanges(claimants: readonly Claimant[], known: KnownHolders): RecordChange[] {
  const changes = new Map<string, RecordChange>();
  for (const { stream, before, after } of claimants) {
    for (const key of before.keys()) {
      const holder = known.has(key) ? known.get(key) : stream;
      if (!after.has(key) && holder === stream)
        changes.set(key, { collection: CLAIMS, key, expect: stream, value: null });
    }
  }
  const holders = new Map<string, number>();
  for (const { after } of claimants) for (const key of after.keys()) holders.set(key, (holders.get(key) ?? 0) + 1);
  for (const claimant of claimants) {
    for (const [key, constraint] of claimant.after) {
      if (claimant.before.has(key)) continue;
      if (holders.get(key) !== 1) throw notUnique(claimant, constraint);
      const expect = changes.get(key)?.expect ?? known.get(key) ?? null;
      changes.set(key, { collection: CLAIMS, key, expect, value: claimant.stream });
    }
  }
  return [...changes.values()];
}

export async function learnHolders(space: Space, changes: readonly RecordChange[], known: KnownHolders): Promise<void> {
  await Promise.all(changes.map(async ({ key }) => known.set(key, (await space.record(CLAIMS, key)) ?? null)));
}

/**
 * Builds the claims of unique constraints for a new spec. They go under new names, beside those that the running spec
 * uses, and the deployment says which are in use.
 */
import { randomBytes } from "node:crypto";
import { ApiError } from "../base/errors.js";
import type { CompiledAggregate, State } from "../contract/module.js";
import { aggregateOf } from "../engine/ids.js";
import { replay } from "../engine/replay.js";
import { CLAIMS, type Claims, claimsOf, indexOfClaim, LAST_ERASURE, prefixOfIndex } from "../engine/unique.js";
import { recordPages, withPrefix } from "../store/records.js";
import { type RecordChange, type Space, splitStream } from "../store/store.js";
import type { Timeline } from "../store/timeline.js";
import type { DeployCheck } from "./review/deploy-check.js";

/** Beyond this many, duplicates are only counted. */
const MAX_KEPT = 1000;
const MAX_EXAMPLES = 5;

/** By aggregate type. A name starts with the version of the deploy that built the index. */
export type IndexNames = Readonly<Record<string, string>>;

interface Duplicate {
  readonly constraint: string;
  readonly keys: readonly [string, string];
}

/** What decides a type's claims. */
const basisOf = (aggregate: CompiledAggregate | undefined): string =>
  JSON.stringify([aggregate?.version, Array.from(aggregate?.unique ?? [], ([name, { fields }]) => [name, fields])]);

const lastErasureIn = async (space: Space): Promise<string | null> =>
  (await space.record(LAST_ERASURE.collection, LAST_ERASURE.key)) ?? null;

export class UniqueIndexes {
  /** For the new deployment. */
  readonly names: IndexNames;
  readonly #deploy: DeployCheck;
  readonly #building = new Map<string, string>();
  /**
   * Streams whose values were already claimed by another stream when they were added. Either may have changed since.
   */
  readonly #contested = new Set<string>();
  #notKept = 0;
  /** The value of `LAST_ERASURE` from before any state was read. */
  readonly #lastErasure: string | null;

  /** Decides which of the indexes in use can stay, and names the new ones. */
  static async plan(deploy: DeployCheck, inUse: IndexNames, version: number): Promise<UniqueIndexes> {
    return new UniqueIndexes(deploy, inUse, version, await lastErasureIn(deploy.space));
  }

  private constructor(deploy: DeployCheck, inUse: IndexNames, version: number, lastErasure: string | null) {
    this.#deploy = deploy;
    this.#lastErasure = lastErasure;
    const names = new Map(Object.entries(inUse).filter(([type]) => deploy.next.aggregates.get(type)?.unique?.size));
    for (const [type, next] of deploy.next.aggregates) {
      if (!next.unique?.size || (names.has(type) && basisOf(deploy.current?.aggregates.get(type)) === basisOf(next)))
        continue;
      this.#building.set(type, `${version}-${randomBytes(4).toString("hex")}`);
    }
    this.names = Object.fromEntries([...names, ...this.#building]);
  }

  /** Fails a commit if an erasure has invalidated the new indexes. */
  get intact(): RecordChange[] {
    return this.#building.size > 0 ? [{ ...LAST_ERASURE, expect: this.#lastErasure }] : [];
  }

  async isIntact(): Promise<boolean> {
    return this.#building.size === 0 || (await lastErasureIn(this.#deploy.space)) === this.#lastErasure;
  }

  isBuilding(type: string): boolean {
    return this.#building.has(type);
  }

  /** Claims the values of a stream's present state. It may be called again when the stream has changed. */
  async add(stream: string, state: State): Promise<void> {
    if (!(await this.#claim(stream, this.#claimsOf(stream, state)))) return;
    if (this.#contested.size < MAX_KEPT) this.#contested.add(stream);
    else this.#notKept++;
  }

  /** Looks at the contested streams once more, and throws if two still have the same values. */
  async refuseDuplicates(): Promise<void> {
    const duplicates: Duplicate[] = [];
    for (const stream of this.#contested) {
      const duplicate = await this.#claim(stream, await this.#storedClaims(stream));
      if (duplicate) duplicates.push(duplicate);
    }
    const count = duplicates.length + this.#notKept;
    if (count === 0) return;
    const examples = duplicates.slice(0, MAX_EXAMPLES);
    const listed = examples.map(({ constraint, keys }) => `${keys.join(" and ")} (${constraint})`).join(", ");
    const message = `The stored history breaks "unique": ${count} ${count === 1 ? "aggregate has" : "aggregates have"} the values of another, such as ${listed}`;
    throw new ApiError("incompatible_spec", message, { details: { rule: "unique", count, examples } });
  }

  /** Deletes the indexes that were built, for a deploy that failed. */
  async discard(): Promise<void> {
    for (const name of this.#building.values()) await deleteIndex(this.#deploy.space, name);
  }

  /**
   * Deletes the other indexes that deploys up to this version have built. A later deploy may be under way. It deletes
   * nothing once the space has left `timeline`: a failover may have undone this deploy, and put an old index back in use.
   */
  async deleteOthers(version: number, timeline: Timeline): Promise<void> {
    const { space } = this.#deploy;
    for (let after: string | undefined; ; ) {
      const [first] = await space.records(CLAIMS, { after, limit: 1 });
      if (!first) return;
      const name = indexOfClaim(first.key);
      if (Number.parseInt(name, 10) <= version && !Object.values(this.names).includes(name))
        await deleteIndex(space, name, [timeline.unchanged]);
      after = withPrefix(prefixOfIndex(name)).before;
    }
  }

  #claimsOf(stream: string, state: State): Claims {
    const [type] = splitStream(stream);
    const index = this.#building.get(type);
    return index === undefined ? new Map() : claimsOf(aggregateOf(this.#deploy.next, type), index, state);
  }

  async #storedClaims(stream: string): Promise<Claims> {
    const { space, next } = this.#deploy;
    return this.#claimsOf(stream, (await replay(space, stream, aggregateOf(next, splitStream(stream)[0]))).state);
  }

  /** Returns the first of the claims that another stream already holds, if any. */
  async #claim(stream: string, claims: Claims): Promise<Duplicate | undefined> {
    const { space } = this.#deploy;
    let duplicate: Duplicate | undefined;
    for (const [key, constraint] of claims) {
      let holder: string | null = null;
      for (;;) {
        const claim: RecordChange = { collection: CLAIMS, key, expect: holder, value: stream };
        if (await space.commit({ appends: [], records: [claim, ...this.intact] })) break;
        const [stored, isIntact] = await Promise.all([space.record(CLAIMS, key), this.isIntact()]);
        if (!isIntact) throw new ApiError("conflict", "An erasure came in between. Try again.");
        holder = stored ?? null;
        if (holder === null || holder === stream || !(await this.#storedClaims(holder)).has(key)) continue;
        // Streams are checked side by side, so it is chance which of the two holds the claim.
        duplicate = { constraint, keys: holder < stream ? [holder, stream] : [stream, holder] };
        break;
      }
    }
    return duplicate;
  }
}

async function deleteIndex(space: Space, name: string, conditions: readonly RecordChange[] = []): Promise<void> {
  for await (const page of recordPages(space, CLAIMS, prefixOfIndex(name))) {
    const deletions = page.map(({ key }) => ({ collection: CLAIMS, key, value: null }));
    await space.commit({ appends: [], records: [...deletions, ...conditions] });
  }
}

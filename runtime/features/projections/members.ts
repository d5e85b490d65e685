/** Finding the aggregates whose state names a row's id: a `query` source. */
import type { CompiledProjection, CompiledSource } from "../../contract/module.js";
import type { Environment } from "../../engine/environment.js";
import { type Build, Builds } from "../../engine/feed/builds.js";
import { Cursor } from "../../engine/feed/cursor.js";
import { readBucket } from "../../engine/indexes/entries.js";
import { compareKeys } from "../../engine/indexes/keys.js";
import { idPages } from "../../store/records.js";
import { type Space, splitStream } from "../../store/store.js";
import { type Candidates, MAX_AGGREGATES, ownersOf } from "./compute.js";
import { FOLLOWER, keyOf, MEMBERS, PAGE_SIZE } from "./records.js";
import { isRowFailure, States } from "./states.js";

export const querySourcesOf = (projection: CompiledProjection | undefined): CompiledSource[] =>
  projection?.sources.filter(({ owners }) => owners) ?? [];

/** A build first clears the index, and then has one stage for each `query` source. */
export function isIndexed(projection: CompiledProjection, build: Build | undefined): boolean {
  const { length } = querySourcesOf(projection);
  return length === 0 || (build?.version === projection.version && (build.stage ?? Infinity) > length);
}

/** The ids of the rows that an aggregate belongs to. There are none if it cannot be replayed. */
export function ownersOfMember(
  states: States,
  projection: CompiledProjection,
  source: CompiledSource,
  id: string,
): Promise<string[] | undefined> {
  return states.get(source.type, id).then(
    (state) => ownersOf(states, projection, source, state),
    (error) => (isRowFailure(error) ? undefined : Promise.reject(error)),
  );
}

export const indexedCandidates =
  (space: Space, name: string, id: string): Candidates =>
  (source) =>
    readBucket(space, MEMBERS, keyOf(name, source.name, id), { limit: MAX_AGGREGATES + 1 });

async function* changedSince(space: Space, type: string, position: number): AsyncGenerator<string[], void> {
  const end = await space.position();
  for (let after = position; after < end; ) {
    const { items } = await space.feed(after, PAGE_SIZE);
    after = items.at(-1)?.position ?? end;
    yield items.map(({ stream }) => splitStream(stream)).flatMap(([each, id]) => (each === type ? [id] : []));
  }
}

/**
 * Returns the members in the index, plus the aggregates that changed after the follower last saved it. Without an
 * index, it reads the whole type.
 */
export const currentCandidates =
  (environment: Environment, name: string, projection: CompiledProjection, id: string): Candidates =>
  async (source) => {
    const { space, module } = environment;
    const cursor = await Cursor.load(space, FOLLOWER);
    const hasIndex = cursor && isIndexed(projection, await Builds.one(space, FOLLOWER, name));
    const found = new Set(hasIndex ? await indexedCandidates(space, name, id)(source) : []);
    for await (const ids of hasIndex ? changedSince(space, source.type, cursor.saved) : idPages(space, source.type)) {
      const states = new States(environment, module, hasIndex ? undefined : source.type);
      const owners = await Promise.all(ids.map((member) => ownersOfMember(states, projection, source, member)));
      for (const [index, member] of ids.entries()) if (owners[index]?.includes(id)) found.add(member);
      await new Promise(setImmediate);
    }
    return [...found].sort(compareKeys);
  };

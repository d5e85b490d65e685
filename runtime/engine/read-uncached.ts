import type { CompiledAggregate } from "../contract/module.js";
import type { Space } from "../store/store.js";
import { type Folded, replay, replayFrom } from "./replay.js";
import { loadSnapshot } from "./snapshots.js";

/** Reads a state from the store. A pass over all aggregates of a type does this, so as not to evict the states in use. */
export async function readUncached(space: Space, stream: string, aggregate: CompiledAggregate): Promise<Folded> {
  const snapshot = aggregate.snapshots ? await loadSnapshot(space, stream, aggregate.version) : undefined;
  const base = snapshot && { state: JSON.parse(snapshot.json), head: snapshot.head };
  return (base && (await replayFrom(base, space, stream, aggregate))) ?? replay(space, stream, aggregate);
}

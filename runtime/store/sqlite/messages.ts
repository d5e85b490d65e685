/** What passes between the store and its writer's thread. */
import type { Append, Commit, RecordChange, StoredEvent } from "../store.js";

export interface SpaceCommit extends Commit {
  readonly space: string;
  /**
   * "drop" deletes a part of the space, and counts as committed once nothing is left. "purge" purges the files after
   * the group, and counts as committed if no reader was in the way.
   */
  readonly chore?: "drop" | "purge" | undefined;
}

export type GroupResult =
  | {
      readonly committed: boolean[];
      /** Where the feed of each space of the group ended before it. */
      readonly positions: ReadonlyMap<string, number>;
      readonly purgeFailure?: string;
    }
  | { readonly failure: string; readonly rolledBack: boolean };

/** Crossing to another thread clones every object and key, and a flat list has neither. */
export function pack(group: readonly SpaceCommit[]): unknown[] {
  const flat: unknown[] = [group.length];
  for (const { space, chore, records, appends } of group) {
    flat.push(space, chore, records.length > 0 ? records : undefined, appends.length);
    for (const { stream, expect, rewrites, events } of appends) {
      flat.push(stream, expect.length, expect.id, expect.hash, rewrites, events.length);
      for (const { id, hash, body } of events) flat.push(id, hash, body);
    }
  }
  return flat;
}

export function unpack(flat: readonly unknown[]): SpaceCommit[] {
  let at = 0;
  const next = <Value>(): Value => flat[at++] as Value;
  function list<Item>(item: () => Item): Item[] {
    const items: Item[] = [];
    for (let left = next<number>(); left > 0; left--) items.push(item());
    return items;
  }
  const event = (): StoredEvent => ({ id: next(), hash: next(), body: next() });
  const append = (): Append => ({
    stream: next(),
    expect: { length: next(), id: next(), hash: next() },
    rewrites: next(),
    events: list(event),
  });
  return list(() => ({
    space: next(),
    chore: next(),
    records: next<RecordChange[] | undefined>() ?? [],
    appends: list(append),
  }));
}

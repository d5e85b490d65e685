/** What the followers that act at a later time have in common. */

import type { CompiledModule } from "../../contract/module.js";
import { allRecords } from "../../store/records.js";
import { type FeedEvent, type Space, splitStream } from "../../store/store.js";
import type { Table } from "../../store/table.js";
import { type Environment, nowIn } from "../environment.js";
import { allNames } from "../upcast.js";
import { eventTypeOf, presentTypeOf } from "./filter.js";

/**
 * The latest time up to which a follower is known to have handled every commit. A follower acts only on work that was
 * due by then. So an event that arrived before a deadline always wins over it, however far behind the follower is.
 */
export class Horizon {
  #time = 0;
  #next: { readonly time: number; readonly position: number } | undefined;

  async at(environment: Environment, seen: number): Promise<number> {
    const now = nowIn(environment);
    const end = await environment.space.position();
    // After a failover, the feed may end before the position that was waited for.
    if (!this.#next || this.#next.position > end) this.#next = { time: now, position: end };
    if (seen >= this.#next.position) {
      this.#time = this.#next.time;
      this.#next = undefined;
    }
    return this.#time;
  }
}

/**
 * Every name that any spec of the environment has defined. Work that began under an earlier spec still needs the old
 * names.
 */
export class EverNamed {
  readonly #collection: string;
  #names = new Set<string>();
  #readUnder: WeakRef<object> | undefined;

  constructor(collection: string) {
    this.#collection = collection;
  }

  async add(space: Space, names: readonly string[]): Promise<void> {
    const known = await Promise.all(names.map((name) => space.record(this.#collection, name)));
    const records = [...new Set(names.filter((_, index) => known[index] === undefined))].map((key) => ({
      collection: this.#collection,
      key,
      value: "",
    }));
    if (records.length > 0) await space.commit({ appends: [], records });
  }

  /** They are read again only when the spec has changed. */
  async all({ space, module }: Environment): Promise<ReadonlySet<string>> {
    if (this.#readUnder?.deref() === module) return this.#names;
    const names = new Set<string>();
    for await (const { key } of allRecords(space, this.#collection)) names.add(key);
    this.#names = names;
    this.#readUnder = new WeakRef(module);
    return names;
  }
}

/** An event's aggregate type and event type, like `order:was_paid`. */
const storedKindOf = (event: FeedEvent): string =>
  event.stream.slice(0, event.stream.indexOf(":") + 1) + eventTypeOf(event);

/** The same, with the name that the event has now. */
export const kindOf = (module: CompiledModule, event: FeedEvent): string =>
  event.stream.slice(0, event.stream.indexOf(":") + 1) + presentTypeOf(module, event);

/** The kind under each name that its event has had. */
function spellingsOf({ aggregates }: CompiledModule, kind: string): string[] {
  const [type, name] = splitStream(kind);
  return allNames(aggregates.get(type), name).map((each) => `${type}:${each}`);
}

/** This runs for every event, so it filters by aggregate type first, and reads the kind only of those that match. */
export function ofKinds(module: CompiledModule, events: readonly FeedEvent[], kinds: Iterable<string>): FeedEvent[] {
  const wanted = new Set([...kinds].flatMap((kind) => spellingsOf(module, kind)));
  const prefixes = [...new Set(Array.from(wanted, (kind) => kind.slice(0, kind.indexOf(":") + 1)))];
  return events.filter(
    (event) => prefixes.some((prefix) => event.stream.startsWith(prefix)) && wanted.has(storedKindOf(event)),
  );
}

export const DAY_MS = 86_400_000;

const SWEEP_EVERY_MS = 60_000;
const SWEEP_SIZE = 200;

/** Returns a function that deletes items which have been in a final status for longer than their retention. */
export function sweeper<Item>(
  environment: Environment,
  table: Table<Item, "status">,
  keptMs: Readonly<Record<string, number>>,
): () => Promise<void> {
  const { space } = environment;
  let sweptAt = 0;
  return async () => {
    const now = nowIn(environment);
    if (Math.abs(now - sweptAt) < SWEEP_EVERY_MS) return;
    const old = await Promise.all(
      Object.entries(keptMs).map(([status, ms]) => table.find(space, "status", status, SWEEP_SIZE, now - ms)),
    );
    await Promise.all(old.flat().map((item) => table.replace(space, item, undefined)));
    if (old.every(({ length }) => length < SWEEP_SIZE)) sweptAt = now;
  };
}

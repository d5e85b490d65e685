/** From stored events to state. */

import { setImmediate } from "node:timers/promises";
import { ApiError, type ErrorExtras } from "../base/errors.js";
import { isSliceOver } from "../base/time-slice.js";
import type { CompiledAggregate, Event, HandlerFailure, State } from "../contract/module.js";
import { EMPTY_HEAD, type Head, type Page, type Space, type StoredEvent } from "../store/store.js";
import { idAfter } from "./chain.js";
import { refuseLaterVersion } from "./upcast.js";

const PAGE_SIZE = 1000;

/** The clock is read once in this many events. */
const EVENTS_PER_CHECK = 4;

export interface Folded {
  readonly state: State;
  readonly head: Head;
}

export interface Replayed extends Folded {
  /** The size of the events that were applied. */
  readonly bytes: number;
}

export type Stop = (event: Event, id: string) => boolean;

export const isHandlerFailure = (error: unknown): error is HandlerFailure =>
  error instanceof Error && error.name === "HandlerError";

/** The events of a stream from the id `from` on, a page at a time. It yields to the event loop between pages. */
export async function* pagesOf(
  space: Space,
  stream: string,
  from: string,
  limit = Infinity,
): AsyncGenerator<StoredEvent[], void> {
  for (let next = from, left = limit; ; await setImmediate()) {
    const { items, more } = await space.read(stream, next, Math.min(left, PAGE_SIZE));
    const last = items.at(-1);
    if (last) yield items;
    left -= items.length;
    if (!last || !more || left === 0) return;
    next = idAfter(last.id);
  }
}

/**
 * Applies the events after `base` to its state, in place. Returns undefined if the stream no longer contains the base's
 * head, which means that it was rewritten. It stops at the first event for which `stopsBefore` is true.
 */
export async function replayFrom(
  base: Folded,
  space: Space,
  stream: string,
  aggregate: CompiledAggregate,
  stopsBefore?: Stop,
  onApplied?: (state: State, head: Head) => void,
): Promise<Replayed | undefined> {
  let { state } = base;
  let { length, id, hash } = base.head;
  let bytes = 0;
  let readAhead: Promise<Page<StoredEvent>> | undefined;
  for (;;) {
    // Each page starts with the last event that was applied, so that a rewrite between pages is detected too.
    const { items, more } = await (readAhead ?? space.read(stream, id, PAGE_SIZE));
    if (length > 0 && (items[0]?.hash !== hash || items[0].id !== id)) return undefined;
    const fresh = length > 0 ? items.slice(1) : items;
    // If that repeated event fills the page by itself, read from after it. Otherwise the loop would never advance.
    const page = fresh.length === 0 && more ? await space.read(stream, idAfter(id), 1) : { items: fresh, more };
    // The store reads the next page while this one is applied.
    const last = page.more && !stopsBefore ? page.items.at(-1) : undefined;
    readAhead = last && space.read(stream, last.id, PAGE_SIZE);
    // Its failure is thrown where it is awaited, and does not matter if the replay ends first.
    readAhead?.catch(() => {});
    if (readAhead) await setImmediate();
    // WASM handlers take a page in one call, unless the states in between are wanted.
    const unapplied: StoredEvent[] = [];
    let isStopped = false;
    for (const stored of page.items) {
      if (length % EVENTS_PER_CHECK === EVENTS_PER_CHECK - 1 && isSliceOver()) await setImmediate();
      const event: Event = JSON.parse(stored.body);
      isStopped = stopsBefore?.(event, stored.id) ?? false;
      if (isStopped) break;
      if (!aggregate.fold) state = evolve(aggregate, state, event, stored.id);
      else if (onApplied) state = await fold(aggregate, state, [stored]);
      else unapplied.push(stored);
      ({ id, hash } = stored);
      length++;
      bytes += stored.body.length;
      onApplied?.(state, { length, id, hash });
    }
    if (unapplied.length > 0) state = await fold(aggregate, state, unapplied);
    if (isStopped || !page.more) return { state, head: { length, id, hash }, bytes };
    if (!readAhead) await setImmediate();
  }
}

/** Replays from the first event. */
export async function replay(
  space: Space,
  stream: string,
  aggregate: CompiledAggregate,
  stopsBefore?: Stop,
): Promise<Replayed> {
  for (;;) {
    const replayed = await replayFrom({ state: {}, head: EMPTY_HEAD }, space, stream, aggregate, stopsBefore);
    if (replayed) return replayed;
  }
}

/** Applies one stored event, and throws `replay_failed` if the spec cannot. */
export function evolve(aggregate: CompiledAggregate, state: State, event: Event, id: string): State {
  try {
    refuseLaterVersion(aggregate, event);
    return aggregate.evolve(state, event);
  } catch (error) {
    if (!isHandlerFailure(error)) throw error;
    const { operation, location, path, message } = error;
    throw replayFailure(event, id, message, { path, details: { operation, location } });
  }
}

async function fold(aggregate: CompiledAggregate, state: State, events: readonly StoredEvent[]): Promise<State> {
  const folded = await aggregate.fold?.(
    state,
    events.map(({ body }) => body),
    "replay",
  );
  if (!folded || "json" in folded) return folded ? JSON.parse(folded.json) : state;
  const { id, body } = events[folded.at] as StoredEvent;
  const { message, extras } = folded.error;
  // Keep only these details. They are logged, and any others may hold user data.
  const { operation, location, reason, hint } = extras.details ?? {};
  throw replayFailure(JSON.parse(body), id, message, {
    path: extras.path,
    details: { operation, location, reason, hint },
  });
}

function replayFailure({ key, type }: Event, id: string, cause: string, { path, details }: ErrorExtras): ApiError {
  return new ApiError("replay_failed", `The spec cannot replay event ${id} (${type}) of ${key}: ${cause}`, {
    path,
    details: { key, stream_id: id, event_type: type, ...details },
  });
}

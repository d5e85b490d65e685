/** What a live stream sends: the feed, one aggregate's events, or its state after each event. */

import type { State } from "../../contract/module.js";
import { compareIds, EMPTY_HEAD, type Head } from "../../store/store.js";
import { idAfter } from "../chain.js";
import type { Environment } from "../environment.js";
import { aggregateOf } from "../ids.js";
import { exists } from "../lifecycle.js";
import { viewOf } from "../live-aggregate.js";
import { read } from "../read.js";
import { type Folded, replay, replayFrom } from "../replay.js";
import type { Presenter } from "../upcast.js";
import { eventJson, feedEventJson, stateMembers } from "../wire.js";
import { cursorAt, type FeedPlace, placeOf } from "./client-cursors.js";
import type { FeedFilter } from "./filter.js";
import type { Subscription } from "./tail.js";

/** A message without `data` only advances the reader's cursor. */
export interface Message {
  readonly id: string;
  readonly data?: string;
}

export interface Source {
  /** The one stream whose events matter, if there is one. */
  readonly stream?: string;
  /** For a source that has its own way to be woken, in place of the feed's events. It is called once, before `next`. */
  subscribe?(): Promise<Subscription>;
  /** What has come since the last call, up to a bounded amount. */
  next(): Promise<{ readonly messages: Message[]; readonly more: boolean }>;
}

const PAGE_SIZE = 200;
const MAX_BYTES_OF_STATES = 256 * 1024;

export function feedSource(
  { tail, space }: Environment,
  start: FeedPlace,
  matches: FeedFilter,
  present: Presenter,
): Source {
  let { position, timeline } = start;
  let isFirst = true;
  return {
    async next() {
      let page = await tail.read(position, PAGE_SIZE);
      while (page.timeline !== timeline.id || (page.items.length === 0 && position > (await space.position()))) {
        // Throws if a fork has removed events that the reader has already received.
        ({ timeline } = await placeOf(space, cursorAt(timeline, position)));
        page = await tail.readStored(position, PAGE_SIZE);
      }
      const { items, more } = page;
      const messages: Message[] = items.filter(matches).map((event) => {
        const id = cursorAt(timeline, event.position);
        return { id, data: feedEventJson(present(event.stream, event), id) };
      });
      position = items.at(-1)?.position ?? position;
      const id = cursorAt(timeline, position);
      if ((isFirst || items.length > 0) && messages.at(-1)?.id !== id) messages.push({ id });
      isFirst = false;
      return { messages, more };
    },
  };
}

export function eventSource({ space }: Environment, stream: string, after: string, present: Presenter): Source {
  let last = after;
  return {
    stream,
    async next() {
      const { items, more } = await space.read(stream, idAfter(last), PAGE_SIZE);
      last = items.at(-1)?.id ?? last;
      return { messages: items.map((event) => ({ id: event.id, data: eventJson(present(stream, event)) })), more };
    },
  };
}

/**
 * Starts with the current state or, given `after`, with the state that follows that event. It applies events to its own
 * copy of the state.
 */
export function stateSource(environment: Environment, type: string, id: string, after: string | undefined): Source {
  const stream = `${type}:${id}`;
  let own: (Folded & { readonly version: string }) | undefined;
  let last = after;
  const messageOf = (state: State, head: Head): Message =>
    !exists(state) ? { id: head.id } : { id: head.id, data: `{${stateMembers(viewOf(state, head))}}` };

  async function stateAfter(eventId: string | undefined): Promise<Folded> {
    const { json, head } = await read(environment, type, id);
    if (eventId === undefined || eventId === head.id) return { state: JSON.parse(json), head };
    return replay(
      environment.space,
      stream,
      aggregateOf(environment.module, type),
      (_, next) => compareIds(next, eventId) > 0,
    );
  }

  return {
    stream,
    async next() {
      const aggregate = aggregateOf(environment.module, type);
      const messages: Message[] = [];
      if (own?.version !== aggregate.version) {
        const isFirst = own === undefined;
        own = { ...(await stateAfter(last)), version: aggregate.version };
        // A reader that resumes has this state already, unless a failover has taken away the event that it last saw.
        if (!isFirst || own.head.id !== after) messages.push(messageOf(own.state, own.head));
      }
      let bytes = 0;
      const isFull = (): boolean => bytes > MAX_BYTES_OF_STATES;
      const folded = await replayFrom(own, environment.space, stream, aggregate, isFull, (state, head) => {
        messages.push(messageOf(state, head));
        bytes += messages.at(-1)?.data?.length ?? 0;
      });
      last = messages.at(-1)?.id ?? last;
      // If the stream was rewritten, the next call starts over, as it does after a new spec.
      own = folded ? { ...folded, version: aggregate.version } : { state: {}, head: EMPTY_HEAD, version: "" };
      return { messages, more: !folded || isFull() };
    },
  };
}

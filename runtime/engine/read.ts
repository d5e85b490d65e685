/** The read path. It never answers with a state that is not durable, or older than a write that was acknowledged. */
import { compareIds } from "../store/store.js";
import type { Environment } from "./environment.js";
import { aggregateOf } from "./ids.js";
import { type View, viewOf } from "./live-aggregate.js";
import { replay, type Stop } from "./replay.js";

export interface ReadOptions {
  /** In Unix seconds. */
  readonly at?: number | undefined;
  /** The stream id of the last event to apply. */
  readonly through?: string | undefined;
  readonly synchronous?: boolean | undefined;
}

/** An aggregate without events has a view too, whose head has length 0. A cached view is returned without a promise. */
export function read(
  environment: Environment,
  type: string,
  id: string,
  { at, through, synchronous }: ReadOptions = {},
): View | Promise<View> {
  const { module, space, cache, exclusive } = environment;
  const aggregate = aggregateOf(module, type);
  const stream = `${type}:${id}`;
  if (at !== undefined || through !== undefined || synchronous) {
    const isLater: Stop = ({ metadata }, streamId) =>
      metadata.timestamp > (at ?? Infinity) || (through !== undefined && compareIds(streamId, through) > 0);
    const isPast = at !== undefined || through !== undefined;
    return replay(space, stream, aggregate, isPast ? isLater : undefined).then(({ state, head }) =>
      viewOf(state, head),
    );
  }

  const held = exclusive ? cache.peek(space, stream) : undefined;
  if (!held?.aggregate.isReady(aggregate) || held.aggregate.pending) return readWhenDurable(environment, type, stream);
  const view = held.aggregate.view();
  cache.reweigh(held);
  return view;
}

async function readWhenDurable(environment: Environment, type: string, stream: string): Promise<View> {
  const held = environment.cache.hold(environment.space, stream);
  const live = held.aggregate;
  try {
    if (!environment.exclusive) await live.refresh(aggregateOf(environment.module, type));
    for (;;) {
      const aggregate = aggregateOf(environment.module, type);
      if (!live.isReady(aggregate)) {
        await live.load(aggregate);
        continue;
      }
      // Take the view now, and wait only for the commits that it includes. Waiting for all writes to stop could take
      // forever.
      const view = live.view();
      if (!live.pending || (await live.pending)) return view;
    }
  } finally {
    environment.cache.release(held);
  }
}

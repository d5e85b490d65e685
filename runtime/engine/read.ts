/** The read path. It never answers with a state that is not durable, or older than a write that was acknowledged. */
import { compareIds } from "../store/store.js";
import type { Environment } from "./environment.js";
import { aggregateOf } from "./ids.js";
import { type LiveAggregate, type View, viewOf } from "./live-aggregate.js";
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
  const stream = `${type}:${id}`;
  if (at !== undefined || through !== undefined || synchronous) {
    const aggregate = aggregateOf(environment.module, type);
    const isLater: Stop = ({ metadata }, streamId) =>
      metadata.timestamp > (at ?? Infinity) || (through !== undefined && compareIds(streamId, through) > 0);
    const isPast = at !== undefined || through !== undefined;
    return replay(environment.space, stream, aggregate, isPast ? isLater : undefined).then(({ state, head }) =>
      viewOf(state, head),
    );
  }

  return readLive(environment, type, stream, takeView);
}

const takeView = (live: LiveAggregate): View => live.view();

/**
 * Gives what `take` makes of an aggregate's current state, once that state is durable. `take` must neither change the
 * state nor keep any part of it.
 */
export function readLive<Result>(
  environment: Environment,
  type: string,
  stream: string,
  take: (live: LiveAggregate) => Result,
): Result | Promise<Result> {
  const { module, space, cache, exclusive } = environment;
  const aggregate = aggregateOf(module, type);
  const held = exclusive ? cache.peek(space, stream) : undefined;
  if (!held?.aggregate.isReady(aggregate) || held.aggregate.pending)
    return readWhenDurable(environment, type, stream, take);
  const result = take(held.aggregate);
  cache.reweigh(held);
  return result;
}

async function readWhenDurable<Result>(
  environment: Environment,
  type: string,
  stream: string,
  take: (live: LiveAggregate) => Result,
): Promise<Result> {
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
      // Take the result now, and wait only for the commits that it includes. Waiting for all writes to stop could take
      // forever.
      const result = take(live);
      if (!live.pending || (await live.pending)) return result;
    }
  } finally {
    environment.cache.release(held);
  }
}

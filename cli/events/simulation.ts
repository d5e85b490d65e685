/** Aggregates in memory, to which events are applied as a server would apply them. */
import type { CompiledAggregate, CompiledModule, Event, State } from "../../runtime/contract.js";
import { aggregateOf } from "../../runtime/engine/ids.js";
import { isHandlerFailure } from "../../runtime/engine/replay.js";
import { conflict } from "../../runtime/engine/transaction.js";
import { ApiError } from "../../runtime/errors.js";
import type { Admitted } from "../../runtime/transfer/admit.js";

export class Simulation {
  readonly #module: CompiledModule;
  readonly #streams: Map<string, Stream>;

  /** `initial` gives the states of aggregates that do not start empty. */
  constructor(module: CompiledModule, initial: ReadonlyMap<string, State> = new Map()) {
    this.#module = module;
    this.#streams = new Map(Array.from(initial, ([key, state]) => [key, new Stream(state)]));
  }

  /** By key, in the order of their first events. The states are live: the next event changes them in place. */
  get aggregates(): ReadonlyMap<string, { readonly state: State; readonly length: number }> {
    return this.#streams;
  }

  /** Applies one event. If a server would refuse it, this throws that `ApiError`, and nothing has changed. */
  apply({ aggregateType, event, previousLength, size }: Admitted): void {
    const aggregate = aggregateOf(this.#module, aggregateType);
    const stream = this.#streams.get(event.key) ?? new Stream({});
    if (previousLength !== undefined && previousLength !== stream.length) throw conflict(previousLength, stream.length);
    const refusal = aggregate.events.get(event.type)?.guard?.(stream.state, event);
    if (refusal) throw new ApiError({ guard: refusal.code }, refusal.message);

    try {
      stream.state = aggregate.evolve(stream.state, event);
    } catch (error) {
      stream.restore(aggregate);
      if (!isHandlerFailure(error)) throw error;
      const { operation, location, path, message } = error;
      const extras = { path, details: { operation, location } };
      throw new ApiError(
        "handler_failed",
        `The handler of ${aggregateType}.${event.type} failed at ${message}`,
        extras,
      );
    }
    stream.keep(event, size);
    this.#streams.set(event.key, stream);
  }
}

/**
 * Reducers work in place, so one that fails leaves half a change. To undo that without a copy for each event, a stream
 * has a checkpoint and the events since, and takes a new checkpoint when these have outgrown it.
 */
class Stream {
  state: State;
  length = 0;
  #checkpoint: string;
  #since: Event[] = [];
  #sizeSince = 0;

  constructor(state: State) {
    this.state = state;
    this.#checkpoint = JSON.stringify(state);
  }

  keep(event: Event, size: number): void {
    this.length++;
    this.#since.push(event);
    this.#sizeSince += size;
    if (this.#sizeSince < this.#checkpoint.length) return;
    this.#checkpoint = JSON.stringify(this.state);
    this.#since = [];
    this.#sizeSince = 0;
  }

  restore(aggregate: CompiledAggregate): void {
    this.state = JSON.parse(this.#checkpoint);
    for (const event of this.#since) this.state = aggregate.evolve(this.state, event);
  }
}

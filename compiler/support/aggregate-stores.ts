/** The stores of one aggregate: its state, with optimistic updates, and its events. */
import { type AggregateClient, type AggregateSetup, pathTo, SETUP, type Snapshot } from "./aggregate-client.js";
import type { Connection } from "./connection.js";
import { J17Error } from "./errors.js";
import { listen } from "./listen.js";
import { OptimisticState, type PendingWrite, type Reducer } from "./optimistic-state.js";
import { backoff, isTransient, sleep } from "./retry.js";
import { eventsOf, observeWrites } from "./sent-writes.js";
import { type Live, type Sink, type Store, sharedStore } from "./store.js";
import { equals } from "./values.js";

/** One type's part of a client, such as `shop.order`. */
export type TypeClient<State, Event> = Pick<AggregateClient<State, Event, never, never>, "get" | "events">;

export type AnyReducer = (state: never, event: never) => unknown;

/** What optimistic updates need from the spec. */
export interface Prediction {
  /** By aggregate type. A type with WASM handlers has none, and so no optimistic updates. */
  readonly reducers: ReadonlyMap<string, AnyReducer>;
  /** The actor of a write that names none. */
  readonly actorOf?: (connection: Connection) => object | undefined;
}

/** How long a stored write may be missing from the live state before the state is read afresh. */
const CONFIRM_MS = 3000;

function setupOf(client: object): AggregateSetup {
  const setup = (client as { [SETUP]?: AggregateSetup } | undefined)?.[SETUP];
  if (setup) return setup;
  throw new TypeError("Expected an aggregate type of a client from the same generated folder, such as client.order");
}

function constantStore<Data>(data: Data): Store<Data> {
  const value: Live<Data> = { data, error: undefined, loading: false, stale: false };
  return {
    get: () => value,
    subscribe(listener) {
      listener(value);
      return () => {};
    },
  };
}

export function stateStore<State>(
  client: TypeClient<State, unknown>,
  id: string | null | undefined,
  prediction: Prediction,
): Store<State | null> {
  const setup = setupOf(client);
  if (id === null || id === undefined) return constantStore(null);
  return sharedStore<unknown>(setup, `state ${id}`, (sink) =>
    followState(setup, id, prediction, sink),
  ) as Store<State | null>;
}

function followState(setup: AggregateSetup, id: string, prediction: Prediction, sink: Sink<unknown>): void {
  const reduce = prediction.reducers.get(setup.type) as Reducer | undefined;
  const path = pathTo(setup.type, id);
  const state = new OptimisticState(reduce ?? ((unchanged) => unchanged));
  /** A write that repeats one of these idempotency keys may be in the state already, so it shows no effect. */
  const usedKeys = new Set<string | undefined>();
  let shown: unknown;
  let watching = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;

  function publish(): void {
    if (sink.signal.aborted) return;
    if (state.unconfirmed.length === 0) stopTimer();
    else timer ??= setTimeout(watch, CONFIRM_MS);
    const current = state.current();
    if (current === undefined || equals(current, shown)) return;
    shown = current;
    sink.onData(current);
  }

  function stopTimer(): void {
    clearTimeout(timer);
    timer = undefined;
  }

  /**
   * A new stream starts with the present state. So it settles the writes that were stored before it, even those that it
   * does not show: a failover may have lost them, or the user may not read what they wrote.
   */
  function watch(): void {
    stopTimer();
    const previous = watching;
    watching = new AbortController();
    const earlier = state.unconfirmed;
    function onMessage(head: string, snapshot?: Snapshot<unknown>): void {
      if (!state.receive(head, snapshot ?? null, earlier.splice(0))) return;
      stopTimer();
      publish();
    }
    listen(setup.connection, path, {
      ...sink,
      signal: watching.signal,
      onMessage,
      onAccessLost: () => onMessage("0-0"),
    });
    previous.abort();
  }

  if (reduce) {
    observeWrites(setup, id, sink.signal, (sent) => {
      const key = sent.call.idempotencyKey;
      if (key !== undefined && usedKeys.has(key)) return;
      usedKeys.add(key);
      const write: PendingWrite = { events: eventsOf(sent, () => prediction.actorOf?.(setup.connection)) };
      state.add(write);
      sent.answer
        .then(
          (answer) => state.accept(write, "stream_ids" in answer ? answer.stream_ids : [answer.stream_id]),
          (error: unknown) => {
            if (error instanceof J17Error && error.outcomeUnknown) usedKeys.add(error.idempotencyKey);
            else usedKeys.delete(key);
            state.remove(write);
          },
        )
        .then(publish);
      publish();
    });
  }
  sink.signal.addEventListener("abort", () => {
    stopTimer();
    watching.abort();
  });
  watch();
}

/** An aggregate's stored events, oldest first, and each new one as it is stored. */
export function eventsStore<Event>(
  client: TypeClient<unknown, Event>,
  id: string | null | undefined,
): Store<(Event & { stream_id: string })[]> {
  type Stored = Event & { stream_id: string };
  const setup = setupOf(client);
  if (id === null || id === undefined) return constantStore([]);
  return sharedStore<Stored[]>(setup, `events ${id}`, async (sink) => {
    const { signal } = sink;
    let events: Stored[] = [];
    // The past is read first, because a live stream does not say where the past ends.
    for (let failures = 0; ; failures++) {
      try {
        for await (const event of client.events(id, { after: events.at(-1)?.stream_id, signal })) events.push(event);
        break;
      } catch (error) {
        if (!(error instanceof J17Error && isTransient(error))) throw error;
        sink.onRetry(error);
        await sleep(backoff(failures, 500, 5000), signal);
      }
    }
    sink.onConnect();
    sink.onData(events);
    listen<Stored>(setup.connection, [...pathTo(setup.type, id), "events"], {
      ...sink,
      after: events.at(-1)?.stream_id,
      onMessage(_, event) {
        if (!event) return;
        events = [...events, event];
        sink.onData(events);
      },
      onAccessLost() {
        events = [];
        sink.onData(events);
      },
    });
  });
}

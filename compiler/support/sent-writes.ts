/** Keeps track of the writes that clients have on their way, so that a store can show their effects. */
import { type AggregateSetup, type BatchResult, type WriteResult, writeHook } from "./aggregate-client.js";
import type { Call } from "./connection.js";

export interface SentWrite {
  readonly call: Call;
  readonly answer: Promise<WriteResult | BatchResult>;
  /** In Unix seconds, by this machine's clock. */
  readonly timestamp: number;
}

interface Traffic {
  readonly unanswered: Set<SentWrite>;
  readonly observers: Set<(write: SentWrite) => void>;
}

const trafficBySetup = new WeakMap<AggregateSetup, Traffic>();

function trafficOf(setup: AggregateSetup): Traffic {
  const traffic = trafficBySetup.get(setup) ?? { unanswered: new Set(), observers: new Set() };
  trafficBySetup.set(setup, traffic);
  return traffic;
}

// This starts on import, since a page may write first and show the aggregate afterwards.
writeHook.onWrite = (setup, call, answer) => {
  const { unanswered, observers } = trafficOf(setup);
  const write = { call, answer, timestamp: Math.floor(Date.now() / 1000) };
  const forget = (): boolean => unanswered.delete(write);
  unanswered.add(write);
  answer.then(forget, forget);
  for (const observer of [...observers]) observer(write);
};

/** Calls `observer` with each unanswered write to the aggregate, and with each new one until the signal aborts. */
export function observeWrites(
  setup: AggregateSetup,
  id: string,
  signal: AbortSignal,
  observer: (write: SentWrite) => void,
): void {
  const { unanswered, observers } = trafficOf(setup);
  const ifToAggregate = (write: SentWrite): void => {
    if (write.call.path[1] === id) observer(write);
  };
  unanswered.forEach(ifToAggregate);
  observers.add(ifToAggregate);
  signal.addEventListener("abort", () => observers.delete(ifToAggregate));
}

/** The write's events as the server will store them, as far as the client can know. */
export function eventsOf({ call, timestamp }: SentWrite, usualActor: () => unknown): object[] {
  const [aggregateType, id, type] = call.path;
  const { events, data, version, metadata: given } = JSON.parse(call.body ?? "{}") as Body;
  const { previous_length: _length, skip_occ: _skip, ...kept } = given;
  const metadata = {
    ...kept,
    timestamp,
    // A handler that reads an actor which only the server knows must fail, or the state would not fit its type.
    get actor(): unknown {
      const actor = kept["actor"] ?? usualActor();
      if (!actor) throw new Error("The client does not know the actor of this write");
      return actor;
    },
  };
  return (events ?? [{ type, data, version }]).map((event) => ({ key: `${aggregateType}:${id}`, ...event, metadata }));
}

/** A batch has `events`, and a single write has `data` and `version`. */
interface Body {
  events?: object[];
  data?: unknown;
  version?: number;
  metadata: Record<string, unknown>;
}

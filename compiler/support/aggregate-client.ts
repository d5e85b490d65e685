/** What the client of every aggregate type does. The generated `client.ts` gives it names and types. */

import type { Call, Connection } from "./connection.js";
import { ConflictError, J17Error, NotFoundError, ValidationError } from "./errors.js";
import { follow, type LiveOptions } from "./live.js";
import { toJson } from "./payload.js";
import { backoff, sleep } from "./retry.js";

export interface CallOptions {
  signal?: AbortSignal | undefined;
}

export interface ReadOptions extends CallOptions {
  /** The state as it was at this time, in Unix seconds or as a date. That second is included. */
  at?: number | Date | undefined;
  /** Replay from the first event, and use no cached state. */
  synchronous?: boolean | undefined;
}

export interface PageOptions extends CallOptions {
  /** Start after this one: a `stream_id` for events, an id for lists. */
  after?: string | undefined;
  /** How many to fetch at a time. */
  pageSize?: number | undefined;
}

export interface BaseWriteOptions<Actor = unknown, Target = unknown> extends CallOptions {
  /** Who did it, in place of the client's actor. */
  actor?: Actor | undefined;
  target?: Target | undefined;
  /** Write only if the aggregate has exactly this many events. Otherwise a `ConflictError` is thrown. */
  previousLength?: number | undefined;
  /** Makes the write happen once, even across calls. Without it, each call gets a key of its own. */
  idempotencyKey?: string | undefined;
  /** Further metadata to store with the event. */
  metadata?: Record<string, unknown> | undefined;
}

export interface SkipOccOption {
  /** Never fail with a conflict. The event's definition must have `allow_skip_occ`. */
  skipOcc?: boolean | undefined;
}

export type UpdateOptions<Options> = Omit<Options, "previousLength" | "idempotencyKey"> & {
  /** How many times to read and decide before a conflict is thrown. The default is 50. */
  attempts?: number | undefined;
};

export interface WriteResult {
  ok: true;
  stream_id: string;
  /** How many events it implied, if any. */
  implied_count?: number;
}

export interface BatchResult {
  ok: true;
  stream_ids: string[];
  count: number;
  implied_count?: number;
}

export interface Snapshot<State> {
  data: State;
  metadata: { length: number; created_at: number; updated_at: number };
}

export interface AggregateClient<State, Event, NewEvent, Options> {
  /** The current state, or null if the aggregate has no events. */
  get(id: string, options?: ReadOptions): Promise<Snapshot<State> | null>;
  /** How many events the aggregate has. */
  length(id: string, options?: CallOptions): Promise<number>;
  /** The aggregate's events, oldest first. */
  events(id: string, options?: PageOptions): AsyncIterable<Event & { stream_id: string }>;
  /** The present state, if there is one, and then the state after each further event, until the loop is left. */
  watch(id: string, options?: LiveOptions): AsyncIterable<Snapshot<State>>;
  /** The ids of all aggregates of this type. */
  list(options?: PageOptions): AsyncIterable<string>;
  /** Writes all of the events, or none. */
  batch(id: string, events: readonly NewEvent[], options?: Options & SkipOccOption): Promise<BatchResult>;
  /**
   * Reads the state, asks `decide` for events, and writes them unless another write came first. In that case it starts
   * again, so `decide` may run more than once. The result is null if there was nothing to write.
   */
  update(
    id: string,
    decide: (state: State | null) => readonly NewEvent[] | Promise<readonly NewEvent[]>,
    options?: UpdateOptions<Options>,
  ): Promise<BatchResult | null>;
}

type Validator = (data: unknown) => { path: string; message: string } | undefined;
type AnyWriteOptions = BaseWriteOptions & SkipOccOption;

export interface AggregateSetup {
  connection: Connection;
  actor: unknown;
  type: string;
  validators: ReadonlyMap<string, Validator>;
  /** Of the events that are past version 1. */
  versions?: ReadonlyMap<string, number>;
}

/** The key under which a type's client keeps its setup, for the live stores. */
export const SETUP: unique symbol = Symbol();

/** The live stores put a function here, to hear of each write that is sent. An app that has none pays nothing for them. */
export const writeHook: {
  onWrite?(setup: AggregateSetup, call: Call, answer: Promise<WriteResult | BatchResult>): void;
} = {};

export function aggregateClient<State, Event, NewEvent extends { type: string; data?: unknown }>(
  setup: AggregateSetup,
): AggregateClient<State, Event, NewEvent, BaseWriteOptions> {
  const { connection, type } = setup;

  async function get(id: string, { at, synchronous, signal }: ReadOptions = {}): Promise<Snapshot<State> | null> {
    const query = {
      at: at === undefined ? undefined : Math.floor(at instanceof Date ? at.getTime() / 1000 : at),
      synchronous,
    };
    try {
      const { data, metadata } = await connection.call<Snapshot<State>>({
        kind: "read",
        path: pathTo(type, id),
        query,
        signal,
      });
      return { data, metadata };
    } catch (error) {
      if (error instanceof J17Error && error.code === "aggregate_not_found") return null;
      throw error;
    }
  }

  async function batch(id: string, events: readonly NewEvent[], options: AnyWriteOptions = {}): Promise<BatchResult> {
    const checked = events.map(({ type, data = {} }, index) => ({ type, ...validated(setup, type, data, index) }));
    return post(setup, pathTo(type, id), { events: checked }, options);
  }

  return {
    [SETUP as symbol]: setup,
    get,
    batch,
    watch: (id, options = {}) => follow(connection, { path: pathTo(type, id) }, options),

    async length(id, { signal } = {}) {
      return (
        await connection.call<{ length: number }>({ kind: "read", path: [...pathTo(type, id), "length"], signal })
      ).length;
    },

    async *events(id, { after: start, pageSize = 1000, signal } = {}) {
      const path = [...pathTo(type, id), "events"];
      const count = Math.min(pageSize, 1000);
      for (;;) {
        type Page = { events: (Event & { stream_id: string })[] };
        const { events } = await connection.call<Page>({ path, query: { start, count }, signal });
        start = events.at(-1)?.stream_id;
        yield* events;
        if (events.length < count) return;
      }
    },

    async *list({ after: cursor, pageSize: limit = 200, signal } = {}) {
      do {
        type Page = { data: string[]; cursor?: string };
        const page: Page = await connection.call<Page>({ path: [type], query: { cursor, limit }, signal });
        yield* page.data;
        cursor = page.cursor;
      } while (cursor !== undefined);
    },

    async update(id, decide, { attempts = 50, ...options } = {}) {
      for (let attempt = 1; ; attempt++) {
        const current = await get(id, { signal: options.signal });
        const events = await decide(current?.data ?? null);
        if (events.length === 0) return null;
        try {
          return await batch(id, events, { ...options, previousLength: current?.metadata.length ?? 0 });
        } catch (error) {
          if (!(error instanceof ConflictError) || attempt >= attempts) throw error;
          await sleep(backoff(attempt, 2, 250), options.signal);
        }
      }
    },
  };
}

export async function writeEvent(
  setup: AggregateSetup,
  id: string,
  event: string,
  data: unknown,
  options: AnyWriteOptions = {},
): Promise<WriteResult> {
  return post(setup, [...pathTo(setup.type, id), event], validated(setup, event, data), options);
}

/** A URL would swallow these, and the call would reach another route. */
export function pathTo(type: string, id: string): string[] {
  if (typeof id === "string" && !/^\.{0,2}$|\p{Cs}/u.test(id)) return [type, id];
  throw new ValidationError(400, { error: `${JSON.stringify(id)} is no aggregate id`, code: "invalid_id" });
}

/** `content` is the body, without its metadata. */
function post<Answer extends WriteResult | BatchResult>(
  setup: AggregateSetup,
  path: string[],
  content: object,
  options: AnyWriteOptions,
): Promise<Answer> {
  const { actor = setup.actor, target, previousLength, skipOcc, idempotencyKey, signal, metadata: given } = options;
  const metadata = toJson(
    {
      ...given,
      actor: actor ?? given?.["actor"],
      target: target ?? given?.["target"],
      previous_length: previousLength ?? given?.["previous_length"],
      skip_occ: skipOcc ?? given?.["skip_occ"],
    },
    "metadata",
  );
  const body = JSON.stringify({ ...content, metadata });
  const call: Call = { kind: "write", path, body, idempotencyKey, signal };
  const answer = setup.connection.call<Answer>(call);
  writeHook.onWrite?.(setup, call, answer);
  return answer;
}

/** Checks the data as the server will see it, after JSON has dropped `undefined` and turned dates into text. */
function validated(
  { type, validators, versions }: AggregateSetup,
  event: string,
  data: unknown,
  index?: number,
): { data: unknown; version: number | undefined } {
  const validate = validators.get(event);
  if (!validate) {
    const error = `${type} has no event "${event}" that a client may write`;
    throw new NotFoundError(404, { error, code: "unknown_event_type", event_index: index });
  }
  const sent = toJson(data ?? null, "data");
  const violation = validate(sent);
  if (!violation) return { data: sent, version: versions?.get(event) };
  const { path, message, ...details } = violation;
  const error = `Event data failed schema validation: ${message}`;
  throw new ValidationError(400, { error, code: "validation_failed", path, event_index: index, details });
}

/** `watch` and `$feed`, as iterators that neither skip nor repeat a message. */
import { type Call, type Connection, targetOf } from "./connection.js";
import type { J17Error } from "./errors.js";
import { SharedRoute } from "./sharing.js";
import { MAX_SUBSCRIBERS, Stream, type Subscriber } from "./streams.js";

export interface LiveOptions {
  /** Aborting it ends the iteration, without an error. */
  signal?: AbortSignal | undefined;
  /** Called with the reason each time that the connection is lost or cannot be made, before the next try. */
  onRetry?: ((error: J17Error) => void) | undefined;
  /** Called each time that a connection is made, the first one too. */
  onConnect?: (() => void) | undefined;
}

/** In characters. A reader that has more than this unread gets nothing more until it has caught up. */
const MAX_UNREAD = 4_000_000;

const sharedStreams = new WeakMap<Connection, { route: SharedRoute; streams: Stream[] }>();

export function streamFor(connection: Connection): Stream {
  const { route, streams } = sharedStreams.get(connection) ?? { route: new SharedRoute(), streams: [] };
  sharedStreams.set(connection, { route, streams });
  if (!connection.coalesces || route.isMissing) return new Stream(connection, route);
  const stream = streams.find(({ subscribers }) => subscribers.size < MAX_SUBSCRIBERS) ?? new Stream(connection, route);
  if (!streams.includes(stream)) streams.push(stream);
  return stream;
}

export async function* follow<Message>(
  connection: Connection,
  call: Call,
  { signal, onRetry, onConnect }: LiveOptions,
): AsyncGenerator<Message, void> {
  const unread: string[] = [];
  let size = 0;
  let failure: { error: unknown } | undefined;
  let resume: (() => void) | undefined;
  let stream: Stream | undefined;
  const wake = (): void => resume?.();
  const leave = (): void => stream?.leave(subscriber);
  function join(): void {
    leave();
    stream = streamFor(connection);
    stream.subscribers.add(subscriber);
    stream.refresh();
  }
  function fail(error: unknown): void {
    failure = { error };
    stop();
  }
  function failIfThrown(callback: () => void): void {
    try {
      callback();
    } catch (thrown) {
      fail(thrown);
    }
  }
  const subscriber: Subscriber = {
    target: targetOf(call),
    isFull: false,
    onMessage(json) {
      if (json === undefined) return;
      unread.push(json);
      size += json.length;
      subscriber.isFull = size > MAX_UNREAD;
      wake();
    },
    onConnect: () => failIfThrown(() => onConnect?.()),
    onRetry: (error) => failIfThrown(() => onRetry?.(error)),
    onFailure: fail,
    onUnshared: join,
  };

  function stop(): void {
    leave();
    wake();
  }
  signal?.addEventListener("abort", stop);
  try {
    if (!signal?.aborted) join();
    while (!signal?.aborted) {
      const json = unread.shift();
      if (json !== undefined) {
        size -= json.length;
        yield JSON.parse(json);
        continue;
      }
      if (failure) throw failure.error;
      if (subscriber.isFull) {
        subscriber.isFull = false;
        stream?.refresh();
      }
      await new Promise<void>((resolve) => {
        resume = resolve;
      });
    }
  } finally {
    signal?.removeEventListener("abort", stop);
    leave();
  }
}

export interface FeedOptions<Type> extends LiveOptions {
  /** The `cursor` of the last event that was handled, or "now". Without it, the feed starts with the first event. */
  after?: string | undefined;
  /** Only the events of these aggregate types. */
  types?: readonly Type[] | undefined;
}

/** `aggregate` is the event's aggregate type, to narrow on. Keep `cursor` to go on after this event later. */
export type FeedEvent<Events, Type extends keyof Events> = {
  [Each in Type]: Events[Each] & { aggregate: Each; stream_id: string; cursor: string };
}[Type];

export async function* feed<Events, Type extends keyof Events & string>(
  connection: Connection,
  { after, types, ...options }: FeedOptions<Type> = {},
): AsyncGenerator<FeedEvent<Events, Type>, void> {
  if (types?.length === 0) return;
  for await (const event of follow<{ key: string }>(
    connection,
    { path: ["_feed"], query: { after, types } },
    options,
  )) {
    yield { ...event, aggregate: event.key.slice(0, event.key.indexOf(":")) } as unknown as FeedEvent<Events, Type>;
  }
}

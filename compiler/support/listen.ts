/** A live stream as callbacks. Unlike `watch`, it gives each message's id, and the messages that have no data. */
import { type Connection, targetOf } from "./connection.js";
import { streamFor } from "./live.js";
import type { Sink } from "./store.js";
import type { Stream, Subscriber } from "./streams.js";

export interface Listener<Message> extends Omit<Sink<never>, "onData"> {
  /** Start after the message with this id. */
  readonly after?: string | undefined;
  onMessage(id: string, message: Message | undefined): void;
}

/** Listens until the listener's signal aborts. */
export function listen<Message>(connection: Connection, path: readonly string[], listener: Listener<Message>): void {
  const { signal, after, onMessage, onConnect, onRetry, onFailure } = listener;
  if (signal.aborted) return;
  let stream: Stream | undefined;
  const leave = (): void => stream?.leave(subscriber);
  function join(): void {
    leave();
    stream = streamFor(connection);
    stream.subscribers.add(subscriber);
    stream.refresh();
  }
  const subscriber: Subscriber = {
    target: targetOf({ path }),
    ...(after !== undefined && { lastId: after }),
    isFull: false,
    onMessage: (json) => onMessage(subscriber.lastId ?? "", json === undefined ? undefined : JSON.parse(json)),
    onConnect,
    onRetry,
    onFailure,
    onUnshared: join,
  };
  signal.addEventListener("abort", leave);
  join();
}

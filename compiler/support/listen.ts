/** A live stream as callbacks. Unlike `watch`, it gives each message's id, and the messages that have no data. */
import { type Connection, targetOf } from "./connection.js";
import { streamFor } from "./live.js";
import type { Sink } from "./store.js";
import type { Stream, Subscriber } from "./streams.js";

export interface Listener<Message> extends Omit<Sink<never>, "onData"> {
  /** Start after the message with this id. */
  readonly after?: string | undefined;
  onMessage(id: string, message: Message | undefined): void;
  /** No rule lets the user read it any longer. The stream starts again from the beginning, and is silent until one does. */
  onAccessLost(): void;
}

/** Listens until the listener's signal aborts. */
export function listen<Message>(connection: Connection, path: readonly string[], listener: Listener<Message>): void {
  const { signal, after, onMessage, onConnect, onRetry, onFailure, onAccessLost } = listener;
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
    onFailure(error) {
      if (error.code !== "forbidden" || subscriber.lastId === undefined) return onFailure(error);
      delete subscriber.lastId;
      onAccessLost();
      if (!signal.aborted) join();
    },
    onUnshared: join,
  };
  signal.addEventListener("abort", leave);
  join();
}

/** Reads server-sent events. It connects again by itself, from the last id, so nothing is skipped or repeated. */
import {
  backoff,
  type Call,
  type Connection,
  Deadline,
  isTransient,
  parseOrNothing,
  retryAfterMs,
  sleep,
} from "./connection.js";
import { errorFromResponse, J17Error, NetworkError } from "./errors.js";

export interface LiveOptions {
  /** Aborting it ends the iteration, without an error. */
  signal?: AbortSignal | undefined;
  /** Called with the reason each time that the connection is lost or cannot be made, before the next try. */
  onRetry?: ((error: J17Error) => void) | undefined;
}

/** The server sends a heartbeat every ten seconds. */
const SILENCE_MS = 35_000;

export async function* follow<Message>(
  connection: Connection,
  call: Call,
  { signal, onRetry }: LiveOptions,
): AsyncGenerator<Message, void> {
  let lastId: string | undefined;
  for (let failures = 0; !signal?.aborted; failures++) {
    let failure: J17Error = new NetworkError("the stream ended");
    let waitMs = 0;
    const deadline = new Deadline(SILENCE_MS, signal);
    try {
      const headers = { accept: "text/event-stream", ...(lastId !== undefined && { "last-event-id": lastId }) };
      const response = await connection.send(call, headers, deadline.signal);
      waitMs = retryAfterMs(response);
      if (!response.body || !response.headers.get("content-type")?.startsWith("text/event-stream")) {
        throw errorFromResponse(response.status, parseOrNothing(await response.text()));
      }
      for await (const { id, data } of messagesOf(response.body, deadline)) {
        if (signal?.aborted) return;
        lastId = id ?? lastId;
        failures = 0;
        if (data !== undefined) yield JSON.parse(data);
      }
    } catch (error) {
      failure = error instanceof J17Error ? error : new NetworkError(error);
    } finally {
      deadline.end();
    }
    if (signal?.aborted) return;
    // A history that the spec cannot replay does not mend by waiting.
    if (!isTransient(failure) || failure.code === "replay_failed") throw failure;
    onRetry?.(failure);
    await sleep(waitMs + backoff(failures, 50, 5000), signal).catch(() => {});
  }
}

/** A message that the connection's end cut short is dropped. The deadline runs only while the server is waited for. */
async function* messagesOf(
  body: ReadableStream<Uint8Array>,
  deadline: Deadline,
): AsyncGenerator<{ id: string | undefined; data: string | undefined }, void> {
  const [reader, decoder] = [body.getReader(), new TextDecoder()];
  try {
    for (let rest = ""; ; ) {
      deadline.restart();
      const { value, done } = await reader.read();
      deadline.pause();
      if (done) return;
      const blocks = (rest + decoder.decode(value, { stream: true })).split("\n\n");
      rest = blocks.pop() ?? "";
      for (const block of blocks) {
        const lines = block.split("\n");
        const field = (name: string): string | undefined =>
          lines.find((line) => line.startsWith(name))?.slice(name.length);
        yield { id: field("id: "), data: field("data: ") };
      }
    }
  } finally {
    await reader.cancel().catch(() => {});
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

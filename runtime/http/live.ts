/** Server-sent events. A stream reads from the store only as fast as its reader takes, so it never queues. */

import { setImmediate } from "node:timers/promises";
import type { Context } from "hono";
import { type SSEStreamingApi, streamSSE } from "hono/streaming";
import { ApiError } from "../base/errors.js";
import { TOKEN_HEADER } from "../contract/access.js";
import type { ApiKeys } from "../control/api-keys.js";
import type { EndUsers } from "../control/end-users/end-users.js";
import type { Tokens } from "../control/tokens.js";
import type { Environment } from "../engine/environment.js";
import type { Message, Source } from "../engine/feed/sources.js";
import type { Subscription } from "../engine/feed/tail.js";
import { bearerOf } from "./caller.js";
import { headerOf } from "./incoming.js";
import { errorAnswer, type ResponseHeaders, shownTo } from "./reply.js";

const HEARTBEAT_MS = 10_000;
const KEY_CHECK_MS = 500;
const MAX_CONNECTIONS = 10_000;
const MAX_SOURCES = 100_000;

/** What a live stream needs of its caller. */
interface Reader {
  readonly environment: Environment;
  readonly user: object | undefined;
}

export type OpenSource = () => Promise<Source>;

/** A source that has been subscribed to and read once. */
interface Started {
  readonly source: Source;
  readonly subscription: Subscription;
  readonly first: Awaited<ReturnType<Source["next"]>>;
}

/** One response. */
interface Connection {
  readonly environment: Environment;
  readonly secret: string;
  /** An end user's. The connection ends when it expires. */
  readonly token: string | undefined;
  readonly stream: SSEStreamingApi;
  readonly subscriptions: Set<Subscription>;
  wroteAt: number;
}

/** JSON has no line breaks, so the data always fits one line. */
const frame = (start: string, { id, data }: Message): string =>
  data === undefined ? `${start}id: ${id}\n\n` : `${start}id: ${id}\ndata: ${data}\n\n`;

async function start({ tail }: Environment, source: Source): Promise<Started> {
  const subscription = await (source.subscribe?.() ?? tail.subscribe(source.stream));
  try {
    return { source, subscription, first: await source.next() };
  } catch (error) {
    subscription.close();
    throw error;
  }
}

export class LiveStreams {
  readonly #keys: ApiKeys;
  readonly #tokens: Tokens;
  readonly #endUsers: EndUsers;
  readonly #connections = new Set<Connection>();
  #sources = 0;
  #keyCheck: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(keys: ApiKeys, tokens: Tokens, endUsers: EndUsers) {
    this.#endUsers = endUsers;
    this.#tokens = tokens;
    this.#keys = keys;
  }

  async serve(context: Context, reader: Reader, source: Source, headers: ResponseHeaders): Promise<Response> {
    this.#requireRoom(1);
    // The first read happens before the answer starts, so that its failure gets a status.
    const started = await start(reader.environment, source);
    // After a later failure the reader connects again from its last id, and is told then if the failure lasts.
    return this.#respond(context, reader, headers, 1, (connection) =>
      this.#pump(connection, started, "").catch(() => {}),
    );
  }

  /** Each message names its source by number, as its `event`. A source that fails sends its status, and the rest go on. */
  serveMany(
    context: Context,
    reader: Reader,
    sources: readonly OpenSource[],
    headers: ResponseHeaders,
    report: (error: unknown) => string,
  ): Response {
    this.#requireRoom(sources.length);
    const run = async (connection: Connection, open: OpenSource, name: string): Promise<void> => {
      try {
        await this.#pump(connection, await start(reader.environment, await open()), name);
      } catch (error) {
        const { status, json } = errorAnswer(shownTo(reader.user, error), {}, () => report(error));
        await connection.stream.write(`${name}status: ${status}\ndata: ${json}\n\n`);
      }
    };
    return this.#respond(context, reader, headers, sources.length, (connection) =>
      Promise.all(sources.map((open, index) => run(connection, open, `event: ${index}\n`))),
    );
  }

  /** Ends the streams of one environment. Their readers will connect again. */
  end(environment: Environment): void {
    for (const connection of this.#connections) if (connection.environment === environment) connection.stream.abort();
  }

  close(): void {
    this.#isClosed = true;
    for (const { stream } of this.#connections) stream.abort();
  }

  #requireRoom(sources: number): void {
    if (this.#isClosed || this.#connections.size >= MAX_CONNECTIONS || this.#sources + sources > MAX_SOURCES)
      throw new ApiError("unavailable", "This server takes no more live streams now");
  }

  #respond(
    context: Context,
    { environment, user }: Reader,
    headers: ResponseHeaders,
    sources: number,
    send: (connection: Connection) => Promise<unknown>,
  ): Response {
    for (const [name, value] of Object.entries({ ...headers, "x-accel-buffering": "no" })) context.header(name, value);
    return streamSSE(context, async (stream) => {
      const subscriptions = new Set<Subscription>();
      const token = user && headerOf(context, TOKEN_HEADER);
      const connection = {
        environment,
        secret: bearerOf(context) ?? "",
        token,
        stream,
        subscriptions,
        wroteAt: -Infinity,
      };
      const { signal } = context.req.raw;
      stream.onAbort(() => {
        for (const subscription of subscriptions) subscription.wake();
      });
      signal.addEventListener("abort", () => stream.abort());
      if (this.#isClosed || signal.aborted || context.req.method === "HEAD") stream.abort();
      this.#connections.add(connection);
      this.#sources += sources;
      this.#checkKeys();
      try {
        await send(connection);
      } finally {
        this.#connections.delete(connection);
        this.#sources -= sources;
      }
    });
  }

  /** `name` starts each message. */
  async #pump(connection: Connection, { source, subscription, first }: Started, name: string): Promise<void> {
    const { stream, subscriptions } = connection;
    subscriptions.add(subscription);
    try {
      for (let page = first; !stream.aborted; page = await source.next()) {
        if (!(await this.#isAdmitted(connection))) return stream.abort();
        if (page.messages.length > 0 || performance.now() - connection.wroteAt > HEARTBEAT_MS / 2) {
          connection.wroteAt = performance.now();
          await stream.write(page.messages.map((message) => frame(name, message)).join("") || ": heartbeat\n\n");
        }
        await (page.more ? setImmediate() : subscription.wait(HEARTBEAT_MS));
      }
    } finally {
      subscriptions.delete(subscription);
      subscription.close();
    }
  }

  /** A secret that is not an API key may be an admin's token. Both kinds of token throw if they are not valid. */
  async #isAdmitted({ environment, secret, token }: Connection): Promise<boolean> {
    try {
      if (token !== undefined) await this.#endUsers.identify(environment, token);
      return Boolean((await this.#keys.find(secret, Date.now())) ?? (await this.#tokens.userOf(secret)));
    } catch {
      // The reader connects again, and is told the reason then.
      return false;
    }
  }

  /** Ends the connections whose key or token is no longer in force, also those that are idle or stalled. */
  #checkKeys(): void {
    this.#keyCheck ??= setInterval(() => {
      if (this.#connections.size === 0) this.#keyCheck = void clearInterval(this.#keyCheck);
      for (const connection of this.#connections) {
        void this.#isAdmitted(connection).then((isAdmitted) => isAdmitted || connection.stream.abort());
      }
    }, KEY_CHECK_MS).unref();
  }
}

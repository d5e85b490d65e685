/** Reads server-sent events for many subscribers over one connection. It connects again by itself, from their last ids. */
import type { Connection } from "./connection.js";
import { errorFromResponse, J17Error } from "./errors.js";
import { backoff, Deadline, isTransient, retryAfterMs, sleep } from "./retry.js";
import type { SharedRoute } from "./sharing.js";
import { hasType, outcomeOf, parseOrNothing, readParts } from "./transport.js";

/** The server sends a heartbeat every ten seconds. */
const SILENCE_MS = 35_000;

/** Subscribers that join within this time cost one new connection together. */
const JOIN_MS = 20;

/** The most that the server takes on one connection. */
export const MAX_SUBSCRIBERS = 1000;

export interface Subscriber {
  readonly target: string;
  lastId?: string;
  /** It has too much unread, and is left out of the connection until it has caught up. */
  isFull: boolean;
  /** A message without data only moves `lastId`. */
  onMessage(json: string | undefined): void;
  onConnect(): void;
  /** The connection is lost, and another will be tried. */
  onRetry(error: J17Error): void;
  /** Waiting cannot mend this. */
  onFailure(error: J17Error): void;
  /** The server has no shared route, so it needs a connection of its own. */
  onUnshared(): void;
}

export class Stream {
  readonly subscribers = new Set<Subscriber>();
  readonly #connection: Connection;
  readonly #route: SharedRoute;
  #isRunning = false;
  /** The connection carries other subscribers than it should. */
  #isStale = false;
  /** Ends the present connection, or the pause before the next. */
  #cut = new AbortController();
  #isConnected = false;
  #failures = 0;

  constructor(connection: Connection, route: SharedRoute) {
    this.#connection = connection;
    this.#route = route;
  }

  /** Call it when a subscriber has joined, or has room again. */
  refresh(): void {
    if (!this.#isRunning) void this.#run();
    else if (!this.#isStale) {
      this.#isStale = true;
      if (this.#isConnected) this.#cutSoon();
    }
  }

  /** The server goes on sending to it until a message shows that, or the connection is replaced. */
  leave(subscriber: Subscriber): void {
    this.subscribers.delete(subscriber);
    if (this.subscribers.size === 0) this.#cut.abort();
  }

  #cutSoon(): void {
    const cut = this.#cut;
    setTimeout(() => cut.abort(), JOIN_MS);
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (;;) {
      // Subscribers that start together get to share the first connection.
      await undefined;
      const members = [...this.subscribers].filter(({ isFull }) => !isFull);
      if (members.length === 0) break;
      this.#isStale = false;
      this.#cut = new AbortController();
      const { signal } = this.#cut;
      const waitMs = await this.#read(members, signal);
      this.#isConnected = false;
      // An abort only means that the subscribers have changed.
      await sleep(waitMs + backoff(this.#failures, 50, 5000), signal).catch(() => {});
    }
    this.#isRunning = false;
  }

  /** Reads until the connection ends, and gives how long the server has asked to wait. */
  async #read(members: Subscriber[], signal: AbortSignal): Promise<number> {
    const { transport } = this.#connection;
    const deadline = new Deadline(SILENCE_MS, signal);
    const isShared = members.length > 1;
    let waitMs = 0;
    try {
      const lines = members.map(({ target, lastId = "" }) => `${target}\t${lastId}\n`);
      const [{ target, lastId }] = members as [Subscriber];
      const headers = { accept: "text/event-stream", ...(!isShared && lastId && { "last-event-id": lastId }) };
      const response = await (isShared
        ? transport.send("/_live", lines.join(""), headers, deadline.signal)
        : transport.send(target, undefined, headers, deadline.signal));
      if (!hasType(response, "text/event-stream")) {
        const outcome = await outcomeOf(response);
        if (isShared) this.#route.noteRefusal(outcome);
        waitMs = retryAfterMs(outcome.retryAfter);
        throw errorFromResponse(outcome.status, outcome.answer);
      }
      this.#route.noteSuccess(isShared);
      this.#isConnected = true;
      if (this.#isStale) this.#cutSoon();
      for (const member of members) if (this.subscribers.has(member)) member.onConnect();
      const listening: (Subscriber | undefined)[] = [...members];
      await readParts(response, "\n\n", (message) => {
        deadline.restart();
        if (!signal.aborted) this.#receive(listening, message);
      });
      throw new Error("the stream ended");
    } catch (cause) {
      if (signal.aborted) return 0;
      const error = cause instanceof J17Error ? cause : this.#connection.networkError(cause);
      // A server that is down fails every route alike, so an ordinary one is tried to tell the two apart.
      if (isShared && !this.#isConnected && this.#failures > 0 && isTransient(error) && error.status !== 429)
        await this.#probe(signal);
      const isHopeless = isShared && this.#route.isMissing;
      for (const member of members.filter((each) => this.subscribers.has(each))) {
        if (isHopeless) member.onUnshared();
        else if (isLasting(error)) member.onFailure(error);
        else member.onRetry(error);
      }
      this.#failures++;
      return waitMs;
    } finally {
      deadline.end();
      deadline.abort();
    }
  }

  async #probe(signal: AbortSignal): Promise<void> {
    this.#route.noteFailure();
    const attempt = { target: "/_feed/followers", body: undefined, idempotencyKey: undefined, signal };
    // If this fails too, the route is not to blame.
    const outcome = await this.#connection.transport.alone(attempt).catch(() => undefined);
    if (outcome && outcome.status < 500) this.#route.noteSuccess(false);
  }

  #receive(listening: (Subscriber | undefined)[], message: string): void {
    const lines = message.split("\n");
    const field = (name: string): string | undefined => lines.find((line) => line.startsWith(name))?.slice(name.length);
    const index = Number(field("event: ") ?? 0);
    const member = listening[index];
    const id = field("id: ");
    const data = field("data: ");
    const status = field("status: ");
    if (!member || (id ?? status) === undefined) return;
    if (!this.subscribers.has(member) || member.isFull) {
      // It has missed a message, so it must not get later ones from this connection.
      listening[index] = undefined;
      this.refresh();
      return;
    }
    if (id !== undefined) {
      this.#failures = 0;
      member.lastId = id;
      member.onMessage(data);
      return;
    }
    const error = errorFromResponse(Number(status), parseOrNothing(data));
    if (!isLasting(error)) throw error;
    member.onFailure(error);
  }
}

/** A history that the spec cannot replay does not mend by waiting. */
const isLasting = (error: J17Error): boolean => !isTransient(error) || error.code === "replay_failed";

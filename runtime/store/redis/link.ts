/**
 * A connection to Redis that never queues and never resends by itself, so that its caller always knows whether a
 * command may have run. ioredis finds the primaries and reconnects; commands go straight to a primary's connection.
 */
import { setTimeout } from "node:timers/promises";
import { Cluster, Command, type Redis } from "ioredis";
import { messageOf } from "../../base/errors.js";
import type { Address } from "./address.js";
import { connect } from "./connect.js";
import { isPassing, isReply, unavailable } from "./errors.js";
import { HandshakeRefused, IS_REPLICA, isReplica, shakeHands } from "./handshake.js";

/** A caller waits out an outage that is younger than this, and is refused at once during an older one. */
const BLIP_MS = 500;

/** After a failed handshake, the pause before the next connection. */
const REDIAL_MS = 100;

type Socket = Redis["stream"];

export class Link {
  #client: Redis | Cluster;
  readonly #address: Address;
  /** Outside a cluster: the socket that has passed the handshake, and the server process at its other end. */
  #accepted: { readonly socket: Socket; readonly server: string | undefined } | undefined;
  #twin: Link | undefined;
  #roleCheck: Promise<void> | undefined;
  #lastError = "not connected yet";
  #isRefused = false;
  #downSince: number | undefined;
  #refreshedAt = 0;
  #isClosed = false;

  /** A link and its `twin` keep to the same server: when one reaches another server, the other connects again. */
  constructor(address: Address, twin?: Link) {
    this.#address = address;
    this.#twin = twin;
    if (twin) twin.#twin = this;
    this.#client = this.#connect(address);
  }

  get lastError(): string {
    return this.#lastError;
  }

  /** Whether the last connection failed for a reason that lies in the URL, so that waiting will not help. */
  get isRefused(): boolean {
    return this.#isRefused || /WRONGPASS|NOAUTH|certificate/.test(this.#lastError);
  }

  get primaries(): Redis[] {
    return this.#client instanceof Cluster ? this.#client.nodes("master") : [this.#client];
  }

  /** The connection to the primary that holds the key, if it is up. */
  primaryOf(key: string): Redis | undefined {
    const client = this.#client;
    if (this.#isClosed) return undefined;
    if (!(client instanceof Cluster))
      return client.status === "ready" && client.stream === this.#accepted?.socket ? client : undefined;
    const owner = client.slots[new Command("get", [key]).getSlot() ?? 0]?.[0];
    const primary = client.nodes("all").find(({ options }) => `${options.host}:${options.port}` === owner);
    if (primary?.status === "ready") return primary;
    // A failure to connect also comes as a "node error", which is noted.
    if (primary?.status === "wait") primary.connect().catch(() => {});
    else this.#refreshSlots();
    return undefined;
  }

  /** Whether to try again after a refusal, or with no `error` when the primary is not connected. It waits a moment. */
  async mayRetry(error?: unknown): Promise<boolean> {
    if (isReply(error)) {
      if (!isPassing(error)) return false;
      this.#lastError = error.message;
      if (/^(MOVED|ASK)\b/.test(error.message)) this.#joinCluster();
      this.#refreshSlots();
    }
    this.#downSince ??= performance.now();
    if (this.#isClosed || performance.now() - this.#downSince > BLIP_MS) return false;
    await setTimeout(10);
    return true;
  }

  noteSuccess(): void {
    this.#downSince = undefined;
  }

  /** For commands that may run twice. The answer is from a server that was the primary at some time during the call. */
  async query<Result>(key: string, send: (redis: Redis) => Promise<Result>): Promise<Result> {
    // In a cluster, answers from the healthy shards keep an outage looking young.
    const deadline = performance.now() + BLIP_MS;
    for (;;) {
      const redis = this.primaryOf(key);
      let failure: unknown;
      try {
        if (redis) {
          const [, result] = await Promise.all([this.#checkRole(redis), send(redis)]);
          this.noteSuccess();
          return result;
        }
      } catch (error) {
        failure = error;
      }
      if (performance.now() > deadline || !(await this.mayRetry(failure)))
        throw unavailable(isReply(failure) ? failure.message : this.#lastError);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#lastError = "the store is closed";
    this.#client.disconnect();
  }

  #connect(address: Address): Redis | Cluster {
    const client = connect(address);
    const note = (error: Error): void => {
      // The handshake repeats ioredis's own SELECT, and reports its refusal more clearly.
      if ((error as { command?: { name: string } }).command?.name === "select") return;
      this.#lastError =
        messageOf((error as { lastNodeError?: Error }).lastNodeError ?? error) ||
        String((error as { code?: string }).code);
    };
    client.on("error", note).on("node error", note);
    client.on("ready", () => (client instanceof Cluster ? this.#noteConnected() : void this.#shakeHands(client)));
    return client;
  }

  /** A cluster with a single member is used as a plain server, until it has grown and redirects a command. */
  #joinCluster(): void {
    if (this.#client instanceof Cluster || this.#isClosed) return;
    this.#client.disconnect();
    this.#client = this.#connect({ ...this.#address, mode: "cluster" });
  }

  /**
   * A primary that is demoted keeps its connections and goes on answering reads, from a copy that may lag. So the
   * queries of one tick are sent together with a question about the server's role, which costs no further round trip.
   * A cluster needs none of this: there a replica redirects reads.
   */
  #checkRole(redis: Redis): Promise<void> | undefined {
    if (this.#client instanceof Cluster) return undefined;
    if (this.#roleCheck) return this.#roleCheck;
    const socket = redis.stream;
    socket.cork();
    this.#roleCheck = new Promise<boolean>((resolve) => {
      process.nextTick(() => {
        this.#roleCheck = undefined;
        resolve(isReplica(redis));
        socket.uncork();
      });
    }).then((isDemoted) => {
      if (!isDemoted) return;
      this.#reconnect(socket, IS_REPLICA);
      throw new Error(IS_REPLICA);
    });
    return this.#roleCheck;
  }

  async #shakeHands(redis: Redis): Promise<void> {
    const socket = redis.stream;
    try {
      const server = await shakeHands(redis, this.#address);
      this.#accepted = { socket, server };
      this.#noteConnected();
      if (this.#twin) this.#twin.#keepTo(server);
    } catch (error) {
      this.#lastError = messageOf(error);
      this.#isRefused = error instanceof HandshakeRefused;
      await setTimeout(REDIAL_MS, undefined, { ref: false });
      socket.destroy();
    }
  }

  #noteConnected(): void {
    this.#lastError = "the connection was lost";
    this.#isRefused = false;
    this.#downSince = undefined;
  }

  #keepTo(server: string | undefined): void {
    if (this.#accepted && this.#accepted.server !== server)
      this.#reconnect(this.#accepted.socket, "the primary has changed");
  }

  /** ioredis then looks the primary up again, through DNS or the sentinels. */
  #reconnect(socket: Socket, reason: string): void {
    if (this.#accepted?.socket !== socket) return;
    this.#accepted = undefined;
    this.#lastError = reason;
    socket.destroy();
  }

  #refreshSlots(): void {
    if (!(this.#client instanceof Cluster) || this.#isClosed || performance.now() - this.#refreshedAt < 100) return;
    this.#refreshedAt = performance.now();
    this.#client.refreshSlotsCache();
  }
}

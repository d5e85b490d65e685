/**
 * The connections of one node, all to the same primary. The driver's own pool is not used: it knows one host, fails a
 * caller when the server has no room for a further connection although others are about to be free, and makes every
 * caller wait for a time-out of its own during an outage.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { ClientConfig } from "pg";
import { ApiError } from "../../base/errors.js";
import { Connection, type Row, Silence, type Statement } from "./connection.js";
import { asUnavailable, lostARace, READ_ONLY, Refusal, reasonOf, unavailable } from "./errors.js";

/** A caller waits out an outage that is younger than this, and is refused at once during an older one. */
const BLIP_MS = 500;
const REDIAL_MS = 100;
/** The pause after the server has refused a connection while others still work. */
const GROWTH_PAUSE_MS = 1000;
const MAX_QUEUE_MS = 5000;
const READ_TIMEOUT_MS = 5000;
const MAX_IDLE_MS = 60_000;

const CLOSED = "the store is closed";

interface Waiter {
  readonly since: number;
  resolve(connection: Connection): void;
  reject(error: ApiError): void;
}

export class Pool {
  /** The host that answered last comes first. */
  #hosts: readonly ClientConfig[];
  readonly #size: number;
  /** The connections that callers share, idle or not. */
  readonly #shared = new Set<Connection>();
  /** Those too that `connect` has given out. */
  readonly #all = new Set<Connection>();
  /** The one that was used last is at the end, and is used next. */
  readonly #idle: { readonly connection: Connection; readonly since: number }[] = [];
  readonly #waiters: Waiter[] = [];
  readonly #timer = setInterval(() => this.#expire(), 500).unref();
  #isDialing = false;
  #outage: { readonly since: number; reason: string } | undefined;
  #isClosed = false;

  constructor(hosts: readonly ClientConfig[], size: number) {
    this.#hosts = hosts;
    this.#size = size;
  }

  /** Why there is no connection, while there is none. */
  get outage(): string | undefined {
    return this.#outage?.reason;
  }

  /** Opens a connection that the caller has to itself and must close, for work that is long or needs a session. */
  async connect(): Promise<Connection> {
    const failures: unknown[] = [];
    for (const host of this.#hosts) {
      if (this.#isClosed) throw new Error(CLOSED);
      try {
        return this.#admit(await Connection.open(host), host);
      } catch (error) {
        failures.push(error);
      }
    }
    throw failures.length === 1 ? failures[0] : new AggregateError(failures);
  }

  /** Takes over a connection from `connect`. */
  share(connection: Connection): void {
    if (!connection.isOpen) return;
    this.#outage = undefined;
    this.#shared.add(connection);
    this.#release(connection);
  }

  /** Runs `work` on a connection of its own. Any failure is reported as `unavailable`. */
  async withOwnConnection<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    let connection: Connection | undefined;
    try {
      connection = await this.connect();
      return await work(connection);
    } catch (error) {
      throw asUnavailable(error);
    } finally {
      connection?.close();
    }
  }

  /** Runs a statement once. It fails as `Connection.run` does, or with an `ApiError` if the statement was not sent. */
  async run(statement: Statement, timeoutMs: number): Promise<Row[]> {
    const connection = this.#takeIdle() ?? (await this.#waitForConnection());
    try {
      return await connection.run(statement, timeoutMs);
    } catch (error) {
      // The next connection may lead to the primary, or start with a setting that has been corrected.
      if (error instanceof Refusal && error.code === READ_ONLY) connection.close();
      // The idle ones are probably as dead, and each would take as long to show it.
      if (error instanceof Silence) for (const idle of this.#idle.splice(0)) idle.connection.destroy();
      throw error;
    } finally {
      this.#release(connection);
    }
  }

  /** For statements that may run twice. Any failure is reported as `unavailable`. */
  async query(statement: Statement): Promise<Row[]> {
    for (const deadline = performance.now() + BLIP_MS; ; await sleep(5)) {
      try {
        return await this.run(statement, READ_TIMEOUT_MS);
      } catch (error) {
        const isFinal = error instanceof Refusal ? !lostARace(error) : error instanceof ApiError;
        if (isFinal || performance.now() > deadline) throw asUnavailable(error);
      }
    }
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#refuseWaiters(CLOSED);
    for (const connection of this.#all) connection.close();
  }

  /** Connections to another server are closed: that one has been replaced, even if it still answers. */
  #admit(connection: Connection, host: ClientConfig): Connection {
    this.#hosts = [host, ...this.#hosts.filter((other) => other !== host)];
    for (const other of this.#all) if (other.server !== connection.server) other.destroy();
    this.#all.add(connection);
    void connection.ended.then(() => {
      this.#all.delete(connection);
      this.#shared.delete(connection);
      this.#grow();
    });
    if (this.#isClosed) connection.close();
    return connection;
  }

  #takeIdle(): Connection | undefined {
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) if (idle.connection.isOpen) return idle.connection;
    return undefined;
  }

  #waitForConnection(): Promise<Connection> {
    const since = performance.now();
    if (this.#isClosed) throw unavailable(CLOSED);
    if (this.#outage && since - this.#outage.since > BLIP_MS) throw unavailable(this.#outage.reason);
    return new Promise((resolve, reject) => {
      this.#waiters.push({ since, resolve, reject });
      this.#grow();
    });
  }

  #release(connection: Connection): void {
    if (!connection.isOpen) return;
    const waiter = this.#waiters.shift();
    if (waiter) waiter.resolve(connection);
    else this.#idle.push({ connection, since: performance.now() });
  }

  get #needsConnection(): boolean {
    const isWanted = this.#outage !== undefined || this.#waiters.length > 0;
    return isWanted && !this.#isClosed && this.#shared.size < this.#size;
  }

  #grow(): void {
    if (!this.#isDialing && this.#needsConnection) void this.#dial();
  }

  /** Opens connections one at a time, while callers wait. During an outage it keeps trying without them. */
  async #dial(): Promise<void> {
    this.#isDialing = true;
    for (let pausedUntil = 0; this.#needsConnection; ) {
      const started = performance.now();
      if (this.#shared.size === 0 || started > pausedUntil) {
        try {
          this.share(await this.connect());
          continue;
        } catch (error) {
          pausedUntil = performance.now() + GROWTH_PAUSE_MS;
          if (this.#shared.size === 0) this.#noteOutage(started, reasonOf(error));
        }
      }
      await sleep(REDIAL_MS, undefined, { ref: this.#waiters.length > 0 });
    }
    this.#isDialing = false;
  }

  #noteOutage(since: number, reason: string): void {
    this.#outage = { since: this.#outage?.since ?? since, reason };
    if (performance.now() + REDIAL_MS - this.#outage.since > BLIP_MS) this.#refuseWaiters(reason);
  }

  #refuseWaiters(reason: string): void {
    for (const { reject } of this.#waiters.splice(0)) reject(unavailable(reason));
  }

  #expire(): void {
    const now = performance.now();
    while (now - (this.#waiters[0]?.since ?? now) > MAX_QUEUE_MS)
      this.#waiters.shift()?.reject(unavailable(`no connection came free in ${MAX_QUEUE_MS / 1000} s`));
    while (this.#idle.length > 1 && now - (this.#idle[0]?.since ?? now) > MAX_IDLE_MS)
      this.#idle.shift()?.connection.close();
  }
}

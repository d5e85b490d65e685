/** One connection. It never resends a statement, and tells one that was rolled back from one that may have run. */
import { Client, type ClientConfig, DatabaseError } from "pg";
import { IS_STANDBY, Refusal } from "./errors.js";

/** The columns of a row, as PostgreSQL prints them. No query of the store returns a null in a column that it uses. */
export type Row = string[];

export interface Statement {
  readonly text: string;
  readonly values?: unknown[];
  /** If given, the statement is prepared once for each session under this name, except behind a pooler. */
  readonly name?: string;
}

const AS_PRINTED = { getTypeParser: () => (text: string) => text };

const KEEP_ALIVE_MS = 10_000;

const HANDSHAKE = "SELECT pg_is_in_recovery(), pg_backend_pid(), extract(epoch FROM pg_postmaster_start_time())";

export class Connection {
  readonly #client: Client;
  /** Resolves when the connection has ended, for any reason. */
  readonly ended: Promise<void>;
  #isOpen = true;
  /** Set if the server has said of the current statement that it stopped waiting for a synchronous standby. */
  #isUnconfirmed = false;
  #server = "";
  #isPooled = false;

  private constructor(config: ClientConfig) {
    this.#client = new Client({
      ...config,
      types: AS_PRINTED,
      keepAlive: true,
      keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
    });
    // A statement that is under way gets the same error, and an idle connection only has to be replaced.
    this.#client.on("error", () => this.destroy());
    this.#client.on("notice", ({ routine }) => {
      this.#isUnconfirmed ||= routine === "SyncRepWaitForLSN";
    });
    this.ended = new Promise((resolve) =>
      this.#client.once("end", () => {
        this.#isOpen = false;
        resolve();
      }),
    );
  }

  /** Fails unless the server is a primary. */
  static async open(config: ClientConfig): Promise<Connection> {
    const connection = new Connection(config);
    const client = connection.#client;
    try {
      await client.connect();
      const [[isStandby, pid, startedAt = ""] = []] = await connection.run(
        { text: HANDSHAKE },
        config.connectionTimeoutMillis,
      );
      if (isStandby === "t") throw new Error(IS_STANDBY);
      connection.#server = startedAt;
      // A pooler makes up the process id that it gives a client, since no one server process belongs to that client.
      connection.#isPooled = Number(pid) !== (client as { processID?: number }).processID;
      return connection;
    } catch (error) {
      connection.destroy();
      throw error;
    }
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** Differs between servers, and after a restart. */
  get server(): string {
    return this.#server;
  }

  /** Whether a pooler such as PgBouncer stands in between, so that each transaction may run in another session. */
  get isPooled(): boolean {
    return this.#isPooled;
  }

  /**
   * Runs a statement, or several if there are no values, and returns the rows of the last. A `Refusal` means that
   * nothing was committed. After any other error that is unknown, and the connection is closed.
   */
  run({ text, values = [], name }: Statement, timeoutMs?: number): Promise<Row[]> {
    const client = this.#client;
    this.#isUnconfirmed = false;
    return new Promise((resolve, reject) => {
      let isSettled = false;
      let reply: DatabaseError | undefined;
      const settle = (): void => {
        isSettled = true;
        clearTimeout(timer);
        client.off("drain", refuse).off("end", giveUp);
      };
      const giveUp = (error?: Error): void => {
        if (isSettled) return;
        settle();
        this.destroy();
        reject(reply ?? error);
      };
      const refuse = (): void => {
        settle();
        reject(reply && new Refusal(reply));
      };
      // If this process was the one that stalled, the answer is waiting in the socket, and is read before an immediate.
      const timer =
        timeoutMs === undefined ? undefined : setTimeout(() => setImmediate(giveUp, new Silence(timeoutMs)), timeoutMs);

      client.query<Row>(
        { text, values, name: this.#isPooled ? undefined : name, rowMode: "array" },
        (error, result) => {
          if (isSettled) return;
          if (error instanceof DatabaseError) {
            // A fatal error can come after the commit. Only the server's next message, or its absence, tells which it was.
            reply = error;
            client.once("drain", refuse).once("end", giveUp);
          } else if (error) giveUp(error);
          else if (this.#isUnconfirmed) giveUp(new Error("its wait for a synchronous standby was canceled"));
          else {
            settle();
            resolve([result].flat().at(-1)?.rows ?? []);
          }
        },
      );
    });
  }

  onNotification(listener: (payload: string) => void): void {
    this.#client.on("notification", ({ payload = "" }) => listener(payload));
  }

  /** Says goodbye first, which spares the server's log a complaint. An open transaction is rolled back. */
  close(): void {
    if (this.#isOpen) this.#client.connection.end();
    this.#isOpen = false;
    // A server that is frozen never closes its side.
    setImmediate(() => this.destroy());
  }

  destroy(): void {
    this.#isOpen = false;
    this.#client.connection.stream.destroy();
  }
}

export class Silence extends Error {
  constructor(ms: number) {
    super(`no answer came in ${Math.round(ms / 1000)} s`);
  }
}

/** The calls that scenarios make, over the connection that generated clients use. */
import { Connection, J17Error, withToken } from "../../compiler/entries/client.js";
import { splitStream } from "../../runtime/entries/offline.js";
import { Failure } from "../failure.js";
import type { Backstage } from "./backstage.js";

export interface Access {
  readonly url: string;
  readonly apiKey: string;
  /** An end user's, beside a public key. */
  readonly token?: string | undefined;
  /** Absent on a shared server. */
  readonly backstage?: Backstage;
  /** The same routes with an admin's token, for internal events. Absent on a shared server. */
  asAdmin?(): Promise<Access>;
  /** The same routes with a public key and a token for these claims, or for null no token. Absent on a shared server. */
  asUser?(claims: object | null): Promise<Access>;
  /** What the server last logged of an access rule's refusal. Absent on a shared server. */
  lastRefusal?(): string;
}

export class Api {
  readonly #url: string;
  readonly #connection: Connection;

  constructor({ url, apiKey, token }: Access) {
    this.#url = url;
    this.#connection = new Connection(withToken({ url, apiKey, token }));
  }

  /** Returns the error if the write was refused. */
  async write(key: string, type: string, body: object): Promise<J17Error | undefined> {
    try {
      await this.#connection.call({
        kind: "write",
        path: [...splitStream(key), type],
        body: JSON.stringify(body),
      });
      return undefined;
    } catch (error) {
      return this.#refusal(error);
    }
  }

  /** Null for an aggregate without events. */
  async read(key: string): Promise<Record<string, unknown> | null | J17Error> {
    try {
      return (await this.#connection.call<{ data: Record<string, unknown> }>({ path: splitStream(key) })).data;
    } catch (error) {
      const refusal = this.#refusal(error);
      return refusal.code === "aggregate_not_found" ? null : refusal;
    }
  }

  /** Calls the page or the count of a query. */
  async query<Answer>(
    path: readonly string[],
    query: Record<string, string | number | undefined>,
  ): Promise<Answer | J17Error> {
    try {
      return await this.#connection.call<Answer>({ path, query });
    } catch (error) {
      return this.#refusal(error);
    }
  }

  /** An error that is not about the spec, such as a bad key, ends the run: every later scenario would fail too. */
  #refusal(error: unknown): J17Error {
    if (!(error instanceof J17Error)) throw error;
    if (["internal_event", "forbidden", "invalid_token"].includes(error.code)) return error;
    if ([400, 404, 409, 413, 422].includes(error.status) && error.code !== "unexpected_response") return error;
    throw new Failure(`Cannot run scenarios on ${new URL(this.#url).origin} (${error.code}). ${error.message}`);
  }
}

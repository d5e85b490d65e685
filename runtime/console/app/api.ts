import type { ArgumentsOf, BodyOf, ItemOf, ListKey, QueryOf, RouteKey } from "../../admin-api.js";
import { type OutgoingRequest, type RawBody, requestFor } from "../../contract/admin-request.js";
import type { DeployReport } from "../../contract/deploy-report.js";
import { HEARTBEAT_HEADER, type Progress, textAfterProgress, WITH_PROGRESS } from "../../contract/heartbeat.js";
import { session, setToken } from "./session.js";

export interface Diagnostic {
  readonly severity: string;
  readonly code: string;
  readonly message: string;
  readonly pointer: string;
  readonly hint?: string;
  readonly line?: number;
  readonly column?: number;
  readonly length?: number;
}

interface ErrorBody {
  readonly error: string;
  readonly code?: string;
  readonly path?: string;
  readonly error_id?: string;
  readonly details?: Partial<DeployReport> & {
    readonly diagnostics?: Diagnostic[];
    /** From a query whose index is not ready. */
    readonly reason?: string;
    readonly processed?: number;
  };
}

export class Failure extends Error {
  readonly body: ErrorBody;

  constructor(body: ErrorBody) {
    super(body.error);
    this.body = body;
  }
}

export const asFailure = (error: unknown): Failure =>
  error instanceof Failure ? error : new Failure({ error: error instanceof Error ? error.message : String(error) });

/** For `catch`: returns undefined for an error with this code, and rethrows any other. */
export const unless =
  (code: string) =>
  (error: unknown): undefined => {
    if (asFailure(error).body.code !== code) throw error;
  };

/** For `catch` in a form that has a field named `id`: rethrows, and points a refusal of the id at that field. */
export function blamingId(error: unknown): never {
  const { body } = asFailure(error);
  throw body.code === "invalid_id" ? new Failure({ ...body, path: "id" }) : error;
}

/** A template tag that escapes what is put into a path or a query. */
export const url = (texts: TemplateStringsArray, ...values: (string | number)[]): string =>
  String.raw({ raw: texts }, ...values.map(encodeURIComponent));

async function send({ method, path, body }: OutgoingRequest, headers?: Record<string, string>): Promise<Response> {
  const token = session.value?.token;
  // The URL is relative, so that the console works under any prefix.
  const response = await fetch(path.slice(1), {
    method,
    body,
    headers: {
      ...headers,
      ...(typeof body === "string" && { "content-type": "application/json" }),
      ...(token && { authorization: `Bearer ${token}` }),
    },
  }).catch(() => {
    throw new Failure({ error: "The server cannot be reached." });
  });
  if (response.ok) return response;
  if (response.status === 401 && token === session.value?.token && path !== "/api/login") setToken(null);
  throw new Failure(await response.json().catch(() => ({ error: `The server answered ${response.status}.` })));
}

/**
 * Calls admin routes by their keys, with the types that the routes declare.
 *
 * @example
 * const { key } = await api.call("POST /api/keys/:id/rotate", { id });
 */
export class Api<Defaulted extends string = never> {
  readonly #defaults: object;

  /** `defaults` has values for path parameters, which calls may then leave out. */
  constructor(defaults: Readonly<Record<Defaulted, string>>) {
    this.#defaults = defaults;
  }

  async call<Key extends RouteKey>(key: Key, args: ArgumentsOf<Key, Defaulted>): Promise<BodyOf<Key>> {
    return (await this.#send(key, args)).json();
  }

  async list<Key extends ListKey>(key: Key, args: ArgumentsOf<Key, Defaulted>): Promise<ItemOf<Key>[]> {
    return (await (await this.#send(key, args)).json()).data;
  }

  /** Sends `body` exactly as it is, and the arguments in the query. */
  async upload<Key extends RouteKey>(key: Key, args: QueryOf<Key, Defaulted>, body: RawBody): Promise<BodyOf<Key>> {
    return (await send({ ...requestFor(key, args, { defaults: this.#defaults, hasOwnBody: true }), body })).json();
  }

  /** The same, for a route that may take long and reports its progress. */
  async uploadWithProgress<Key extends RouteKey>(
    key: Key,
    args: QueryOf<Key, Defaulted>,
    body: RawBody,
    onProgress: (progress: Progress) => void,
  ): Promise<BodyOf<Key>> {
    const request = { ...requestFor(key, args, { defaults: this.#defaults, hasOwnBody: true }), body };
    const response = await send(request, { [HEARTBEAT_HEADER]: WITH_PROGRESS });
    const answer = await textAfterProgress(response, onProgress)
      .then(JSON.parse)
      .catch(() => ({ error: "The connection broke before the answer came. The server may still finish the work." }));
    if (!answer.ok) throw new Failure(answer);
    return answer;
  }

  async download<Key extends RouteKey>(key: Key, args: ArgumentsOf<Key, Defaulted>, name: string): Promise<void> {
    saveFile(name, await (await this.#send(key, args)).blob());
  }

  #send(key: RouteKey, args: object): Promise<Response> {
    return send(requestFor(key, args, { defaults: this.#defaults }));
  }
}

export const api = new Api<never>({});

/** Calls one environment's data routes. Their answers depend on the spec, so the caller names the type. */
export class DataApi {
  readonly #base: string;

  constructor(instance: string, environment: string) {
    this.#base = url`/api/instances/${instance}/data/${environment}`;
  }

  async get<Answer>(path: string): Promise<Answer> {
    return (await send({ method: "GET", path: this.#base + path })).json();
  }

  async list<Item>(path: string): Promise<Item[]> {
    return (await this.get<{ data: Item[] }>(path)).data;
  }

  /** A body that is a string must be JSON already. */
  async post<Answer>(path: string, body: object | string, headers?: Record<string, string>): Promise<Answer> {
    const json = typeof body === "string" ? body : JSON.stringify(body);
    return (await send({ method: "POST", path: this.#base + path, body: json }, headers)).json();
  }

  async download(path: string, name: string): Promise<void> {
    saveFile(name, await (await send({ method: "GET", path: this.#base + path })).blob());
  }
}

export function saveFile(name: string, content: Blob): void {
  // With its own type, a browser that opened the file could run it as a page of this origin.
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

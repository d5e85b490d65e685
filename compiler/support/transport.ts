/** Single HTTP requests to the server. */
import { Deadline } from "./retry.js";

export interface ConnectionOptions {
  /** Where the server is, like `http://127.0.0.1:1717`. */
  url: string;
  apiKey: string;
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** How many more times to try after a network error, a 429 or a 5xx. The default is 3. */
  retries?: number | undefined;
  /** How long to wait for one try. The default is 30,000. */
  timeoutMs?: number | undefined;
  /** Whether concurrent calls share requests, and live streams a connection. They do unless `fetch` is given. */
  coalesce?: boolean | undefined;
}

/** One try of a call. */
export interface Attempt {
  /** The path and the query, encoded. */
  target: string;
  /** With a body it is a POST. */
  body: string | undefined;
  idempotencyKey: string | undefined;
  signal: AbortSignal | undefined;
  /** Set once it has been handed to `fetch`. */
  isSent?: boolean;
}

/** What the server, or something in front of it, answered. */
export interface Outcome {
  status: number;
  /** Undefined unless it was JSON. */
  answer: unknown;
  retryAfter?: string | null | undefined;
  redirected?: boolean;
}

export class Transport {
  readonly timeoutMs: number;
  readonly #url: string;
  readonly #apiKey: string;
  readonly #fetch: ConnectionOptions["fetch"];

  /** No message repeats an option, since a key may have been put in any of them. */
  constructor({ url, apiKey, fetch, timeoutMs = 30_000, retries = 0 }: ConnectionOptions) {
    if (!url || !apiKey) throw new TypeError("A client needs a url and an apiKey");
    this.#url = String(url).trim().replace(/\/+$/, "");
    this.#apiKey = String(apiKey).trim();
    this.#fetch = fetch;
    this.timeoutMs = timeoutMs;
    if (!fetch && !isReachable(this.#url))
      throw new TypeError("The url must start with http:// or https://, and have no password, query or fragment");
    if (!/^[!-~]+$/.test(this.#apiKey)) throw new TypeError("The apiKey must be ASCII text without spaces");
    if (fetch && typeof fetch !== "function") throw new TypeError("fetch must be a function");
    if (!(timeoutMs > 0 && retries >= 0)) throw new TypeError("timeoutMs must be above 0, and retries at least 0");
  }

  async send(target: string, body: string | undefined, headers: object, signal: AbortSignal): Promise<Response> {
    const fetch = this.#fetch ?? globalThis.fetch;
    return fetch(this.#url + target, {
      method: body === undefined ? "GET" : "POST",
      headers: { authorization: `Bearer ${this.#apiKey}`, ...headers },
      body: body ?? null,
      signal,
    });
  }

  /** Makes the attempt by its ordinary route. */
  async alone(attempt: Attempt): Promise<Outcome> {
    const { target, body, idempotencyKey, signal } = attempt;
    const headers =
      body === undefined ? {} : { "content-type": "application/json", "x-idempotency-key": idempotencyKey };
    const deadline = new Deadline(this.timeoutMs, signal);
    try {
      attempt.isSent = true;
      return await outcomeOf(await this.send(target, body, headers, deadline.signal));
    } finally {
      deadline.end();
    }
  }

  /** For the message of an error that a `fetch` made. A very short key would match ordinary words. */
  withoutKey(text: string): string {
    return this.#apiKey.length < 8 ? text : text.replaceAll(this.#apiKey, "…");
  }
}

/** In a page, a url may also be a path on the page's own origin. */
function isReachable(url: string): boolean {
  try {
    const { protocol, username, password } = new URL(
      `${url}/`,
      (globalThis as { location?: { href: string } }).location?.href,
    );
    return /^https?:$/.test(protocol) && !username && !password && !/[?#]/.test(url);
  } catch {
    // The constructor refuses a bad URL by throwing.
    return false;
  }
}

export async function outcomeOf(response: Response): Promise<Outcome> {
  const { status, headers, redirected } = response;
  return { status, answer: parseOrNothing(await response.text()), retryAfter: headers.get("retry-after"), redirected };
}

export const hasType = ({ headers }: Response, type: string): boolean =>
  headers.get("content-type")?.startsWith(type) === true;

export function parseOrNothing(text = ""): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // A proxy may answer with a page of its own. The caller then goes by the status.
    return undefined;
  }
}

/** Calls `onPart` with each part of the body that `separator` ends. A part that is cut short is dropped. */
export async function readParts(response: Response, separator: string, onPart: (part: string) => void): Promise<void> {
  // Some platforms, such as React Native, give a body only whole.
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
  for (let rest = "", isDone = false; !isDone; ) {
    const chunk = await reader?.read();
    isDone = chunk?.done ?? true;
    const text = chunk ? decoder.decode(chunk.value, { stream: true }) : await response.text();
    const parts = (rest + text).split(separator);
    rest = parts.pop() ?? "";
    for (const part of parts) onPart(part);
  }
}

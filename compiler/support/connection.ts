/** A call to the server, with its retries. */
import { ConflictError, errorFromResponse, type J17Error, NetworkError } from "./errors.js";
import { backoff, isTransient, retryAfterMs, sleep } from "./retry.js";
import { Sharing } from "./sharing.js";
import { type Attempt, type ConnectionOptions, type Outcome, Transport } from "./transport.js";
import { fieldsOf } from "./values.js";

export type { ConnectionOptions };

export type Query = Record<string, string | number | boolean | readonly string[] | undefined>;

export interface Call {
  path: readonly string[];
  query?: Query;
  /** With a body the call is a POST, and every try carries the same idempotency key. */
  body?: string;
  /** A `write` stores events, and a `read` has a small answer. Only these two kinds share requests. */
  kind?: "write" | "read";
  idempotencyKey?: string | undefined;
  signal?: AbortSignal | undefined;
}

export class Connection {
  readonly transport: Transport;
  readonly coalesces: boolean;
  readonly #sharing: Sharing;
  readonly #retries: number;

  constructor(options: ConnectionOptions) {
    this.transport = new Transport(options);
    this.coalesces = options.coalesce ?? !options.fetch;
    this.#sharing = new Sharing(this.transport);
    this.#retries = options.retries ?? 3;
  }

  async call<Answer>(call: Call): Promise<Answer> {
    const { body, kind, signal } = call;
    const target = targetOf(call);
    const idempotencyKey = body === undefined ? undefined : checkedKey(call.idempotencyKey);
    /** Whether a try of a write may have been stored, or may yet be. */
    let isInDoubt = false;
    for (let tries = 0; ; tries++) {
      const attempt: Attempt = { target, body, idempotencyKey, signal };
      let outcome: Outcome | undefined;
      let failure: J17Error;
      try {
        signal?.throwIfAborted();
        // A retry goes alone, in case the shared route is what failed.
        outcome = await this.#sharing.send(attempt, this.coalesces && kind !== undefined && tries === 0);
        const { ok, stream_id, stream_ids } = fieldsOf(outcome.answer);
        // A redirect can turn a POST into a GET, whose answer is a success too.
        if (outcome.status < 300 && ok === true && (kind !== "write" || stream_id || stream_ids))
          return outcome.answer as Answer;
        failure = errorFromResponse(outcome.status, outcome.answer);
        if (outcome.redirected) failure.message += ". The request was redirected: use the url that it leads to";
      } catch (cause) {
        failure = this.networkError(cause);
      }
      isInDoubt ||= kind === "write" && attempt.isSent === true && mayHaveStored(failure);
      failure.idempotencyKey = idempotencyKey;
      try {
        signal?.throwIfAborted();
        if (!isTransient(failure) || tries >= this.#retries) throw failure;
        await sleep(retryAfterMs(outcome?.retryAfter) + backoff(tries, 100, 5000), signal);
      } catch (error) {
        throw isInDoubt ? inDoubt(failure, error) : error;
      }
    }
  }

  networkError(cause: unknown): NetworkError {
    const error = new NetworkError(cause);
    error.message = this.transport.withoutKey(error.message);
    return error;
  }
}

/** A 4xx and the server's own `unavailable` promise that nothing was written. */
const mayHaveStored = ({ status, code }: J17Error): boolean =>
  status < 400 || (status >= 500 && code !== "unavailable");

/** `thrown` is the last try's failure, or the reason of an abort. */
function inDoubt(failure: J17Error, thrown: unknown): J17Error {
  const { status, idempotencyKey } = failure;
  // The server looked for the key first, and the aggregate is now too long for a late try to be stored.
  if (thrown instanceof ConflictError && thrown.actual > thrown.expected) return thrown;
  // These refusals come before the server looks for the key, so they say nothing of the earlier try.
  const isBlind = status === 401 || status === 403 || status === 404 || status === 429;
  const error = thrown !== failure || isBlind ? new NetworkError(thrown) : failure;
  // Callers know an abort by its name.
  if (thrown !== failure && thrown instanceof Error) Object.assign(error, { name: thrown.name });
  // This takes the place of what the server says about the last try alone.
  error.message = error.message.replace(
    /\. (Retry|Nothing).*|$/,
    ". The write's outcome is unknown: repeat it with this error's idempotencyKey",
  );
  return Object.assign(error, { outcomeUnknown: true, idempotencyKey });
}

export function targetOf({ path, query }: Call): string {
  const target = `/${path.map(encodeURIComponent).join("/")}`;
  const pairs = Object.entries(query ?? {}).flatMap(([name, value]) =>
    [value ?? []].flat().map((each) => `${name}=${encodeURIComponent(each)}`),
  );
  return pairs.length > 0 ? `${target}?${pairs.join("&")}` : target;
}

let keyTime = 0;
let keyPrefix = "";
let keyCount = 0;

/** Without a key, it makes one. Random bytes are slow to get, so the keys of about a second share theirs. */
function checkedKey(given: string | undefined): string {
  if (given !== undefined) {
    if (/^[!-~](?:[ -~]{0,253}[!-~])?$/.test(given)) return given;
    const error = "An idempotency key is 1 to 255 printable ASCII characters";
    throw errorFromResponse(400, { error, code: "invalid_request" });
  }
  const time = Date.now() >> 10;
  if (keyTime !== time) {
    keyTime = time;
    // `crypto.randomUUID` is missing on pages that are served without TLS.
    keyPrefix = Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(36)).join("-");
  }
  return `${keyPrefix}-${keyCount++}`;
}

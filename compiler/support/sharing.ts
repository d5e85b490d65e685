/** Lets calls that are made while others are on their way share a request, since `fetch` costs far more than a call. */
import { Deadline } from "./retry.js";
import {
  type Attempt,
  hasType,
  type Outcome,
  outcomeOf,
  parseOrNothing,
  readParts,
  type Transport,
} from "./transport.js";
import { fieldsOf } from "./values.js";

const MAX_CALLS = 500;
/** In characters, of at most three bytes each, so a request stays under the server's 1 MiB. */
const MAX_SIZE = 300_000;

/** How long a few calls wait for company while many more are on their way. */
const MAX_WAIT_MS = 4;

interface Waiting {
  attempt: Attempt;
  /** As the request carries it. */
  line: string;
  resolve(outcome: Outcome | Promise<Outcome>): void;
  reject(reason: unknown): void;
}

/** Tells whether a server or a proxy lacks one of the routes that calls and streams share. */
export class SharedRoute {
  isMissing = false;
  #failures = 0;
  #hasFailed = false;

  /** For an answer that is not the route's own. A refusal that the ordinary routes would give too proves nothing. */
  noteRefusal({ status, answer }: Outcome): void {
    const code = fieldsOf(answer)["code"];
    if (status === 429 || status === 401) return;
    if (status >= 500) this.noteFailure();
    else this.isMissing ||= typeof code !== "string" || code === "not_found";
  }

  noteFailure(): void {
    this.#hasFailed = true;
  }

  /** In a browser, a missing route may look like a network error. That shows when it keeps failing while others work. */
  noteSuccess(isShared: boolean): void {
    this.#failures = isShared ? 0 : this.#failures + Number(this.#hasFailed);
    this.#hasFailed = false;
    this.isMissing ||= this.#failures >= 3;
  }
}

export class Sharing {
  readonly #transport: Transport;
  readonly #route = new SharedRoute();
  #waiting: Waiting[] = [];
  #onTheirWay = 0;
  #isGathering = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** A call that may not be shared goes alone, and so does any while nothing else is going on. */
  send(attempt: Attempt, mayShare: boolean): Promise<Outcome> {
    const { target, body, idempotencyKey, signal } = attempt;
    const isLone = this.#onTheirWay + this.#waiting.length === 0 && !this.#isGathering;
    if (!mayShare || isLone || this.#route.isMissing) return this.#alone(attempt);
    return new Promise((resolve, reject) => {
      const line = body === undefined ? `GET\t${target}\n` : `POST\t${target}\t${idempotencyKey}\t${body}\n`;
      const waiting = { attempt, line, resolve, reject };
      if (signal) abortWith(signal, waiting);
      this.#waiting.push(waiting);
      void this.#gather(false);
    });
  }

  async #alone(attempt: Attempt): Promise<Outcome> {
    this.#onTheirWay++;
    try {
      const outcome = await this.#transport.alone(attempt);
      if (outcome.status < 500) this.#route.noteSuccess(false);
      return outcome;
    } finally {
      this.#onTheirWay--;
      if (this.#waiting.length > 0) void this.#gather(false);
    }
  }

  /**
   * Waits until no more calls come in this turn, and then sends them. Callers that each wait for an answer and call again
   * would drift into one request, and leave the client and the server idle by turns. So those are sent in two halves,
   * unless two of them name the same id and might then overtake each other.
   */
  async #gather(isAfterAnswers: boolean): Promise<void> {
    if (this.#isGathering) return;
    this.#isGathering = true;
    for (let quiet = 0, count = -1; quiet < 12 && count < MAX_CALLS; count = this.#waiting.length) {
      await undefined;
      quiet = count === this.#waiting.length ? quiet + 1 : 0;
    }
    this.#isGathering = false;
    const { length } = this.#waiting;
    if (isAfterAnswers && this.#onTheirWay === 0 && length >= 32 && idCount(this.#waiting) === length)
      this.#flush(length / 2);
    else if (length * 2 >= this.#onTheirWay) this.#flush();
    else if (length > 0) this.#timer ??= setTimeout(() => this.#flush(), MAX_WAIT_MS);
  }

  #flush(most = MAX_CALLS): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    let group: Waiting[] = [];
    let size = 0;
    for (const waiting of this.#waiting.splice(0)) {
      if (waiting.attempt.signal?.aborted) continue;
      if (group.length >= Math.min(most, MAX_CALLS) || size + waiting.line.length > MAX_SIZE) {
        void this.#together(group);
        group = [];
        size = 0;
      }
      group.push(waiting);
      size += waiting.line.length;
    }
    void this.#together(group);
  }

  async #together(group: Waiting[]): Promise<void> {
    const unanswered = new Set(group);
    const deadline = new Deadline(this.#transport.timeoutMs, undefined);
    try {
      const refusal =
        group.length > 1 && !this.#route.isMissing ? await this.#request(group, unanswered, deadline) : null;
      for (const { attempt, resolve } of unanswered) resolve(refusal ?? this.#alone(attempt));
    } catch (error) {
      this.#route.noteFailure();
      for (const { reject } of unanswered) reject(error);
    } finally {
      deadline.end();
    }
  }

  /** Gives the answer for all calls if the request as a whole is refused, or null if they must go one by one. */
  async #request(group: Waiting[], unanswered: Set<Waiting>, deadline: Deadline): Promise<Outcome | null> {
    const type = "text/tab-separated-values";
    for (const { attempt } of group) attempt.isSent = true;
    this.#onTheirWay += group.length;
    try {
      const body = group.map(({ line }) => line).join("");
      const response = await this.#transport.send("/_calls", body, { "content-type": type }, deadline.signal);
      if (!hasType(response, type)) {
        const refusal = await outcomeOf(response);
        this.#route.noteRefusal(refusal);
        return refusal.status >= 500 || refusal.status === 429 ? refusal : null;
      }
      this.#route.noteSuccess(true);
      await readParts(response, "\n", (line) => {
        const [index, status, retryAfter, json] = line.split("\t");
        const waiting = group[Number(index)];
        if (!waiting || !unanswered.delete(waiting)) return;
        this.#onTheirWay--;
        waiting.resolve({ status: Number(status), answer: parseOrNothing(json), retryAfter });
        void this.#gather(true);
      });
      if (unanswered.size > 0) throw new Error("the answer was cut short");
      return null;
    } finally {
      this.#onTheirWay -= unanswered.size;
    }
  }
}

const idCount = (calls: Waiting[]): number => new Set(calls.map(({ attempt }) => attempt.target.split("/")[2])).size;

/** An abort ends only this call. The request goes on for the others. */
function abortWith(signal: AbortSignal, waiting: Waiting): void {
  const { resolve, reject } = waiting;
  const abort = (): void => reject(signal.reason);
  const forget = (): void => signal.removeEventListener("abort", abort);
  signal.addEventListener("abort", abort);
  waiting.resolve = (outcome) => {
    forget();
    resolve(outcome);
  };
  waiting.reject = (reason) => {
    forget();
    reject(reason);
  };
}

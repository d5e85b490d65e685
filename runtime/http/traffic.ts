/** Counts the calls that API keys make, for the metrics, the console's chart, and shedding load. */
import { ApiError } from "../base/errors.js";
import type { Scope } from "../control/api-keys.js";
import type { Activity } from "../control/monitoring/activity.js";
import type { Count, Metrics } from "../control/monitoring/metrics.js";
import type { Environment } from "../engine/environment.js";

/** How many calls may be waiting for the store. Further ones are refused, since a longer queue would only add delay. */
const MAX_WAITING = 10_000;

type Counters = Readonly<Record<"ok" | "refused" | "failed", Count>>;

export class Traffic {
  /** How many calls have begun and not ended. */
  waiting = 0;
  readonly #activity: Activity;
  readonly #counters: Readonly<Record<Scope, Counters>>;
  readonly #timeWrite: (milliseconds: number) => void;

  constructor(metrics: Metrics, activity: Activity) {
    const counter = (scope: Scope, outcome: string): Count =>
      metrics.counter("requests", "Requests that an API key let in.", { scope, outcome });
    const countersOf = (scope: Scope): Counters => ({
      ok: counter(scope, "ok"),
      refused: counter(scope, "refused"),
      failed: counter(scope, "failed"),
    });
    this.#activity = activity;
    this.#counters = { read: countersOf("read"), write: countersOf("write") };
    this.#timeWrite = metrics.timer("write_duration", "How long a write took, until it was durable.");
  }

  refuseIfOverloaded(): void {
    if (this.waiting >= MAX_WAITING) throw new ApiError("unavailable", "The server is overloaded.");
  }

  /** `startedAt` is from `performance.now`, and matters only for a write. */
  noteSuccess(scope: Scope, environment: Environment, startedAt: number): void {
    this.#counters[scope].ok(environment);
    if (scope !== "write") return;
    const took = performance.now() - startedAt;
    this.#timeWrite(took);
    this.#activity.noteWrite(environment, took);
  }

  noteFailure(scope: Scope, environment: Environment, error: unknown): void {
    const outcome = error instanceof ApiError && error.status < 500 ? "refused" : "failed";
    this.#counters[scope][outcome](environment);
    this.#activity.noteError(environment, outcome);
  }
}

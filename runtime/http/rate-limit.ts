import { ApiError } from "../errors.js";
import type { ResponseHeaders } from "./reply.js";

/** Requests per minute. */
export interface RateLimits {
  readonly key: number;
  readonly ip: number;
}

export const DEFAULT_RATE_LIMITS: RateLimits = { key: 500, ip: 2000 };

const WINDOW_MS = 60_000;

/** Bounds the memory that callers with ever new addresses can take. */
const MAX_COUNTERS = 200_000;

interface Counter {
  used: number;
  readonly endsAt: number;
}

/** Counts requests in windows of a minute, each of which starts with its first request. */
export class RateLimiter {
  readonly #limits: RateLimits;
  /** In the order in which they end. */
  readonly #counters = new Map<string, Counter>();

  constructor(limits: RateLimits) {
    this.#limits = limits;
  }

  /** Counts a request, and leaves in `headers` how much is left. */
  take(scope: keyof RateLimits, who: string, now: number, headers: ResponseHeaders): void {
    const limit = this.#limits[scope];
    const counter = this.#counterOf(`${scope} ${who}`, now);
    counter.used++;
    headers["x-ratelimit-limit"] = String(limit);
    headers["x-ratelimit-remaining"] = String(Math.max(0, limit - counter.used));
    headers["x-ratelimit-scope"] = scope === "key" ? "api-key" : "ip";
    if (counter.used <= limit) return;
    const seconds = Math.ceil((counter.endsAt - now) / 1000);
    headers["retry-after"] = String(seconds);
    const whose = scope === "key" ? "API key" : "address";
    throw new ApiError(
      "rate_limited",
      `This ${whose} is limited to ${limit} requests a minute. Try again in ${seconds} s.`,
    );
  }

  #counterOf(name: string, now: number): Counter {
    const current = this.#counters.get(name);
    if (current && now < current.endsAt && current.endsAt - now <= WINDOW_MS) return current;
    this.#counters.delete(name);
    for (const [oldest, { endsAt }] of this.#counters) {
      if (endsAt > now && this.#counters.size < MAX_COUNTERS) break;
      this.#counters.delete(oldest);
    }
    const counter = { used: 0, endsAt: now + WINDOW_MS };
    this.#counters.set(name, counter);
    return counter;
  }
}

import { ApiError } from "../base/errors.js";
import type { Store } from "../store/store.js";
import type { ResponseHeaders } from "./reply.js";

/** Requests per minute. */
export interface RateLimits {
  readonly key: number;
  readonly ip: number;
  /** For a write key, which then counts against neither of the others. */
  readonly write?: number | undefined;
}

/** A write key is its owner's backend, so its limit is more than any node can serve. */
export const DEFAULT_RATE_LIMITS: RateLimits = { key: 500, ip: 2000, write: 60_000_000 };

const scopes = {
  key: { header: "api-key", subject: "This API key" },
  write: { header: "api-key", subject: "This API key" },
  user: { header: "user", subject: "This user" },
  ip: { header: "ip", subject: "This address" },
  login: { header: "ip", subject: "Signing in from this address" },
  account: { header: "account", subject: "Signing in to this account" },
  export: { header: "api-key", subject: "Exporting with this API key" },
  query: { header: "api-key", subject: "SQL with this API key" },
} as const;

const WINDOW_MS = 60_000;

/** Bounds the memory that callers can use up by changing their address. */
const MAX_WINDOWS = 200_000;

/** A node reserves at most this fraction of a limit at once. So this is also the most that it can leave unused. */
const MAX_SHARE = 1 / 25;

interface Window {
  /** How many requests this node may still let through. */
  allowance: number;
  /** How much of the limit was still unreserved when this node last reserved some. */
  undrawn: number;
  nextDraw: number;
  endsAt: number;
  drawing?: Promise<void> | undefined;
}

/**
 * Counts requests in one-minute windows, each of which starts with its first request. On a shared store, a node
 * reserves its allowance from a common counter, in growing amounts. So the nodes together never exceed the limit, and
 * few requests wait for a round trip.
 */
export class RateLimiter<Scope extends keyof typeof scopes = keyof RateLimits | "user"> {
  readonly #limits: Readonly<Record<Scope, number>>;
  readonly #store: Store;
  /** Roughly in the order in which they end. */
  readonly #windows = new Map<string, Window>();

  constructor(limits: Readonly<Record<Scope, number>>, store: Store) {
    this.#limits = limits;
    this.#store = store;
  }

  /** Counts a request, and sets the rate limit headers in `headers`. */
  take(scope: Scope, who: string, now: number, headers: ResponseHeaders): Promise<void> | undefined {
    const limit = this.#limits[scope];
    const name = `${scope}:${who}`;
    const window = this.#windowOf(name, limit, now);
    if (window.allowance === 0 && window.undrawn > 0) {
      window.drawing ??= this.#draw(name, limit, window).finally(() => {
        window.drawing = undefined;
      });
      return window.drawing.then(() => this.take(scope, who, Date.now(), headers));
    }

    const isAllowed = window.allowance > 0;
    if (isAllowed) window.allowance--;
    headers["x-ratelimit-limit"] = String(limit);
    headers["x-ratelimit-remaining"] = String(window.allowance + window.undrawn);
    headers["x-ratelimit-scope"] = scopes[scope].header;
    if (isAllowed) return undefined;
    const seconds = Math.ceil((window.endsAt - now) / 1000);
    headers["retry-after"] = String(seconds);
    throw new ApiError(
      "rate_limited",
      `${scopes[scope].subject} is limited to ${limit} requests a minute. Try again in ${seconds} s.`,
    );
  }

  async #draw(name: string, limit: number, window: Window): Promise<void> {
    const amount = window.nextDraw;
    // A store that refuses writes must not stop reads, and `/_health` reports its trouble. This node then counts what is
    // left of the window by itself.
    const count = await this.#store.count?.(name, amount, WINDOW_MS).catch(() => undefined);
    if (!count) {
      window.allowance = window.undrawn;
      window.undrawn = 0;
      return;
    }
    const { total, leftMs } = count;
    window.allowance = Math.max(0, Math.min(total, limit) - (total - amount));
    window.undrawn = Math.max(0, limit - total);
    window.nextDraw = Math.min(amount * 2, Math.ceil(limit * MAX_SHARE));
    window.endsAt = Date.now() + Math.max(1, leftMs);
  }

  #windowOf(name: string, limit: number, now: number): Window {
    const current = this.#windows.get(name);
    // A window that ends more than a minute from now is from before the clock stepped back.
    if (current && now < current.endsAt && current.endsAt - now < 2 * WINDOW_MS) return current;
    this.#windows.delete(name);
    for (const [oldest, { endsAt }] of this.#windows) {
      if (endsAt > now && this.#windows.size < MAX_WINDOWS) break;
      this.#windows.delete(oldest);
    }
    const allowance = this.#store.count ? 0 : limit;
    const window = { allowance, undrawn: limit - allowance, nextDraw: 1, endsAt: now + WINDOW_MS };
    this.#windows.set(name, window);
    return window;
  }
}

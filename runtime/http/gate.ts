/** Decides who is calling, which environment they reach, and whether they may. */

import type { Context } from "hono";
import type { ApiKey, ApiKeys, Scope } from "../control/api-keys.js";
import type { Registry } from "../control/registry.js";
import type { Environment, EnvironmentName } from "../engine/environment.js";
import { ApiError } from "../errors.js";
import { andThen, type Maybe } from "../maybe.js";
import type { RateLimiter } from "./rate-limit.js";
import type { ResponseHeaders } from "./reply.js";

export interface GateParts {
  readonly keys: ApiKeys;
  readonly registry: Registry;
  readonly limiter: RateLimiter | undefined;
  readonly domain: string | undefined;
  /** How many proxies stand in front, each adding to `X-Forwarded-For`. */
  readonly proxies: number;
}

export type Gate = (context: Context, scope: Scope, headers: ResponseHeaders) => Maybe<Environment>;

export function createGate({ keys, registry, limiter, domain, proxies }: GateParts): Gate {
  function environmentOf(key: ApiKey, context: Context, scope: Scope): Environment {
    const site = domain === undefined ? undefined : siteOf(context, domain);
    if (site && site.environment !== key.environment) {
      throw new ApiError("wrong_environment", `A ${key.environment} key cannot access ${site.environment}`);
    }
    if (site && registry.idOf(site.instance) !== key.instance_id)
      throw new ApiError("wrong_environment", "This key belongs to another instance");
    const environment = registry.get(key.instance_id, key.environment);
    if (!environment)
      throw new ApiError("wrong_environment", `This key's environment, ${key.environment}, has no spec on this server`);
    if (scope === "write" && key.scope !== "write")
      throw new ApiError("insufficient_scope", "Read-only key cannot write events");
    return environment;
  }

  return (context, scope, headers) => {
    const now = Date.now();
    const findKey = (): Maybe<ApiKey | undefined> => {
      const secret = bearerOf(context);
      if (!secret) throw new ApiError("unauthorized", 'Missing API key. Send it as "Authorization: Bearer <key>".');
      return keys.find(secret, now);
    };
    return andThen(andThen(limiter?.take("ip", addressOf(context, proxies), now, headers), findKey), (key) => {
      if (!key) throw new ApiError("unauthorized", "Invalid API key");
      return andThen(limiter?.take("key", key.id, now, headers), () => environmentOf(key, context, scope));
    });
  };
}

export function bearerOf(context: Context): string | undefined {
  const header = context.req.header("authorization");
  return header !== undefined && /^bearer /i.test(header) ? header.slice(7).trim() : undefined;
}

/** Entries to the left of those that the declared proxies added are the caller's own claims. */
function addressOf(context: Context, proxies: number): string {
  const forwarded = proxies > 0 ? context.req.header("x-forwarded-for")?.split(",") : undefined;
  const claimed = forwarded?.at(-Math.min(proxies, forwarded.length))?.trim().slice(0, 64);
  return claimed || context.env?.incoming?.socket?.remoteAddress || "unknown";
}

/** `shop.D`, `shop-staging.D` or `shop-test.D`. */
function siteOf(context: Context, domain: string): { instance: string; environment: EnvironmentName } | undefined {
  const host = (context.req.header("host") ?? new URL(context.req.url).host).toLowerCase().replace(/\.?(:\d+)?$/, "");
  if (!host.endsWith(`.${domain}`)) return undefined;
  const [, instance = "", suffix = "prod"] =
    /^(.*?)(?:-(staging|test))?$/.exec(host.slice(0, -domain.length - 1)) ?? [];
  return { instance, environment: suffix as EnvironmentName };
}

/** Decides which environment a caller with an API key reaches, and whether they may. */

import type { Context } from "hono";
import { type Awaitable, andThen } from "../base/awaitable.js";
import { ApiError } from "../base/errors.js";
import { TOKEN_HEADER } from "../contract/access.js";
import type { ApiKey, Scope } from "../control/api-keys.js";
import { noSpec } from "../control/deployments.js";
import type { EndUser } from "../engine/access/rules.js";
import type { Environment } from "../engine/environment.js";
import { addressOf, bearerOf, siteOfHost } from "./caller.js";
import type { Caller, DataRoute } from "./data-route.js";
import { headerOf } from "./incoming.js";
import type { ResponseHeaders } from "./reply.js";
import type { Services } from "./services.js";

const TITLES = { prod: "Production", staging: "Staging", test: "Test" } as const;

/** Checks the key, and counts the request against the rate limits. */
export function admit(
  services: Services,
  context: Context,
  route: DataRoute,
  headers: ResponseHeaders,
): Awaitable<Caller> {
  const { keys, registry, limiter, settings } = services;
  const now = Date.now();
  const secret = bearerOf(context);
  // The address is counted before the key is looked up, so that guessing keys is limited too.
  const isBackend = settings.writeKeysApart && secret !== undefined && keys.wasWriteKey(secret);
  const byAddress = isBackend ? undefined : limiter?.take("ip", addressOf(context, settings.proxies), now, headers);
  function findKey(): Awaitable<ApiKey | undefined> {
    if (secret) return keys.find(secret, now);
    throw new ApiError("unauthorized", 'Missing API key. Send it as "Authorization: Bearer <key>".');
  }
  return andThen(andThen(byAddress, findKey), (key) => {
    if (!key) {
      services.recovery.assertIntact();
      throw new ApiError("unauthorized", "Invalid API key");
    }
    if (key.scope === "public") return admitEndUser(services, context, route, key, headers);
    const byKey = countKey(services, key, now, headers);
    return andThen(byKey ? byKey.then(() => registry.trusted()) : registry.trusted(), () => {
      checkHost(services, key, context);
      requireScope(key, route.access);
      return { environment: environmentOf(services, key), key, user: undefined };
    });
  });
}

function admitEndUser(
  services: Services,
  context: Context,
  route: DataRoute,
  key: ApiKey,
  headers: ResponseHeaders,
): Awaitable<Caller> {
  return andThen(services.registry.trusted(), () => {
    checkHost(services, key, context);
    requirePublicRoute(route);
    const environment = environmentOf(services, key);
    return andThen(services.endUsers.identify(environment, headerOf(context, TOKEN_HEADER)), (user) =>
      andThen(countUser(services, context, key, user, headers), () => ({ environment, key, user })),
    );
  });
}

export function requirePublicRoute({ takesPublicKey }: DataRoute): void {
  if (takesPublicKey) return;
  const message = "A public key opens only what an access rule can open, and no rule applies to this route";
  throw new ApiError("insufficient_scope", message);
}

/** Everyone shares a public key, so each user has a limit of their own, and so has each address without a token. */
function countUser(
  services: Services,
  context: Context,
  key: ApiKey,
  user: EndUser,
  headers: ResponseHeaders,
): Promise<void> | undefined {
  const now = Date.now();
  services.usage.note(key, now);
  return services.limiter?.take(
    "user",
    `${key.id}/${user.id ?? addressOf(context, services.settings.proxies)}`,
    now,
    headers,
  );
}

/** Counts a further call of a shared request, as if it had come alone. */
export function countCall(
  services: Services,
  context: Context,
  { key, user }: Caller,
  headers: ResponseHeaders,
): Awaitable<void> {
  if (!key) return undefined;
  const { limiter, settings } = services;
  const now = Date.now();
  const isBackend = settings.writeKeysApart && key.scope === "write";
  const byAddress = isBackend ? undefined : limiter?.take("ip", addressOf(context, settings.proxies), now, headers);
  return andThen(byAddress, () =>
    user ? countUser(services, context, key, user, headers) : countKey(services, key, now, headers),
  );
}

export function requireScope(key: ApiKey, scope: Scope): void {
  if (scope === "write" && key.scope === "read")
    throw new ApiError("insufficient_scope", "Read-only key cannot write events");
}

function countKey(services: Services, key: ApiKey, now: number, headers: ResponseHeaders): Promise<void> | undefined {
  services.usage.note(key, now);
  return services.limiter?.take(key.scope === "write" ? "write" : "key", key.id, now, headers);
}

function checkHost({ registry, settings }: Services, key: ApiKey, context: Context): void {
  const site = siteOfHost(context, settings.domain);
  if (site && site.environment !== key.environment) {
    const message = `${TITLES[key.environment]} key cannot access ${TITLES[site.environment].toLowerCase()}`;
    throw new ApiError("wrong_environment", message);
  }
  if (site && registry.idOf(site.instance) !== key.instance_id)
    throw new ApiError("wrong_environment", "This key belongs to another instance");
}

function environmentOf({ registry, recovery }: Services, key: ApiKey): Environment {
  const environment = registry.get(key.instance_id, key.environment);
  if (environment) return environment;
  recovery.assertIntact();
  throw noSpec(key.environment);
}

import type { Context } from "hono";
import { type Awaitable, andThen } from "../base/awaitable.js";
import type { ApiKey, Scope } from "../control/api-keys.js";
import type { EndUser } from "../engine/access/rules.js";
import type { Environment } from "../engine/environment.js";
import type { Source } from "../engine/feed/sources.js";
import { headerOf } from "./incoming.js";
import type { ResponseHeaders } from "./reply.js";
import type { Services } from "./services.js";

/** A caller who has been authenticated for an environment. */
export interface Caller {
  readonly environment: Environment;
  /** Absent for an admin. */
  readonly key: ApiKey | undefined;
  /** Present exactly when the key is a public one. The route must then apply the spec's access rules. */
  readonly user: EndUser | undefined;
}

export type DataHandler = (
  context: Context,
  environment: Environment,
  headers: ResponseHeaders,
  services: Services,
  caller: Caller,
) => Awaitable<Response>;

export interface DataRouteOptions {
  /** It may be a call of a shared request. That suits a GET whose answer is JSON, and small enough to hold in memory. */
  readonly isShareable?: true;
  /** What it sends when it is asked for as a live stream, alone or in a shared one. */
  live?(context: Context, caller: Caller, services: Services): Awaitable<Source>;
  /** The route applies access rules to `caller.user`. Without this, it refuses a public key. */
  readonly takesPublicKey?: true;
  /** The route only carries other calls. They count against the rate limits, and it does not. */
  readonly carriesCalls?: true;
}

/** A route that apps call with an API key. An instance's admins reach it too, with their token, under a prefix. */
export interface DataRoute extends DataRouteOptions {
  readonly kind: "data";
  readonly method: "GET" | "POST";
  readonly path: string;
  /** The least scope that the key must have. */
  readonly access: Scope;
  readonly handle: DataHandler;
}

const wantsLive = (context: Context): boolean => headerOf(context, "accept")?.includes("text/event-stream") === true;

export function dataRoute(
  method: DataRoute["method"],
  path: string,
  access: Scope,
  handler: DataHandler,
  options: DataRouteOptions = {},
): DataRoute {
  const { live } = options;
  const liveOrNot: DataHandler = (context, environment, headers, services, caller) =>
    live && wantsLive(context)
      ? andThen(live(context, caller, services), (source) => services.live.serve(context, caller, source, headers))
      : handler(context, environment, headers, services, caller);
  return { kind: "data", method, path, access, handle: live ? liveOrNot : handler, ...options };
}

/** Routes a call of a shared request or stream, as if it had been a GET of its own. */
import { type Context, Hono } from "hono";
import { ApiError, quote } from "../../base/errors.js";
import type { Caller, DataRoute } from "../data-route.js";
import { perRuntime } from "../feature.js";
import { requirePublicRoute } from "../gate.js";
import { FirstMatchRouter } from "../router.js";
import type { Services } from "../services.js";

interface Routed {
  readonly route: DataRoute;
  readonly context: Context;
}

/** Its handlers only say that they matched, and with which context. */
const routerOf = perRuntime(({ features }) => {
  const app = new Hono<{ Bindings: { found(routed: Routed): void } }>({ router: new FirstMatchRouter() });
  const unused = new Response();
  for (const route of features.flatMap((feature) => feature.routes ?? [])) {
    if (route.kind !== "data" || route.method !== "GET") continue;
    app.get(route.path, (context) => {
      context.env.found({ route, context });
      return unused;
    });
  }
  return app;
});

/** `target` is a path, with its query. Throws unless a route matches and `pick` returns a value for it. */
export function findRoute<Use>(
  services: Services,
  caller: Caller,
  target: string,
  headers: Record<string, string>,
  pick: (route: DataRoute) => Use | undefined,
): { readonly use: Use; readonly context: Context } {
  let routed: Routed | undefined;
  const found = (match: Routed): void => {
    routed = match;
  };
  if (target.startsWith("/"))
    void routerOf(services).fetch(new Request(`http://shared${target}`, { headers }), { found });
  if (routed && caller.user) requirePublicRoute(routed.route);
  const use = routed && pick(routed.route);
  if (routed && use) return { use, context: routed.context };
  throw new ApiError("not_found", `There is no route for ${quote(target)} that can be shared`);
}

/** Mounts the routes that the features declare. */
import { type Context, Hono } from "hono";
import { cors } from "hono/cors";
import type { Awaitable } from "../base/awaitable.js";
import { ApiError } from "../base/errors.js";
import { answering } from "./admin/answer.js";
import { ADMIN_DATA_BASE, guardedByToken } from "./admin/data-access.js";
import { withHeartbeat } from "./admin/heartbeat.js";
import { createGuarded, type Guarded } from "./guarded.js";
import { headersFor, replyToError } from "./reply.js";
import { FirstMatchRouter } from "./router.js";
import type { Services } from "./services.js";

/** No aggregate type has such a name, so a path that starts with one is never a request for data. */
const isReserved = (segment = ""): boolean => segment === "api" || segment.startsWith("_");

export function createApp(services: Services): Hono {
  const fail = (error: unknown, context: Context): Response =>
    replyToError(error, headersFor(context), () => services.errors.report(error, context));
  function notFound(context: Context): Response {
    const isForData = !isReserved(context.req.path.split("/")[1]);
    const hint = isForData ? " Write with POST /{type}/{id}/{event}, and read with GET /{type}/{id}." : "";
    return fail(new ApiError("not_found", `There is no route for this ${context.req.method}.${hint}`), context);
  }

  const app = new Hono({ router: new FirstMatchRouter() });
  app.options(
    "*",
    cors({
      allowMethods: ["GET", "POST", "OPTIONS"],
      allowHeaders: ["Authorization", "Content-Type", "X-Idempotency-Key", "X-J17-Token", "Last-Event-ID"],
      maxAge: 86_400,
    }),
  );

  const routes = services.features.flatMap((feature) => feature.routes ?? []);
  for (const route of routes) {
    if (route.kind !== "admin") continue;
    for (const [path, handle] of route.handlers)
      app.on(route.method, path, withHeartbeat(answering(services, handle, route.status)));
  }

  function addDataRoutes(prefix: string, guarded: Guarded): void {
    for (const route of routes) {
      if (route.kind !== "data") continue;
      const handle = guarded(route);
      const unlessReserved = (context: Context): Awaitable<Response> =>
        isReserved(context.req.param("type")) ? notFound(context) : handle(context);
      app.on(route.method, prefix + route.path, route.path.startsWith("/:type") ? unlessReserved : handle);
    }
  }
  addDataRoutes(ADMIN_DATA_BASE, guardedByToken(services));
  addDataRoutes("", createGuarded(services));

  app.notFound(notFound);
  app.onError(fail);
  return app;
}

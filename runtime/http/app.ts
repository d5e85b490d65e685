import { type Context, Hono } from "hono";
import { cors } from "hono/cors";
import { ApiError } from "../errors.js";
import type { Logger } from "../log.js";
import type { Store } from "../store/store.js";
import { addDataRoutes, type Guarded } from "./data-routes.js";
import type { Gate } from "./gate.js";
import { jsonHeaders, type ResponseHeaders, reply, replyToError } from "./reply.js";

export interface AppParts {
  readonly gate: Gate;
  readonly store: Store;
  readonly log: Logger;
}

const headersFor = (context: Context): ResponseHeaders => jsonHeaders(context.req.header("origin") !== undefined);

export function createApp({ gate, store, log }: AppParts): Hono {
  // Not middleware: Hono runs a lone handler directly, and a read from memory then needs no promise at all.
  const guarded: Guarded = (scope, handler) => (context) => {
    const headers = headersFor(context);
    try {
      const admitted = gate(context, scope, headers);
      const response =
        admitted instanceof Promise
          ? admitted.then((environment) => handler(context, environment, headers))
          : handler(context, admitted, headers);
      return response instanceof Promise ? response.catch((error) => replyToError(error, headers, log)) : response;
    } catch (error) {
      return replyToError(error, headers, log);
    }
  };

  const app = new Hono();
  app.options(
    "*",
    cors({
      allowMethods: ["GET", "POST", "OPTIONS"],
      allowHeaders: ["Authorization", "Content-Type", "X-Idempotency-Key"],
      maxAge: 86_400,
    }),
  );
  app.get("/_health", async (context) => {
    const trouble = await store.trouble();
    if (trouble === undefined) return reply('{"ok":true}', headersFor(context));
    return replyToError(new ApiError("unavailable", `The store is unavailable: ${trouble}`), headersFor(context), log);
  });
  addDataRoutes(app, guarded);

  app.notFound((context) => {
    const message = `There is no route for this ${context.req.method}. Write with POST /{type}/{id}/{event}, and read with GET /{type}/{id}.`;
    return replyToError(new ApiError("not_found", message), headersFor(context), log);
  });
  app.onError((error, context) => replyToError(error, headersFor(context), log));
  return app;
}

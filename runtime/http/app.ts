import { type Context, Hono } from "hono";
import { cors } from "hono/cors";
import { ApiError } from "../errors.js";
import type { Followers } from "../feed/followers.js";
import type { Logger } from "../log.js";
import { andThen } from "../maybe.js";
import type { Store } from "../store/store.js";
import { addDataRoutes, type Guarded } from "./data-routes.js";
import { addFeedRoutes } from "./feed-routes.js";
import type { Gate } from "./gate.js";
import type { LiveStreams } from "./live.js";
import { jsonHeaders, type ResponseHeaders, reply, replyToError } from "./reply.js";

export interface AppParts {
  readonly gate: Gate;
  readonly store: Store;
  readonly live: LiveStreams;
  readonly followers: Followers;
  readonly log: Logger;
}

const headersFor = (context: Context): ResponseHeaders => jsonHeaders(context.req.header("origin") !== undefined);

/** How many requests may be waiting for the store. Beyond that, waiting longer would help no one. */
const MAX_WAITING = 10_000;

export function createApp({ gate, store, live, followers, log }: AppParts): Hono {
  let waiting = 0;

  // Not middleware: Hono runs a lone handler directly, and a read from memory then needs no promise at all.
  const guarded: Guarded = (scope, handler) => (context) => {
    const headers = headersFor(context);
    try {
      if (waiting >= MAX_WAITING) throw new ApiError("unavailable", "The server is overloaded. Nothing was written.");
      const response = andThen(gate(context, scope, headers), (environment) => handler(context, environment, headers));
      if (!(response instanceof Promise)) return response;
      waiting++;
      return response.then(
        (ready) => {
          waiting--;
          return ready;
        },
        (error) => {
          waiting--;
          return replyToError(error, headers, log);
        },
      );
    } catch (error) {
      return replyToError(error, headers, log);
    }
  };

  const app = new Hono();
  app.options(
    "*",
    cors({
      allowMethods: ["GET", "POST", "OPTIONS"],
      allowHeaders: ["Authorization", "Content-Type", "X-Idempotency-Key", "Last-Event-ID"],
      maxAge: 86_400,
    }),
  );
  app.get("/_health", async (context) => {
    const trouble = await store.trouble();
    if (trouble === undefined) return reply('{"ok":true}', headersFor(context));
    return replyToError(new ApiError("unavailable", `The store takes no writes: ${trouble}`), headersFor(context), log);
  });
  addFeedRoutes(app, guarded, live, followers);
  addDataRoutes(app, guarded, live);

  app.notFound((context) => {
    const message = `There is no route for this ${context.req.method}. Write with POST /{type}/{id}/{event}, and read with GET /{type}/{id}.`;
    return replyToError(new ApiError("not_found", message), headersFor(context), log);
  });
  app.onError((error, context) => replyToError(error, headersFor(context), log));
  return app;
}

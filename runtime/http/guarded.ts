/** What surrounds every route that takes an API key. */
import type { Context } from "hono";
import type { Scope } from "../control/api-keys.js";
import type { Environment } from "../engine/environment.js";
import { ApiError } from "../errors.js";
import { andThen, type Maybe } from "../maybe.js";
import type { Services } from "../services.js";
import { createGate } from "./gate.js";
import { headersFor, type ResponseHeaders, replyToError } from "./reply.js";

export type DataHandler = (context: Context, environment: Environment, headers: ResponseHeaders) => Maybe<Response>;

/** Wraps a handler in authentication, rate limits and error handling. */
export type Guarded = (scope: Scope, handler: DataHandler) => (context: Context) => Maybe<Response>;

/** How many requests may be waiting for the store. Beyond that, waiting longer would help no one. */
const MAX_WAITING = 10_000;

/** Another node may already run a newer spec, and have written an event that only this one knows. */
function withNewestSpec(
  handler: DataHandler,
  context: Context,
  environment: Environment,
  headers: ResponseHeaders,
): Maybe<Response> {
  const { module } = environment;
  const response = handler(context, environment, headers);
  if (environment.exclusive || !(response instanceof Promise)) return response;
  return response.catch(async (error) => {
    if (!(error instanceof ApiError) || error.code !== "replay_failed") throw error;
    await environment.syncSpec();
    if (environment.module === module) throw error;
    return handler(context, environment, headers);
  });
}

/** Not middleware: Hono runs a lone handler directly, and a read from memory then needs no promise at all. */
export function createGuarded(services: Services): Guarded {
  const gate = createGate(services);
  let waiting = 0;
  return (scope, handler) => (context) => {
    const headers = headersFor(context);
    try {
      if (waiting >= MAX_WAITING) throw new ApiError("unavailable", "The server is overloaded. Nothing was written.");
      const response = andThen(gate(context, scope, headers), (environment) =>
        withNewestSpec(handler, context, environment, headers),
      );
      if (!(response instanceof Promise)) return response;
      waiting++;
      return response.then(
        (ready) => {
          waiting--;
          return ready;
        },
        (error) => {
          waiting--;
          return replyToError(error, headers, services.log);
        },
      );
    } catch (error) {
      return replyToError(error, headers, services.log);
    }
  };
}

/** What surrounds every route that takes an API key. */
import { setImmediate } from "node:timers/promises";
import type { Context } from "hono";
import { type Awaitable, andThen } from "../base/awaitable.js";
import { ApiError } from "../base/errors.js";
import type { Environment } from "../engine/environment.js";
import type { DataRoute } from "./data-route.js";
import { admit } from "./gate.js";
import { asFailedWrite, headersFor, replyToError, shownTo } from "./reply.js";
import type { Services } from "./services.js";

/** Wraps a route's handler in authentication, rate limits and error handling. */
export type Guarded = (route: DataRoute) => (context: Context) => Awaitable<Response>;

/** Another node may already run a newer spec, and have written an event that only that spec can replay. */
export function withNewestSpec<Result>(environment: Environment, run: () => Awaitable<Result>): Awaitable<Result> {
  const { module } = environment;
  const result = run();
  if (environment.exclusive || !(result instanceof Promise)) return result;
  return result.catch(async (error) => {
    if (!(error instanceof ApiError) || error.code !== "replay_failed") throw error;
    await environment.syncSpec();
    if (environment.module === module) throw error;
    return run();
  });
}

let endOfTurn: Promise<void> | undefined;

/**
 * Answers that are ready at once are sent together, after all requests that have come in are read. Switching between the
 * handlers and the network for each one would cost more than the read does.
 */
function atEndOfTurn(response: Response): Promise<Response> {
  endOfTurn ??= setImmediate().then(() => {
    endOfTurn = undefined;
  });
  return endOfTurn.then(() => response);
}

/** It is not middleware, because Hono is quickest with a single handler. */
export function createGuarded(services: Services): Guarded {
  const { traffic, errors } = services;
  return (route) => (context) => {
    const { access, handle, carriesCalls } = route;
    const headers = headersFor(context);
    const startedAt = access === "write" ? performance.now() : 0;
    let reached: Environment | undefined;
    let user: object | undefined;
    function succeed(response: Response): Response {
      if (reached && !carriesCalls) traffic.noteSuccess(access, reached, startedAt);
      return response;
    }
    function fail(error: unknown): Response {
      if (reached) traffic.noteFailure(access, reached, error);
      const shown = shownTo(user, access === "write" || carriesCalls ? asFailedWrite(error) : error);
      return replyToError(shown, headers, () => errors.report(error, context, reached));
    }
    try {
      traffic.refuseIfOverloaded();
      const response = andThen(admit(services, context, route, headers), (caller) => {
        const { environment } = caller;
        reached = environment;
        user = caller.user;
        return withNewestSpec(environment, () => handle(context, environment, headers, services, caller));
      });
      if (!(response instanceof Promise)) return atEndOfTurn(succeed(response));
      traffic.waiting++;
      return response.then(
        (ready) => {
          traffic.waiting--;
          return succeed(ready);
        },
        (error) => {
          traffic.waiting--;
          return fail(error);
        },
      );
    } catch (error) {
      return fail(error);
    }
  };
}

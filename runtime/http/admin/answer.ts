import type { Context } from "hono";
import { headersFor, reply, replyToError } from "../reply.js";
import type { Services } from "../services.js";
import type { AdminRequest } from "./access.js";

/** Turns what an admin handler gives or throws into a response. */
export function answering(
  services: Services,
  handle: (request: AdminRequest) => Promise<object>,
  status?: number,
): (context: Context) => Promise<Response> {
  return async (context) => {
    const headers = { ...headersFor(context), "cache-control": "no-store" };
    try {
      const answer = await handle({ context, services, headers, param: (name) => context.req.param(name) ?? "" });
      if (answer instanceof Response) return answer;
      const body = Array.isArray(answer) ? { ok: true, data: answer } : { ok: true, ...answer };
      return reply(JSON.stringify(body), headers, status);
    } catch (error) {
      return replyToError(error, headers, () => services.errors.report(error, context));
    }
  };
}

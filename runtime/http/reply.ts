/** Responses. Headers stay a plain object, which the Node adapter writes without building a `Headers`. */

import type { Context } from "hono";
import { ApiError } from "../base/errors.js";
import { headerOf } from "./incoming.js";

export type ResponseHeaders = Record<string, string>;

const EXPOSED = "X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Scope, X-Idempotency-Replayed, Retry-After";

/** The CORS headers, which are added only for a request with an `Origin`. */
export function headersFor(context: Context): ResponseHeaders {
  const headers: ResponseHeaders = { "content-type": "application/json", "access-control-allow-origin": "*" };
  if (headerOf(context, "origin") !== undefined) headers["access-control-expose-headers"] = EXPOSED;
  return headers;
}

export const reply = (json: string, headers: ResponseHeaders, status = 200): Response =>
  new Response(json, { status, headers });

const FAILED = "The server failed. An admin can look up the cause by this error_id.";

/** The one place where an error becomes an answer. `report` is told of a 500, and gives its id. */
export function errorAnswer(
  error: unknown,
  headers: ResponseHeaders,
  report: () => string,
): { readonly status: number; readonly json: string } {
  const known = error instanceof ApiError ? error : new ApiError("internal_error", FAILED);
  const { status } = known;
  if (status === 503) headers["retry-after"] = "1";
  if (status === 401) headers["www-authenticate"] = "Bearer";
  return { status, json: JSON.stringify(status === 500 ? { ...known.toJSON(), error_id: report() } : known) };
}

/**
 * The error as a caller may see it. A server's failure can name streams and paths in their data, so an end user, for whom
 * no rule could be run, gets only its code. The report under its `error_id` has the rest.
 */
export function shownTo(user: object | undefined, error: unknown): unknown {
  if (!user || !(error instanceof ApiError) || error.status !== 500) return error;
  return ApiError.from({ code: error.code, message: FAILED, extras: {} });
}

/** Reads get `unavailable` too, so only a route that writes events can say what it means for them. */
export function asFailedWrite(error: unknown): unknown {
  if (!(error instanceof ApiError) || error.code !== "unavailable") return error;
  return new ApiError("unavailable", `${error.message.replace(/\.$/, "")}. Nothing was written.`, error.extras);
}

export function replyToError(error: unknown, headers: ResponseHeaders, report: () => string): Response {
  const { status, json } = errorAnswer(error, headers, report);
  return reply(json, headers, status);
}

/**
 * Streams a body as it is produced, so that it is never in memory whole. A body of one chunk is sent as an ordinary
 * response.
 */
export async function replyInChunks(chunks: AsyncGenerator<string, void>, headers: ResponseHeaders): Promise<Response> {
  let start = "";
  while (start.length < 256 * 1024) {
    const { value, done } = await chunks.next();
    if (done) return reply(start, headers);
    start += value;
  }
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(Buffer.from(start)),
    async pull(controller) {
      const { value, done } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(Buffer.from(value));
    },
    cancel: async () => void (await chunks.return()),
  });
  return new Response(body, { headers });
}

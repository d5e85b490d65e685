/** Responses. Headers stay a plain object, which the Node adapter writes without building a `Headers`. */

import { randomUUID } from "node:crypto";
import type { Context } from "hono";
import { ApiError } from "../errors.js";
import type { Logger } from "../log.js";

export type ResponseHeaders = Record<string, string>;

const EXPOSED = "X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Scope, X-Idempotency-Replayed, Retry-After";

/** Only browsers, which send an `Origin`, need to be told what they may read. */
export function headersFor(context: Context): ResponseHeaders {
  const headers: ResponseHeaders = { "content-type": "application/json", "access-control-allow-origin": "*" };
  if (context.req.header("origin") !== undefined) headers["access-control-expose-headers"] = EXPOSED;
  return headers;
}

export const reply = (json: string, headers: ResponseHeaders, status = 200): Response =>
  new Response(json, { status, headers });

/** The one place where an error becomes a response. */
export function replyToError(error: unknown, headers: ResponseHeaders, log: Logger): Response {
  const known =
    error instanceof ApiError
      ? error
      : new ApiError("internal_error", "The server failed. Its log has the cause, under this error_id.");
  if (known.status === 503) headers["retry-after"] = "1";
  if (known.status === 401) headers["www-authenticate"] = "Bearer";
  if (known.status !== 500) return reply(JSON.stringify(known), headers, known.status);
  const error_id = randomUUID();
  log.error({ error_id, code: known.code, ...(known !== error && { stack: stackOf(error) }) }, known.message);
  return reply(JSON.stringify({ ...known.toJSON(), error_id }), headers, 500);
}

/** The message of a syntax error quotes the text that did not parse, which may be a payload. */
function stackOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error instanceof SyntaxError ? (error.stack ?? "").replace(error.message, "") : (error.stack ?? error.message);
}

/** A body that is made as it is sent, so that its size costs no memory. One chunk alone is sent whole. */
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

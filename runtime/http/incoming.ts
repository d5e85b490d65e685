/** Where nothing stands between Node's server and the app, a request is read from Node's own object, which is quicker. */
import type { IncomingMessage } from "node:http";
import type { Context, Hono } from "hono";

/** The app's `fetch`, for a server that has no middleware: that might have changed a request, or consumed its body. */
export const directFetch =
  (app: Hono) =>
  (request: Request, { incoming, outgoing }: { incoming: unknown; outgoing: unknown }): Response | Promise<Response> =>
    app.fetch(request, { incoming, outgoing, untouched: incoming });

export const untouchedOf = (context: Context): IncomingMessage | undefined => context.env?.untouched;

/** The name is in lower case. */
export function headerOf(context: Context, name: string): string | undefined {
  const incoming = untouchedOf(context);
  return incoming ? (incoming.headers[name] as string | undefined) : context.req.header(name);
}

/** For a body whose length is declared, to which Node holds the sender. */
export function bodyOf(incoming: IncomingMessage, length: number, cutShort: () => Error): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (incoming.destroyed) return reject(cutShort());
    const chunks: Buffer[] = [];
    let left = length;
    incoming.on("data", (chunk: Buffer) => {
      left -= chunk.length;
      chunks.push(chunk);
      if (left === 0) resolve(chunks.length === 1 ? chunk : Buffer.concat(chunks));
    });
    incoming.on("close", () => left > 0 && reject(cutShort()));
  });
}

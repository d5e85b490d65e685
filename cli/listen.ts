import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { directFetch } from "../runtime/entries/server.js";
import type { LoadedEnvironment, Runtime } from "../runtime/index.js";
import { BAD_PORTS } from "./bad-ports.js";
import { Failure } from "./failure.js";
import type { ListenFlags } from "./options.js";

const DRAIN_MS = 10_000;

/**
 * Handles the requests of one event loop iteration together, after all have been read. Switching between the network and
 * the handlers for each one keeps evicting their code from the processor's caches.
 */
function inBatches(listener: RequestListener): RequestListener {
  const waiting: Parameters<RequestListener>[] = [];
  function handleAll(): void {
    for (const [request, response] of waiting.splice(0)) listener(request, response);
  }
  return (request, response) => {
    if (waiting.push([request, response]) === 1) setImmediate(handleAll);
  };
}

/** Serves until SIGTERM or SIGINT. Then it finishes the requests in progress, closes the store, and calls `onStop`. */
export async function listen(
  runtime: Runtime,
  { host, port, keepAlive }: ListenFlags,
  onStop?: () => void,
): Promise<string> {
  let isDraining = false;
  const handle = inBatches(getRequestListener(directFetch(runtime.app)));
  const server = createServer({ keepAliveTimeout: keepAlive * 1000 }, (request, response) => {
    if (isDraining) response.shouldKeepAlive = false;
    handle(request, response);
  });
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new Failure(
      code === "EADDRINUSE"
        ? `Port ${port} is in use. Choose another with --port.`
        : `Cannot listen on ${host}: ${message}`,
    );
  }

  if (BAD_PORTS.has(port)) {
    console.error(
      `warning: Browsers and fetch refuse to connect to port ${port}, so the client, the console and j17's commands cannot reach it directly. Choose another with --port.`,
    );
  }

  async function drain(): Promise<void> {
    if (isDraining) return;
    isDraining = true;
    runtime.endLiveStreams();
    const sweeper = setInterval(() => server.closeIdleConnections(), 50);
    const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
    await new Promise((resolve) => server.close(resolve));
    clearInterval(sweeper);
    clearTimeout(deadline);
    await runtime.close();
    onStop?.();
  }
  process.on("SIGTERM", drain).on("SIGINT", drain);

  const shown = host === "0.0.0.0" || host === "::" ? "127.0.0.1" : host.includes(":") ? `[${host}]` : host;
  return `http://${shown}:${(server.address() as AddressInfo).port}`;
}

/** The line that `--json` prints once the server is listening. */
export function listeningJson(url: string, { instanceId, environment }: LoadedEnvironment): string {
  return JSON.stringify({ url, instance_id: instanceId, environment });
}

/** Closes the runtime if starting fails, so that the process can end. */
export async function closingOnFailure(runtime: Runtime, start: () => Promise<void>): Promise<void> {
  try {
    await start();
  } catch (error) {
    await runtime.close();
    throw error;
  }
}

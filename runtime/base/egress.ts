/** Requests to addresses that a tenant chose. */
import { lookup } from "node:dns/promises";
import { request as http, type IncomingMessage } from "node:http";
import { request as https } from "node:https";
import { isIP, type LookupFunction } from "node:net";
import ipaddr from "ipaddr.js";

export interface Egress {
  /** Whether loopback, private and other special addresses may be reached. */
  readonly allowPrivate: boolean;
  /** If set, no request is sent, and every attempt fails with this reason. */
  readonly closedBecause?: string;
  readonly timeoutMs: number;
  resolve(host: string): Promise<readonly string[]>;
}

export const systemResolver: Egress["resolve"] = async (host) =>
  (await lookup(host, { all: true })).map(({ address }) => address);

export function isPublic(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  // Of IPv6, only 2000::/3 is global.
  return parsed.range() === "unicast" && (parsed.kind() === "ipv4" || parsed.match(ipaddr.parseCIDR("2000::/3")));
}

/**
 * Hands the socket exactly the addresses that were checked, so DNS cannot change its answer between the check and the
 * connection.
 */
export async function checkedLookup(url: URL, { allowPrivate, resolve }: Egress): Promise<LookupFunction> {
  const host = url.hostname.replaceAll(/[[\]]/g, "");
  const addresses = (isIP(host) ? [host] : await resolve(host)).map((address) => ({ address, family: isIP(address) }));
  const [first] = addresses;
  if (!first) throw new Error("the host has no address");
  if (!allowPrivate && !addresses.every(({ address }) => isPublic(address))) {
    throw new Error("the host has a private or loopback address, which needs --allow-private-webhooks");
  }
  return (_, { all }, done) =>
    process.nextTick(() => (all ? done(null, addresses) : done(null, first.address, first.family)));
}

interface Outgoing {
  readonly method: "GET" | "POST";
  readonly headers: Record<string, string>;
  readonly body?: string;
  readonly signal?: AbortSignal;
}

/** Resolves on a 2xx. The answer's body is not read. */
export function post(
  address: string,
  headers: Record<string, string>,
  body: string,
  egress: Egress,
  signal: AbortSignal,
): Promise<void> {
  return exchange(address, { method: "POST", headers, body, signal }, egress, async () => {});
}

/** The body of a 2xx answer. */
export function getText(address: string, maxBytes: number, egress: Egress): Promise<string> {
  const headers = { accept: "application/json", "user-agent": "j17" };
  return exchange(address, { method: "GET", headers }, egress, async (response) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of response) {
      bytes += chunk.length;
      if (bytes > maxBytes) throw new Error(`the answer is longer than ${maxBytes} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  });
}

/** It follows no redirect, and the time limit covers `read` too. No error repeats the URL, which may be a secret. */
async function exchange<Result>(
  address: string,
  { method, headers, body, signal }: Outgoing,
  egress: Egress,
  read: (response: IncomingMessage) => Promise<Result>,
): Promise<Result> {
  if (egress.closedBecause) throw new Error(egress.closedBecause);
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error("the URL is no http or https URL");
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  const timer = setTimeout(stop, egress.timeoutMs);
  signal?.addEventListener("abort", stop);
  try {
    return await new Promise<Result>((resolve, reject) => {
      controller.signal.addEventListener("abort", () => reject(new Error(`no answer came in ${egress.timeoutMs} ms`)));
      function onResponse(response: IncomingMessage): void {
        const status = response.on("error", reject).statusCode ?? 0;
        if (status < 200 || status > 299) reject(new Error(`the answer had status ${status}`));
        else read(response).then(resolve, reject);
      }
      checkedLookup(url, egress)
        .then((lookup) => {
          const options = { method, headers, lookup, agent: false, signal: controller.signal };
          (url.protocol === "https:" ? https : http)(url, options, onResponse).on("error", reject).end(body);
        })
        .catch(reject);
    });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw code ? new Error(`the request failed with ${code}`) : error;
  } finally {
    // What is left of the answer's body is not needed, and may be endless.
    stop();
    clearTimeout(timer);
    signal?.removeEventListener("abort", stop);
  }
}

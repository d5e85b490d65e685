/** The generated client with its defaults, called from this process, which is where an app meets the server. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { ROUND_SECONDS } from "./load.js";
import { KEY } from "./processes.js";
import { actor, steadyEvent } from "./workload.js";

const connect = (bundle, { url }, credentials = { apiKey: KEY, actor }) =>
  new Function(`${bundle};return sdk;`)().createClient({ url, ...credentials });

export function clientOf(compiled, server, credentials) {
  const options = { entryPoints: [join(compiled, "client.ts")], bundle: true, write: false, globalName: "sdk" };
  return connect(buildSync(options).outputFiles[0].text, server, credentials);
}

/** The first released client, which sends a request for each call. */
export const releasedClientOf = (server) =>
  connect(gunzipSync(readFileSync(new URL("../formats/client-1/shop-client.js.gz", import.meta.url))), server);

/**
 * A client that shares requests calls `fetch` only a few hundred times a second. So the JIT takes several rounds to reach
 * that code, and until then the rate is still climbing.
 */
export const CLIENT_WARM_UPS = 6;

/** Each caller waits for its answer, and then calls again. Gives the same figures as `load`. */
export async function callers(count, call) {
  const latencies = [];
  const started = performance.now();
  let turn = 0;
  async function caller() {
    for (let sentAt = started; sentAt - started < ROUND_SECONDS * 1000; ) {
      await call(turn++);
      const now = performance.now();
      latencies.push(now - sentAt);
      sentAt = now;
    }
  }
  await Promise.all(Array.from({ length: count }, caller));
  const rate = (latencies.length * 1000) / (performance.now() - started);
  const sorted = Float64Array.from(latencies).sort();
  return { rate, p50: sorted[sorted.length >> 1], p99: sorted[Math.floor(sorted.length * 0.99)] };
}

export const clientWrites = (client, ids, count) =>
  callers(count, (turn) => client.order.write[steadyEvent.type](ids[turn % ids.length], steadyEvent.data));

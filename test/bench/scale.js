/** How replay grows with a stream, and memory with the number of aggregates. */
import { readFileSync } from "node:fs";
import { SCALE } from "./admin.js";
import { batchWrite, newIds, sendOnce, singleWrite } from "./http.js";
import { httpRequest } from "./load.js";
import { figure, interleave, median, ratio, report } from "./measure.js";
import { KEY, startJ17 } from "./processes.js";
import { startRedis } from "./redis.js";
import { steadyEvent } from "./workload.js";

/** Writes a stream, and gives a function that times a replay of it from the store, in milliseconds. */
export async function longStream(server, length) {
  const [id] = newIds(1);
  await sendOnce(server.port, Array(length / 1000).fill(batchWrite(id, Array(1000).fill(steadyEvent))), 1);
  return async () => (await sendOnce(server.port, [httpRequest(`/order/${id}?synchronous`, KEY)], 1)).p50;
}

async function replays(store, server) {
  const contenders = { short: await longStream(server, 10_000), long: await longStream(server, 100_000) };
  const { short, long } = await interleave(contenders, 9);
  const detail = `${figure(median(long))} and ${figure(median(short))} ms`;
  report(`${store}: replay of 100,000 events ÷ 10,000`, ratio(long, short), { most: 12 }, detail);
}

const residentMiB = ({ child }) => /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1] / 1024;

/** Memory swings with the garbage collector, so each figure is the most that was seen over the last 50,000 writes. */
async function memory(store, server) {
  if (process.platform !== "linux") return;
  const [step, seen] = [Math.ceil(10_000 * SCALE), []];
  while (seen.length < 100) {
    await sendOnce(
      server.port,
      newIds(step).map((id) => singleWrite(id)),
      64,
    );
    seen.push(residentMiB(server));
  }
  const [few, many] = [Math.max(...seen.slice(5, 10)), Math.max(...seen.slice(95))];
  const what = `${store}: memory after ${figure(100 * step)} aggregates ÷ after ${figure(10 * step)}`;
  report(what, many / few, { most: 1.5 }, `${figure(many)} and ${figure(few)} MiB resident`);
}

export async function scale({ shop }) {
  for (const store of ["SQLite", "Redis"]) {
    for (const measure of [replays, memory]) {
      const redis = store === "Redis" ? await startRedis() : undefined;
      const server = await startJ17(shop, redis?.flags);
      await measure(store, server);
      await server.stop();
      await redis?.stop();
    }
  }
}

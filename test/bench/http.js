import { randomUUID } from "node:crypto";
import { CLIENT_WARM_UPS, clientOf, clientWrites, releasedClientOf } from "./client.js";
import { httpRequest, load } from "./load.js";
import { figure, interleave, median, ratio, report } from "./measure.js";
import { KEY, startBare, startJ17 } from "./processes.js";
import { actor, operationsOf, orderLife, steadyEvent } from "./workload.js";

export const newIds = (length) => Array.from({ length }, () => randomUUID());
export const singleWrite = (id, { type, data } = steadyEvent) =>
  httpRequest(`/order/${id}/${type}`, KEY, JSON.stringify({ data, metadata: { actor } }));
export const batchWrite = (id, events) =>
  httpRequest(`/order/${id}`, KEY, JSON.stringify({ events, metadata: { actor } }));
export const sendOnce = (port, requests, connections = 16) =>
  load(port, requests, { count: requests.length, connections, seconds: 600 });

export const ratesOf = (results) => results.map(({ rate }) => rate);

export function describeLoad(results) {
  const of = (key) => figure(median(results.map((result) => result[key])));
  return `${of("rate")}/s, p50 ${of("p50")} ms, p99 ${of("p99")} ms`;
}

export const BATCH = Array(100).fill(steadyEvent);

const ROUNDS = Number(process.env.J17_BENCH_ROUNDS ?? 7);

/** Starts 1,000 orders, and gives their ids. */
export async function seedOrders(server) {
  const ids = newIds(1000);
  await sendOnce(
    server.port,
    ids.map((id) => batchWrite(id, orderLife.slice(1, 6))),
  );
  return ids;
}

/** Writes that each have a new idempotency key, as an app's do. Without `ids`, each goes to a new aggregate. */
export function keyedWrites(ids) {
  const body = JSON.stringify({ data: steadyEvent.data, metadata: { actor } });
  const template = httpRequest(`/order/\0/${steadyEvent.type}`, KEY, body, ["X-Idempotency-Key: \0"]);
  const [start, middle, end] = String(template).split("\0");
  return (number) => start + (ids ? ids[number % ids.length] : randomUUID()) + middle + randomUUID() + end;
}

/** Reports how `ours` compares with bare Hono's requests a second. `each` is how many events one of our requests writes. */
export async function reportBesideBare(what, target, ours, theirs, each = 1) {
  const results = await interleave({ theirs, ours }, ROUNDS);
  const rate = median(ratesOf(results.ours)) * each;
  const operations = `${figure(rate)} events/s, ${figure(rate * operationsOf(steadyEvent))} Tick operations/s; batches `;
  const detail = `${each > 1 ? operations : ""}${describeLoad(results.ours)}; bare ${describeLoad(results.theirs)}`;
  report(what, ratio(ratesOf(results.ours), ratesOf(results.theirs)) * each, target && { least: target }, detail);
}

/** Work on 1,000 orders, beside the load generator's requests to bare Hono. */
export async function besideBareHono(store, shop, server, targets) {
  const bare = await startBare();
  const ids = await seedOrders(server);
  const client = clientOf(shop, server);
  const writes = ids.map((id) => singleWrite(id));
  const bareWrites = () => load(bare.port, writes);
  const sameToBoth = (requests) => [() => load(server.port, requests), () => load(bare.port, requests)];
  const batches = ids.map((id) => batchWrite(id, BATCH));
  const rows = [
    ["client, 64 callers", 0.6, () => clientWrites(client, ids, 64), bareWrites],
    ["client, 512 callers", 1, () => clientWrites(client, ids, 512), bareWrites],
    ["HTTP writes with an idempotency key", 0.55, ...sameToBoth(keyedWrites(ids))],
    ["the same, each to a new aggregate", 0.45, ...sameToBoth(keyedWrites())],
    ["HTTP writes without a key", undefined, ...sameToBoth(writes)],
    ["reads", targets.reads, ...sameToBoth(ids.map((id) => httpRequest(`/order/${id}`, KEY)))],
    [`events in batches of ${BATCH.length}`, 7, () => load(server.port, batches), bareWrites, BATCH.length],
  ];
  await interleave({ client: () => clientWrites(client, ids, 64), bareWrites }, 0, CLIENT_WARM_UPS);
  const only = new RegExp(process.env.J17_BENCH_ROWS ?? "");
  for (const [what, ...row] of rows)
    if (only.test(what)) await reportBesideBare(`${store}: ${what} ÷ bare Hono`, ...row);
  await bare.stop();
  if (!only.test("lone call")) return;

  const released = releasedClientOf(server);
  const lone = await interleave(
    { now: () => clientWrites(client, ids, 1), first: () => clientWrites(released, ids, 1) },
    ROUNDS,
  );
  const latencies = (results) => results.map(({ p50 }) => p50);
  const what = `${store}: a lone call's latency ÷ that of a client which never shares`;
  const detail = `${figure(median(latencies(lone.now)))} and ${figure(median(latencies(lone.first)))} ms`;
  report(what, ratio(latencies(lone.now), latencies(lone.first)), { most: 1.05 }, detail);
}

export async function sqlite({ shop }) {
  const server = await startJ17(shop);
  await besideBareHono("SQLite", shop, server, { reads: 0.85 });

  // Notes pile up in the state, so the long aggregate's state is large too.
  const note = orderLife.find(({ type }) => type === "had_note_added");
  const [long] = newIds(1);
  await sendOnce(server.port, Array(10).fill(batchWrite(long, Array(1000).fill(note))), 1);
  const { old, young } = await interleave(
    {
      old: () => sendOnce(server.port, Array(500).fill(singleWrite(long, note)), 1),
      young: () =>
        sendOnce(
          server.port,
          newIds(500).map((id) => singleWrite(id, note)),
          1,
        ),
    },
    5,
  );
  report(
    "SQLite: cost of a write after 10,000 events ÷ to a new aggregate",
    ratio(ratesOf(young), ratesOf(old)),
    { most: 1.5 },
    `one connection: ${describeLoad(old)}`,
  );
  await server.stop();
}

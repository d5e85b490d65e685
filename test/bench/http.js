import { randomUUID } from "node:crypto";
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

const ROUNDS = 15;

/** Starts 1,000 orders, and gives their ids. */
export async function seedOrders(server) {
  const ids = newIds(1000);
  await sendOnce(
    server.port,
    ids.map((id) => batchWrite(id, orderLife.slice(1, 6))),
  );
  return ids;
}

/** Requests to 1,000 orders, beside the same ones to bare Hono. Batches are compared with its single writes. */
export async function besideBareHono(store, server, targets) {
  const bare = await startBare();
  const ids = await seedOrders(server);
  const writes = ids.map((id) => singleWrite(id));
  async function compare(requests, { theirRequests = requests, connections } = {}) {
    const { ours, theirs } = await interleave(
      {
        theirs: () => load(bare.port, theirRequests, { connections }),
        ours: () => load(server.port, requests, { connections }),
      },
      ROUNDS,
    );
    const detail = `${describeLoad(ours)}; bare ${describeLoad(theirs)}`;
    return { share: ratio(ratesOf(ours), ratesOf(theirs)), rate: median(ratesOf(ours)), detail };
  }

  const many = await compare(writes);
  report(`${store}: single writes ÷ bare Hono`, many.share, { least: targets.writes }, many.detail);
  const one = await compare(writes, { connections: 1 });
  report(`${store}: single writes on one connection ÷ bare Hono`, one.share, undefined, one.detail);
  const reads = await compare(ids.map((id) => httpRequest(`/order/${id}`, KEY)));
  report(`${store}: reads ÷ bare Hono`, reads.share, { least: targets.reads }, reads.detail);
  const batches = await compare(
    ids.map((id) => batchWrite(id, BATCH)),
    { theirRequests: writes },
  );
  const events = batches.rate * BATCH.length;
  report(
    `${store}: events in batches of ${BATCH.length} ÷ bare Hono's requests`,
    batches.share * BATCH.length,
    { least: 3.5 },
    `${figure(events)} events/s, ${figure(events * operationsOf(steadyEvent))} Tick operations/s; batches ${batches.detail}`,
  );
  await bare.stop();
}

export async function sqlite({ shop }) {
  const server = await startJ17(shop);
  await besideBareHono("SQLite", server, { writes: 0.5, reads: 0.85 });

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

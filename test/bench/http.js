import { randomUUID } from "node:crypto";
import { httpRequest, load } from "./load.js";
import { figure, interleave, median, ratio, report } from "./measure.js";
import { KEY, startBare, startJ17 } from "./processes.js";
import { actor, orderLife, steadyEvent } from "./workload.js";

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

/** Single writes and reads on 1,000 orders through 64 connections, beside the same requests to bare Hono. */
export async function besideBareHono(store, server, targets) {
  const bare = await startBare();
  const ids = newIds(1000);
  await sendOnce(
    server.port,
    ids.map((id) => batchWrite(id, orderLife)),
  );
  const work = { writes: ids.map((id) => singleWrite(id)), reads: ids.map((id) => httpRequest(`/order/${id}`, KEY)) };
  for (const [name, requests] of Object.entries(work)) {
    const { ours, theirs } = await interleave(
      { theirs: () => load(bare.port, requests), ours: () => load(server.port, requests) },
      5,
    );
    const detail = `${describeLoad(ours)}; bare ${figure(median(ratesOf(theirs)))}/s`;
    report(`${store}: ${name} ÷ bare Hono`, ratio(ratesOf(ours), ratesOf(theirs)), { least: targets[name] }, detail);
  }
  await bare.stop();
}

export async function sqlite({ shop }) {
  const server = await startJ17(shop);
  await besideBareHono("SQLite", server, { writes: 0.35, reads: 0.7 });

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

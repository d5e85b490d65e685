// J17_BENCH_TICKETS=50000 tries the pages at a small scale, and J17_BENCH_ROUNDS=3 shortens the rest.
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { describeLoad, newIds, ratesOf } from "./http.js";
import { httpRequest, load } from "./load.js";
import { figure, interleave, median, milliseconds, ratio, report } from "./measure.js";
import { CLI, KEY, scratch, startJ17 } from "./processes.js";
import { startRedis } from "./redis.js";
import { actor } from "./workload.js";

const MANY = Number(process.env.J17_BENCH_TICKETS ?? 1_000_000);
const FEW = 1000;
const ROUNDS = Number(process.env.J17_BENCH_ROUNDS ?? 5);
const TICKETS_PER_ORG = 100;
const LIVE_PAGES = 1000;
const TIMED_WRITES = 500;

const QUERIES = {
  inbox: { by: ["org", "status"], order_by: "updated_at" },
  assigned: { by: ["assignee"], order_by: "number" },
};

function compiledWith(queries) {
  const text = { type: "string" };
  const properties = { org: text, status: text, assignee: text, title: text, number: { type: "integer" } };
  const was_saved = {
    schema: { type: "object", properties, required: Object.keys(properties), additionalProperties: false },
    handler: [{ merge: { target: "", value: "$.data" } }],
  };
  const folder = scratch();
  const spec = { agent_types: ["user"], aggregate_types: { ticket: { queries, events: { was_saved } } } };
  writeFileSync(join(folder, "spec.json"), JSON.stringify(spec));
  const out = join(folder, "out");
  execFileSync(process.execPath, [CLI, "spec", "compile", join(folder, "spec.json"), "--out", out, "--emit", "js"]);
  writeFileSync(join(folder, "package.json"), '{"type": "module"}');
  return out;
}

const ticketOf = (number, org, status = "open") => ({
  org,
  status,
  assignee: `agent-${number % 50}`,
  title: "The printer on the second floor is out of toner",
  number,
});

const save = (id, data) => httpRequest(`/ticket/${id}/was_saved`, KEY, JSON.stringify({ data, metadata: { actor } }));
const inboxPath = (where, rest) => `/_queries/ticket/inbox${rest}where=${encodeURIComponent(JSON.stringify(where))}`;

/** Writes new tickets in shared requests, which is the quickest way. `count` is a multiple of 500. */
async function fill({ url }, count, dataOf) {
  const lineOf = (number) =>
    `POST\t/ticket/${randomUUID()}/was_saved\t\t${JSON.stringify({ data: dataOf(number), metadata: { actor } })}\n`;
  let next = 0;
  async function writer() {
    while (next < count) {
      const body = Array.from({ length: 500 }, () => lineOf(next++)).join("");
      const headers = { authorization: `Bearer ${KEY}`, "content-type": "text/tab-separated-values" };
      const answers = await (await fetch(`${url}/_calls`, { method: "POST", headers, body })).text();
      if (answers.match(/^\d+\t201\t/gm)?.length !== 500) throw new Error(`a write failed: ${answers.slice(0, 300)}`);
    }
  }
  await Promise.all([writer(), writer(), writer()]);
}

/** Returns once the index shows every write, which a count waits for. */
async function countOpen({ url }, org) {
  for (let tries = 0; tries < 100; tries++) {
    const path = inboxPath({ org, status: "open" }, "/count?");
    const response = await fetch(url + path, { headers: { authorization: `Bearer ${KEY}` } });
    const answer = await response.json();
    if (response.ok) return answer.count;
    if (response.status !== 503) throw new Error(answer.error);
  }
  throw new Error("the index did not catch up");
}

/** Each request asks for another organisation's page, so that a large store cannot serve them all from a few cached ones. */
async function pages(indexed) {
  async function filled(count) {
    const server = await startJ17(indexed);
    const orgs = count / TICKETS_PER_ORG;
    await fill(server, count, (number) => ticketOf(number, `org-${number % orgs}`));
    if ((await countOpen(server, "org-0")) !== TICKETS_PER_ORG) throw new Error("the count is wrong");
    const reading = (rest) => {
      const wheres = Array.from({ length: orgs }, (_, org) => ({ org: `org-${org}`, status: "open" }));
      const requests = wheres.map((where) => httpRequest(inboxPath(where, rest), KEY));
      return () =>
        load(server.port, () => requests[Math.floor(Math.random() * orgs)], { connections: 16, seconds: 0.5 });
    };
    return { server, page: reading("?order=desc&limit=20&"), count: reading("/count?") };
  }
  const small = await filled(FEW);
  const large = await filled(MANY);
  for (const [kind, what] of [
    ["page", "a page of 20"],
    ["count", "a count"],
  ]) {
    const { few, many } = await interleave({ few: small[kind], many: large[kind] }, ROUNDS);
    report(
      `SQLite: cost of ${what} among ${figure(MANY)} aggregates ÷ among ${figure(FEW)}`,
      ratio(ratesOf(few), ratesOf(many)),
      { most: 1.5 },
      `${describeLoad(many)}; among few ${describeLoad(few)}`,
    );
  }
  await Promise.all([small.server.stop(), large.server.stop()]);
}

/** Writes to 1,000 tickets in turn, in organisations that no page shows. Each write moves its ticket in one index. */
function changes() {
  const ids = newIds(1000);
  return ["open", "pending", "closed"].flatMap((status) =>
    ids.map((id, number) => save(id, ticketOf(number, `unwatched-${number % 10}`, status))),
  );
}

/** The time to catch up counts, so the follower cannot win by falling behind. */
const writing = (server, requests, isIndexed) => async () => {
  const seconds = 0.5;
  const { rate, ...latency } = await load(server.port, requests, { seconds });
  const behindMs = isIndexed ? await milliseconds(() => countOpen(server, "none")) : 0;
  return { ...latency, rate: (rate * seconds) / (seconds + behindMs / 1000) };
};

async function writes(store, plain, indexed) {
  const workloads = {
    "that each move an aggregate in an index": changes(),
    "to new aggregates": (number) => save(randomUUID(), ticketOf(number, `unwatched-${number % 10}`)),
  };
  for (const [what, requests] of Object.entries(workloads)) {
    const contenders = { kept: writing(indexed, requests, true), alone: writing(plain, requests, false) };
    const { kept, alone } = await interleave(contenders, ROUNDS);
    report(
      `${store}: writes ${what}, with two queries ÷ without`,
      ratio(ratesOf(kept), ratesOf(alone)),
      { least: 0.7 },
      `${describeLoad(kept)}; without ${describeLoad(alone)}`,
    );
  }
}

/** Opens a different page for each of 1,000 organisations, over 20 connections. `onPage` is given each message. */
async function openPages({ url }, createClient, onPage) {
  const abort = new AbortController();
  setMaxListeners(LIVE_PAGES, abort.signal);
  const clients = Array.from({ length: 20 }, () => createClient({ url, apiKey: KEY }));
  const opened = Array.from({ length: LIVE_PAGES }, (_, org) => {
    const { inbox } = clients[org % clients.length].ticket.queries;
    const watched = inbox.watch({ org: `watched-${org}`, status: "open" }, { limit: 20, signal: abort.signal });
    const iterator = watched[Symbol.asyncIterator]();
    return iterator.next().then(() => iterator);
  });
  const reading = (await Promise.all(opened)).map(async (iterator) => {
    for await (const page of iterator) onPage(page);
  });
  return () => {
    abort.abort();
    return Promise.all(reading);
  };
}

async function livePages(store, server, compiled) {
  const { createClient } = await import(pathToFileURL(join(compiled, "client.js")));
  await fill(server, 10 * LIVE_PAGES, (number) => ticketOf(number, `watched-${number % LIVE_PAGES}`));

  const unrelated = writing(server, changes(), true);
  async function watchedRound() {
    const close = await openPages(server, createClient, () => {});
    const result = await unrelated();
    await close();
    // The server needs a moment to notice that nobody watches any more.
    await setTimeout(600);
    return result;
  }
  const { watched, alone } = await interleave({ watched: watchedRound, alone: unrelated }, ROUNDS);
  report(
    `${store}: unrelated writes to the same type, with ${figure(LIVE_PAGES)} live pages ÷ without`,
    ratio(ratesOf(watched), ratesOf(alone)),
    { least: 0.8 },
    `${describeLoad(watched)}; without ${describeLoad(alone)}`,
  );

  // Each write is timed from before it is sent. About 200 are sent in a second, whether or not the earlier ones have arrived.
  const sentAt = new Map();
  const delays = [];
  const close = await openPages(server, createClient, ({ items }) => {
    for (const { id } of items.filter((item) => sentAt.has(item.id))) {
      delays.push(performance.now() - sentAt.get(id));
      sentAt.delete(id);
    }
  });
  const { ticket } = createClient({ url: server.url, apiKey: KEY, actor });
  const sent = [];
  for (const [number, id] of newIds(TIMED_WRITES).entries()) {
    sentAt.set(id, performance.now());
    sent.push(ticket.write.was_saved(id, ticketOf(number, `watched-${number % LIVE_PAGES}`)));
    await setTimeout(5);
  }
  await Promise.all(sent);
  for (let waits = 0; sentAt.size > 0 && waits < 500; waits++) await setTimeout(10);
  await close();
  if (sentAt.size > 0) throw new Error(`${sentAt.size} writes never reached their watchers`);
  const p99 = delays.toSorted((a, b) => a - b)[Math.floor(delays.length * 0.99)];
  report(
    `${store}: p99 from a write to its watcher ÷ 100 ms, with ${figure(LIVE_PAGES)} live pages`,
    p99 / 100,
    { most: 1 },
    `p50 ${figure(median(delays))} ms, p99 ${figure(p99)} ms`,
  );
}

export async function queries() {
  const plain = compiledWith({});
  const indexed = compiledWith(QUERIES);
  for (const store of ["SQLite", "Redis"]) {
    const databases = store === "Redis" ? [await startRedis(), await startRedis()] : [];
    const without = await startJ17(plain, databases[0]?.flags);
    const server = await startJ17(indexed, databases[1]?.flags);
    await writes(store, without, server);
    await without.stop();
    await livePages(store, server, indexed);
    await server.stop();
    for (const database of databases) await database.stop();
  }
  await pages(indexed);
}

import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { compiled, sdkOf, specOf } from "../harness/compiled.js";
import { startGateway } from "../harness/gateway.js";
import { ACTOR, KEY, startServer } from "../harness/server.js";
import { stores } from "../harness/stores.js";

const schema = { type: "object" };
const noted = { schema, handler: [{ append: { target: "notes", value: "$.data.n" } }] };
const refused = { schema, handler: [], guards: [{ require: { equals: [1, "$.data.n?"] }, code: "no", message: "No" }] };
const files = await compiled(
  specOf(
    { pad: { id_pattern: "^p.*$", events: { noted, refused } } },
    { projections: { pads: { for_each: "pad", sources: { pad: "$key" }, select: { notes: "$.pad.notes?" } } } },
  ),
);
const sdk = sdkOf(files);
const range = (length) => Array.from({ length }, (_, n) => n);
const connect = ({ url }, options) => sdk.createClient({ url, apiKey: KEY, actor: ACTOR, ...options });
const shared = ({ seen }) => seen.filter(({ path }) => path === "/_calls");
const notesIn = async (server, id) => (await server.get(`/pad/${id}`)).body.data?.notes;

/** The first call of a burst goes alone, so this one takes that place. */
const burst = (client, calls) =>
  Promise.allSettled([client.pad.length("p-first"), ...calls()]).then((all) => all.slice(1));

describe.each(stores)("on $name", ({ fresh }) => {
  test("calls share a request, are applied in order, and keep their own outcomes", async () => {
    const server = await startServer(files, await fresh());
    const gateway = await startGateway(server.url);
    const client = connect(gateway);
    const { pad } = client;
    await pad.write.noted("p-warm", { n: -1 });
    expect(gateway.seen.map(({ path }) => path)).toEqual(["/pad/p-warm/noted"]);

    const results = await burst(client, () => [
      pad.get("p 1/é"),
      pad.write.noted("p 1/é", { n: 0 }),
      pad.write.noted("p-warm", { n: 1 }),
      pad.write.refused("p 1/é", {}),
      pad.write.noted("p 1/é", { n: 2 }, { previousLength: 0 }),
      pad.get("p 1/é"),
      pad.batch("p 1/é", [{ type: "noted", data: { n: "a\tb\n" } }], { previousLength: 1 }),
      pad.length("p 1/é"),
      client.$projections.pads.get("p 1/é", { synchronous: true }),
      pad.get("not an id"),
    ]);
    expect(shared(gateway)).toHaveLength(1);
    expect(results.map(({ value, reason }) => reason?.code ?? value)).toMatchObject([
      null,
      { stream_id: expect.any(String) },
      { stream_id: expect.any(String) },
      "no",
      "conflict",
      { data: { notes: [0] } },
      { count: 1 },
      2,
      { data: { notes: [0, "a\tb\n"] } },
      "invalid_id",
    ]);
    const { events } = (await server.get("/_feed")).body;
    expect(events.map(({ data }) => data.n)).toEqual([-1, 0, 1, "a\tb\n"]);
  });

  test("a repeated key among them is answered as before, and the rest stay in order", async () => {
    const server = await startServer(files, await fresh());
    const client = connect(server);
    const write = (n) => client.pad.write.noted("p1", { n }, { idempotencyKey: `key ${n}` });
    const first = await write(3);
    const results = await burst(client, () => range(30).map(write));
    expect(results[3].value).toEqual(first);
    expect(await notesIn(server, "p1")).toEqual([3, ...range(30).filter((n) => n !== 3)]);
  });
});

describe("each write is stored once", () => {
  const loseAnswer = async (_, response, forward) => {
    await text(await forward());
    response.destroy();
  };
  const onSharedRequests =
    (fault) =>
    async (...request) => {
      if (request[0].path !== "/_calls") return false;
      await fault(...request);
      return true;
    };
  const faults = {
    "a lost answer": loseAnswer,
    async "an answer that is cut short"(_, response, forward) {
      const answer = await forward();
      const whole = await text(answer);
      response.writeHead(200, { "content-type": answer.headers["content-type"] }).end(whole.slice(0, whole.length / 2));
    },
    "a 429": (_, response) => response.writeHead(429, { "retry-after": "0" }).end(),
    "a server without the route": (_, response) =>
      response.writeHead(404).end('{"error":"No route","code":"not_found"}'),
    "a proxy that refuses the route": (_, response) => response.writeHead(403).end("<h1>Forbidden</h1>"),
    "a proxy that answers with a page": (_, response) => response.writeHead(200).end("<h1>Welcome</h1>"),
  };

  test.each(Object.keys(faults))("after %s", async (name) => {
    const server = await startServer(files);
    const gateway = await startGateway(server.url);
    gateway.intercept = onSharedRequests(faults[name]);
    const client = connect(gateway);
    for (const id of ["p1", "p2"]) {
      const results = await burst(client, () => range(12).map((n) => client.pad.write.noted(id, { n })));
      expect(results.filter(({ reason }) => reason)).toEqual([]);
      expect((await notesIn(server, id)).toSorted((a, b) => a - b)).toEqual(range(12));
    }
    expect(shared(gateway)).toHaveLength(/route|page/.test(name) ? 1 : 2);
  });

  test.each(stores)("when a node dies before it answers, on $name", async ({ fresh }) => {
    const store = await fresh();
    let server = await startServer(files, store);
    const gateway = await startGateway(server.url);
    gateway.intercept = async ({ path }, response, forward) => {
      if (path !== "/_calls") return false;
      await forward();
      await server.stop();
      server = await startServer(files, store);
      gateway.target = server.url;
      return response.destroy();
    };
    const client = connect(gateway, { retries: 10 });
    const results = await burst(client, () => range(20).map((n) => client.pad.write.noted(`p${n % 2}`, { n })));
    expect(results.filter(({ reason }) => reason)).toEqual([]);
    expect([...(await notesIn(server, "p0")), ...(await notesIn(server, "p1"))].sort((a, b) => a - b)).toEqual(
      range(20),
    );
  });

  test("when the caller settles it with the error's key", async () => {
    const server = await startServer(files);
    const gateway = await startGateway(server.url);
    gateway.intercept = onSharedRequests(loseAnswer);
    const client = connect(gateway, { retries: 0 });
    const results = await burst(client, () => range(3).map((n) => client.pad.write.noted("p1", { n })));
    for (const [n, { reason }] of results.entries()) {
      expect(reason).toMatchObject({ name: "NetworkError", outcomeUnknown: true });
      await client.pad.write.noted("p1", { n }, { idempotencyKey: reason.idempotencyKey });
    }
    expect(await notesIn(server, "p1")).toEqual([0, 1, 2]);
  });
});

test("each call counts against the rate limit", async () => {
  const server = await startServer(files, { rateLimit: { key: 6, ip: 100 } });
  const client = connect(server, { retries: 0 });
  const results = await burst(client, () => range(8).map((n) => client.pad.write.noted("p1", { n })));
  expect(results.map(({ reason }) => reason?.name)).toEqual([...Array(5), ...Array(3).fill("RateLimitError")]);
  expect(results.at(-1).reason.outcomeUnknown).toBe(false);
});

test("a read key's calls may read, and not write", async () => {
  const server = await startServer(files);
  const client = connect(server, { apiKey: await server.loaded.createKey({ scope: "read" }) });
  const results = await burst(client, () => [client.pad.write.noted("p1", { n: 1 }), client.pad.length("p1")]);
  expect(results.map(({ value, reason }) => reason?.code ?? value)).toEqual(["insufficient_scope", 0]);
});

test("a slow call holds up no other, and an abort cancels only its own", async () => {
  const server = await startServer(files);
  const { space } = server.environment();
  const { head } = space;
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  space.head = async (stream) => {
    if (stream === "pad:p-slow") await released;
    return head(stream);
  };
  const client = connect(server);
  const aborting = new AbortController();
  void client.pad.length("p-first");
  const aborted = client.pad.write.noted("p-slow", { n: 0 }, { signal: aborting.signal }).catch((error) => error);
  const slow = client.pad.write.noted("p-slow", { n: 1 });
  await client.pad.write.noted("p-quick", { n: 2 });
  aborting.abort();
  expect(await aborted).toMatchObject({ name: "AbortError", outcomeUnknown: true, idempotencyKey: expect.any(String) });
  release();
  await slow;
  expect(await notesIn(server, "p-slow")).toEqual([0, 1]);
});

test("a request is bounded in calls and bytes, and sharing can be off", async () => {
  const server = await startServer(files);
  const gateway = await startGateway(server.url);
  const client = connect(gateway);
  const small = await burst(client, () => range(1200).map((n) => client.pad.write.noted(`p${n % 7}`, { n })));
  const large = await burst(client, () => range(8).map((n) => client.pad.write.noted(`p${n}`, { n: "€".repeat(1e5) })));
  expect([...small, ...large].filter(({ reason }) => reason)).toEqual([]);
  expect(Math.max(...shared(gateway).map(({ body }) => body.split("\n").length - 1))).toBe(500);
  expect(Math.max(...shared(gateway).map(({ body }) => Buffer.byteLength(body)))).toBeLessThan(1024 * 1024);

  gateway.seen.length = 0;
  for (const other of [connect(gateway, { coalesce: false }), connect(gateway, { fetch })])
    await burst(other, () => range(3).map((n) => other.pad.length(`p${n}`)));
  expect([gateway.seen.length, shared(gateway).length]).toEqual([8, 0]);
});

test("a malformed line fails alone, and only small reads can be shared", async () => {
  const server = await startServer(files);
  const lines = [
    "PUT\t/pad/p1",
    "POST\t/pad/p1/noted\t\t{",
    "GET\t/_feed",
    "GET\t/api/users",
    "GET\t/pad/%",
    "GET\t/pad/p1/length",
  ];
  const { text } = await server.call("POST", "/_calls", lines.join("\n"));
  const statuses = text
    .trim()
    .split("\n")
    .sort()
    .map((line) => line.split("\t")[1]);
  expect(statuses).toEqual(["400", "400", "404", "404", "400", "200"]);
  expect((await server.call("POST", "/_calls", "GET\t/pad/p1\n".repeat(1001))).status).toBe(400);
});

describe("live streams", () => {
  /** Collects what an iterator gives, until the test aborts it. */
  function collect(iterable, pick) {
    const seen = [];
    const ended = (async () => {
      for await (const each of iterable) seen.push(pick(each));
    })().catch((error) => error);
    return { seen, ended };
  }
  const until = (check) => vi.waitFor(check, { timeout: 30_000 });

  test.each([
    ["share one connection", false, 1],
    ["take one each from a server without the route", true, 6],
  ])("%s, and neither skip nor repeat", async (_, lacksRoute, connections) => {
    const server = await startServer(files);
    const gateway = await startGateway(server.url);
    if (lacksRoute) gateway.intercept = ({ path }, response) => path === "/_live" && response.writeHead(404).end();
    const client = connect(gateway);
    const stopping = new AbortController();
    const { signal } = stopping;
    const feed = collect(client.$feed({ signal }), ({ data }) => data.n);
    const wrong = collect(client.pad.watch("not an id", { signal }), String);
    const watches = [];
    for (const n of range(5)) {
      await server.write(`/pad/p${n}/noted`, { n });
      watches.push(collect(client.pad.watch(`p${n}`, { signal }), ({ metadata }) => metadata.length));
      await until(() => expect(watches[n].seen).toEqual([1]));
    }
    await until(() => expect(gateway.open.size).toBe(connections));
    for (const n of range(15)) {
      if (n % 6 === 0) for (const response of gateway.open) response.destroy();
      await server.write(`/pad/p${n % 5}/noted`, { n: n + 5 });
    }
    await until(() => expect(watches.map(({ seen }) => seen)).toEqual(Array(5).fill([1, 2, 3, 4])));
    await until(() => expect(feed.seen).toEqual(range(20)));
    expect((await wrong.ended).code).toBe("invalid_id");
    stopping.abort();
    await until(() => expect(gateway.open.size).toBe(0));
  });

  test("a reader that falls behind holds up no other, and catches up", async () => {
    const server = await startServer(files);
    const client = connect(server);
    const stopping = new AbortController();
    const behind = client.$feed({ signal: stopping.signal })[Symbol.asyncIterator]();
    const first = behind.next();
    const quick = collect(client.pad.watch("p-quick", { signal: stopping.signal }), ({ data }) => data.notes);
    for (const n of range(12)) await server.write(`/pad/p${n}/refused`, { n: 1, n2: n, filler: "x".repeat(900_000) });
    await server.write("/pad/p-quick/noted", { n: 1 });
    await until(() => expect(quick.seen).toEqual([[1]]));
    await setTimeout(50);
    const numbers = [(await first).value.data.n2];
    while (numbers.length < 12) numbers.push((await behind.next()).value.data.n2);
    expect(numbers).toEqual(range(12));
    stopping.abort();
  });
});

test("callers that each call again stay in one request, and in order, while they write to one aggregate", async () => {
  const server = await startServer(files);
  const gateway = await startGateway(server.url);
  const client = connect(gateway);
  async function caller(n) {
    await client.pad.length("p0");
    await client.pad.write.noted("p1", { n });
  }
  await Promise.all([client.pad.length("p0"), ...range(64).map(caller)]);
  expect(await notesIn(server, "p1")).toEqual(range(64));
  expect(shared(gateway)).toHaveLength(2);
});

import { randomUUID } from "node:crypto";
import { describe, expect, test } from "vitest";
import { chainHash } from "../../runtime/engine/chain.js";
import { markImported, withoutImported } from "../../runtime/engine/feed/imported.js";
import { itemsOf } from "../../runtime/features/transfer/items.js";
import { EMPTY_HEAD } from "../../runtime/store/store.js";
import { closed, compiled, thingSpec } from "../harness/compiled.js";
import { eventually } from "../harness/redis.js";
import { ACTOR, NODE_SECRET, startServer } from "../harness/server.js";
import { appendOf } from "../harness/store-contract.js";
import { sharedStores, stores } from "../harness/stores.js";

const adding = (schema) =>
  thingSpec({
    added: { schema, handler: [{ increment: { target: "n", by: "$.data.by" } }] },
    replaced: [{ set: { target: "n", value: "$.data.with" } }],
  });
const files = await compiled(adding({ type: "object", properties: { by: { type: "number" } }, required: ["by"] }));
const stricter = await compiled(adding(closed({ by: { type: "number", minimum: 100 } })));

const ids = [randomUUID(), randomUUID(), randomUUID()];
const added = (index, more) => ({
  key: `thing:${ids[index % 3]}`,
  type: "added",
  data: { by: 1 },
  metadata: { actor: ACTOR, timestamp: 1_600_000_000 + Math.floor(index / 10) },
  ...more,
});
const history = (length) => Array.from({ length }, (_, index) => added(index));
const lines = (events) => events.map((event) => `${JSON.stringify(event)}\n`).join("");
const exportOf = async (server) => (await server.operate("GET", "/export")).text;
const parsed = (text) => text.split("\n").filter(Boolean).map(JSON.parse);
const storedIn = async (server) => parsed(await exportOf(server)).map(({ stream_id, hash, ...event }) => event);

describe.each(stores)("import and export, on $name", ({ fresh }) => {
  const start = async (spec = files) => startServer(spec, await fresh());

  test("an import keeps order, timestamps and actors, and a second run adds only what is new", async () => {
    const server = await start();
    expect((await server.get(`/thing/${ids[0]}`)).status).toBe(404);
    const events = history(1203);
    events[4].metadata = {
      actor: { type: "system_agent", id: "event_scheduler" },
      timestamp: 0,
      scheduled: { id: "s" },
    };
    const send = async (count) => (await server.operate("POST", "/import_jsonl", lines(events.slice(0, count)))).body;
    expect(await send(700)).toMatchObject({ ok: true, written: 700, skipped: 0 });
    expect(await send(600)).toMatchObject({ written: 0, skipped: 600 });
    expect(await send(1203)).toMatchObject({ written: 503, skipped: 700 });
    expect(await storedIn(server)).toEqual(events);
    expect((await server.get(`/thing/${ids[0]}`)).body.data).toEqual({
      n: 401,
      created_at: 1_600_000_000,
      updated_at: 1_600_000_120,
    });
    expect((await server.get(`/thing/${ids[0]}?at=1600000000`)).body.data.n).toBe(4);
  });

  test.each([
    ["data that the schema refuses", JSON.stringify(added(0, { data: { by: "x" } })), "validation_failed"],
    ["a handler that fails", JSON.stringify(added(0, { type: "replaced", data: {} })), "handler_failed"],
    ["a reserved type", JSON.stringify(added(0, { type: "_was_tombstoned" })), "reserved_event_type"],
    ["a lone hash", JSON.stringify(added(0, { hash: "0" })), "invalid_request"],
    ["a line that is cut short", '{"key":"thing:global","data":{', "invalid_json"],
  ])("%s stops it at that line, and the mended file goes on from there", async (_, bad, code) => {
    const server = await start();
    const events = history(520);
    const body = `\n${lines(events.slice(0, 510))}${bad}\n${lines(events.slice(511))}`;
    expect((await server.operate("POST", "/import", body)).body).toMatchObject({
      code,
      error: expect.stringMatching(/^Line 512: .* 510 written/),
      details: { line: 512, written: 510, skipped: 0 },
    });
    expect([await storedIn(server), (await server.get(`/thing/${ids[0]}`)).body.data.n]).toEqual([
      events.slice(0, 510),
      170,
    ]);
    expect((await server.operate("POST", "/import", { events })).body).toMatchObject({ written: 10, skipped: 510 });
    expect(await storedIn(server)).toEqual(events);
  });

  test("a file that changed in its stored part is refused, unless it is named as another import", async () => {
    const server = await start();
    await server.operate("POST", "/import", history(5));
    const changed = history(6).with(2, added(2, { data: { by: 2 } }));
    expect((await server.operate("POST", "/import", lines(changed))).body).toMatchObject({
      code: "conflict",
      details: { line: 3, written: 0, skipped: 2 },
    });
    expect((await server.operate("POST", "/import?import_id=b&offset=1", changed)).status).toBe(409);
    expect((await server.operate("POST", "/import?import_id=b", changed)).body.written).toBe(6);
  });

  test("a cold start whose connection broke can be resumed, and then needs an empty environment again", async () => {
    const server = await start();
    const events = history(800);
    const abort = new AbortController();
    const sending = fetch(`${server.url}/_internal/instances/default/test/cold_start`, {
      method: "POST",
      headers: { "x-node-secret": NODE_SECRET },
      body: new ReadableStream({ start: (body) => body.enqueue(Buffer.from(lines(events).slice(0, -3000))) }),
      duplex: "half",
      signal: abort.signal,
    }).catch(() => {});
    await eventually(async () => expect(await server.environment().space.position()).toBe(500));
    abort.abort();
    await sending;
    await eventually(() => expect(server.logged.at(-1)?.message).toBe("Imported events"));
    expect((await server.operate("POST", "/cold_start", { events })).status).toBe(200);
    expect((await server.operate("POST", "/cold_start", [added(9)])).body.code).toBe("not_empty");
    expect(await storedIn(server)).toEqual(events);
  });

  test("an export comes back byte for byte under a stricter spec, with its reserved events", async () => {
    const source = await startServer(files);
    const target = await start(stricter);
    await source.operate("POST", "/import", history(30));
    const text = '{"by":1,"9":"\\ud800 é\u2028","__proto__":{"b":1e21,"1":-0}}';
    await source.call("POST", "/thing/global/added", `{"data":${text},"metadata":{"actor":${JSON.stringify(ACTOR)}}}`);
    const written = await exportOf(source);
    const marker = added(0, { key: "thing:global", type: "_was_tombstoned", data: {} });
    const hash = chainHash(parsed(written).at(-1).hash, JSON.stringify(marker));
    const whole = written + lines([{ stream_id: "4000000000000-0", hash, ...marker }]);

    const damaged = (change) => target.operate("POST", "/import", lines(change(parsed(whole))));
    expect((await damaged((events) => events.toSpliced(4, 1))).body).toMatchObject({
      code: "broken_chain",
      details: { line: 7, written: 6 },
    });
    for (const index of [2, 20]) {
      const { body } = await damaged((events) => events.with(index, { ...events[index], data: { by: 9 } }));
      expect(body).toMatchObject({ code: "broken_chain", details: { line: index + 1 } });
    }
    expect((await target.operate("POST", "/import", whole)).body).toMatchObject({ ok: true, skipped: 20, written: 12 });
    expect(parsed(await exportOf(target))).toHaveLength(32);
    expect((await target.get(`/thing/${ids[1]}`)).text).toBe((await source.get(`/thing/${ids[1]}`)).text);

    await target.operate("POST", "/reset");
    await target.operate("POST", "/cold_start", whole);
    expect(await exportOf(target)).toBe(whole);
    const tail = await target.operate("GET", "/export?after=31");
    expect([parsed(tail.text).length, tail.headers.get("x-feed-cursor")]).toEqual([1, "32"]);
  });

  test("inject has an actor of its own, writes each time, and is refused in prod", async () => {
    const server = await start();
    const events = [{ key: "thing:global", type: "added", data: { by: 1 } }];
    for (const _ of [1, 2]) expect((await server.operate("POST", "/inject", { events })).body.written).toBe(1);
    expect((await storedIn(server))[1].metadata.actor).toEqual({ type: "system_agent", id: "test_data_importer" });
    expect((await server.operate("POST", "/import", { events })).status).toBe(400);
    const headers = { "x-node-secret": NODE_SECRET };
    expect((await server.call("POST", "/_internal/instances/default/prod/inject", { events }, headers)).status).toBe(
      403,
    );
  });

  test("a timestamp from the future does not move those of later writes", async () => {
    const server = await start();
    await server.operate("POST", "/import", [added(0, { metadata: { actor: ACTOR, timestamp: 9_000_000_000 } })]);
    await server.write(`/thing/${ids[0]}/added`, { by: 1 });
    expect((await storedIn(server))[1].metadata.timestamp).toBeLessThanOrEqual(Date.now() / 1000);
  });

  test("followers can tell imported events from those written among them, also after a crash", async () => {
    const server = await start();
    const { space } = server.environment();
    const writing = Promise.all(
      history(20).map(({ key }) => server.write(`/${key.replace(":", "/")}/added`, { by: 7 })),
    );
    await Promise.all([server.operate("POST", "/import", history(1100)), writing]);
    const unplaced = appendOf("thing:global", EMPTY_HEAD, "{}", "{}");
    const note = { after: 0, stream: unplaced.stream, id: unplaced.events[0].id, count: 2 };
    await space.commit({ appends: [unplaced], records: [markImported(note)] });
    await server.write(`/thing/${ids[0]}/added`, { by: 7 });

    const kept = [];
    for (let after = 0; after < 1123; after += 97)
      kept.push(...(await withoutImported(space, (await space.feed(after, 97)).items)));
    expect(kept.map(({ body }) => JSON.parse(body).data)).toEqual(Array(21).fill({ by: 7 }));
  });
});

test.each(sharedStores)("the same import on two nodes at once writes each event once, on $name", async ({ fresh }) => {
  const store = await fresh();
  const nodes = [await startServer(files, store), await startServer(files, store)];
  const events = history(1500);
  await Promise.all(nodes.map((node) => node.operate("POST", "/import", events)));
  await nodes[0].operate("POST", "/import", events);
  expect(await storedIn(nodes[1])).toEqual(events);
  for (const node of nodes) expect((await node.get(`/thing/${ids[0]}`)).body.data.n).toBe(500);
});

describe("the body of an import", () => {
  async function cut(body, size) {
    const bytes = Buffer.from(body);
    async function* chunks() {
      for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
    }
    const found = [];
    try {
      for await (const items of itemsOf(chunks())) found.push(...items.map(({ line, text }) => [line, text]));
    } catch (error) {
      found.push([error.extras.details.line, error.message]);
    }
    return found;
  }
  const one = JSON.stringify({ text: `é}"{\\`.repeat(50) });

  test.each([
    [`\uFEFF${one}\r\n\r\n${one}`, [1, one], [3, one]],
    [`[\n${one},${one}\n]\n`, [2, one], [2, one]],
    [`{ "events" : [${one},\n${one}] }`, [1, one], [2, one]],
    ['{"events":[]}'],
    ["", [1, expect.stringContaining("empty")]],
    [`[${one}\n`, [1, one], [2, expect.stringContaining("before it is closed")]],
    [`${one}\nnull\n${one}`, [1, one], [2, expect.stringContaining("no event")]],
    [Buffer.from(one, "latin1"), [1, expect.stringContaining("not UTF-8")]],
    [Buffer.from(one, "utf16le"), [1, expect.stringContaining("UTF-16")]],
  ])("is cut the same way however it arrives, %#", async (body, ...expected) => {
    for (const size of [1, 7, 10_000]) expect(await cut(body, size)).toEqual(expected);
  });
});

import { randomUUID } from "node:crypto";
import { afterEach, describe, expect, test, vi } from "vitest";
import { closed, compiled, thingSpec } from "../harness/compiled.js";
import { startServer } from "../harness/server.js";
import { allStores } from "../harness/stores.js";

const counting = (by, rest) => thingSpec({ counted: [{ increment: { target: "n", by } }] }, rest);
const files = await compiled(counting(1));
const cached = await compiled(counting(1, { modules: { cache: ["thing"] } }));
const counts = (length, data = {}) => Array(length).fill({ type: "counted", data });

afterEach(() => vi.useRealTimers());
function setClock(seconds) {
  vi.useFakeTimers({ toFake: ["Date"] });
  vi.setSystemTime(seconds * 1000);
}

describe.each(allStores)("reading, on $name", ({ fresh }) => {
  test("an aggregate without events is not found, has length 0 and an empty history", async () => {
    const server = await startServer(files, await fresh());
    expect(await server.get("/thing/global")).toMatchObject({ status: 404, body: { code: "aggregate_not_found" } });
    const bodies = await Promise.all(
      ["/thing/global/length", "/thing/global/events", "/thing"].map(async (path) => (await server.get(path)).body),
    );
    expect(bodies).toEqual([
      { ok: true, length: 0 },
      { ok: true, events: [] },
      { ok: true, data: [] },
    ]);
    for (const path of ["/other", "/other/global", "/other/global/length"])
      expect((await server.get(path)).body.code).toBe("unknown_aggregate_type");
    for (const query of [
      "/global?at=soon",
      "/global?at=-1",
      "/global?synchronous=yes",
      "/global/events?count=0",
      "/global/events?start=x",
      "?limit=1.5",
    ]) {
      expect(await server.get(`/thing${query}`), query).toMatchObject({
        status: 400,
        body: { code: "invalid_request" },
      });
    }
  });

  test("?at includes its second, and ids and times rise though the clock steps back", async () => {
    const server = await startServer(files, await fresh());
    const ids = [];
    for (const seconds of [100, 200.9, 150, 300]) {
      setClock(seconds);
      ids.push((await server.write("/thing/global/counted", {})).body.stream_id);
    }
    expect(ids).toEqual(["100000-0", "200900-0", "200900-1", "300000-0"]);
    expect((await server.get("/thing/global?at=200")).body).toEqual({
      ok: true,
      data: { n: 3, created_at: 100, updated_at: 200 },
      metadata: { length: 3, created_at: 100, updated_at: 200 },
    });
    expect([
      (await server.get("/thing/global?at=199")).body.data.n,
      (await server.get("/thing/global?at=99")).status,
    ]).toEqual([1, 404]);
  });

  test("events are paged from a stream id, however large they are", async () => {
    const server = await startServer(files, await fresh());
    const { stream_ids: ids } = (await server.batch("/thing/global", counts(1000))).body;
    await server.batch("/thing/global", counts(5));
    const page = async (query) =>
      (await server.get(`/thing/global/events${query}`)).body.events.map((event) => event.stream_id);
    expect([await page(""), await page("?count=5000"), await page(`?start=${ids[8]}&count=3`)]).toEqual([
      ids.slice(0, 100),
      ids,
      ids.slice(9, 12),
    ]);

    const large = `/thing/${randomUUID()}`;
    for (let index = 0; index < 11; index++)
      await server.write(`${large}/counted`, { text: "é".repeat(500_000), index });
    expect((await server.get(`${large}/events?count=10`)).body.events.map(({ data }) => data.index)).toEqual([
      0, 1, 2, 3, 4, 5, 6, 7, 8, 9,
    ]);
    expect((await server.get(`${large}?synchronous`)).body.data.n).toBe(11);
  });

  test("a list is paged by cursor, and resolves states", async () => {
    const server = await startServer(files, await fresh());
    const ids = Array.from({ length: 205 }, () => randomUUID()).sort();
    await Promise.all(ids.map((id) => server.write(`/thing/${id}/counted`, {})));
    const list = async (query) => (await server.get(`/thing${query}`)).body;
    expect(await list("")).toEqual({ ok: true, data: ids.slice(0, 50), cursor: ids[49] });
    expect((await list("?limit=999")).data).toHaveLength(200);
    expect(await list(`?limit=5&cursor=${ids[199]}`)).toEqual({ ok: true, data: ids.slice(200) });
    for (const query of ["?resolve&limit=1", "?resolve=true&synchronous=true&limit=1"]) {
      expect((await list(query)).data).toMatchObject([{ id: ids[0], data: { n: 1 }, metadata: { length: 1 } }]);
    }
  });

  test("under writes, with a cache too small to hold anything, a read has all that was acknowledged and no more than is stored", async () => {
    const server = await startServer(files, { ...(await fresh()), cacheBytes: 2048 });
    const paths = Array.from({ length: 4 }, () => `/thing/${randomUUID()}`);
    const acknowledged = [0, 0, 0, 0];
    await Promise.all(
      Array.from({ length: 24 }, async (_, worker) => {
        const which = worker % 4;
        for (let round = 0; round < 10; round++) {
          expect((await server.write(`${paths[which]}/counted`, {})).status).toBe(201);
          const least = ++acknowledged[which];
          const { data, metadata } = (await server.get(paths[which])).body;
          expect([data.n, data.n >= least, data.n <= (await server.get(`${paths[which]}/length`)).body.length]).toEqual(
            [metadata.length, true, true],
          );
        }
      }),
    );
    for (const path of paths) expect((await server.get(path)).body.data.n).toBe(60);
  });

  test("a changed handler applies to all history, past the cache and the snapshots", async () => {
    const store = await fresh();
    const first = await startServer(cached, store);
    await first.batch("/thing/global", counts(500));
    await first.load(counting(2, { modules: { cache: ["thing"] } }));
    expect((await first.get("/thing/global")).body.data.n).toBe(1000);
    await first.stop();
    expect((await (await startServer(cached, store)).get("/thing/global")).body.data.n).toBe(500);
  });

  test("after a restart, a type with snapshots replays only what came after the last one", async () => {
    const store = await fresh();
    const first = await startServer(cached, store);
    await first.batch("/thing/global", counts(500));
    await first.batch("/thing/global", counts(3));
    await first.stop();

    // The same module, but its reducer reports each call.
    const spied = new Map([
      ["module.mjs", cached.get("module.mjs").replace("const { timestamp }", "globalThis.evolved++; $&")],
    ]);
    const second = await startServer(spied, store);
    globalThis.evolved = 0;
    expect([(await second.get("/thing/global")).body.data.n, globalThis.evolved]).toEqual([503, 3]);
    expect([(await second.get("/thing/global?synchronous")).body.data.n, globalThis.evolved]).toEqual([503, 506]);
  });

  test("history that a later spec cannot replay is an error that names the event, and is never skipped", async () => {
    const server = await startServer(files, await fresh());
    const { stream_id } = (await server.write("/thing/global/counted", { by: "3" })).body;
    const schema = closed({ by: { type: "number" } });

    await server.load(thingSpec({ counted: { schema, handler: [{ increment: { target: "n", by: "$.data.by" } }] } }));
    for (const answer of [await server.get("/thing/global"), await server.write("/thing/global/counted", { by: 1 })]) {
      expect(answer).toMatchObject({
        status: 500,
        body: { code: "replay_failed", path: "$.data.by", details: { stream_id, operation: "increment" } },
      });
    }
    expect((await server.get("/thing/global/events")).body.events).toHaveLength(1);
    await server.load(thingSpec({ other: [] }));
    expect((await server.get("/thing/global")).body.error).toMatch(/"counted" is no event type/);
    await server.load(thingSpec({ counted: { schema, handler: [{ set: { target: "by", value: "$.data.by" } }] } }));
    expect((await server.get("/thing/global")).body.data.by).toBe("3");
  });
});

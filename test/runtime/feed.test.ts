import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, test } from "vitest";
import { serveProcess } from "../harness/cli.js";
import { compiled, sdkOf, specOf } from "../harness/compiled.js";
import { eventually } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { ACTOR, KEY, startServer } from "../harness/server.js";
import { flagsOf, sharedStores, stores } from "../harness/stores.js";

const counting = (by) => ({ schema: {}, handler: [{ increment: { target: "n", by } }] });
const specBy = (by) =>
  specOf({ a: { events: { one: counting(by), two: counting(by) } }, ab: { events: { one: counting(by) } } });
const files = await compiled(specBy(1));
const sdk = sdkOf(files);
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

/** Collects a live stream's text as it comes. */
async function listen(server, path, headers = {}) {
  const controller = new AbortController();
  const response = await fetch(server.url + path, {
    headers: { authorization: `Bearer ${KEY}`, accept: "text/event-stream", ...headers },
    signal: controller.signal,
  });
  const live = { response, text: "", close: () => controller.abort() };
  live.ended = response.body
    .pipeThrough(new TextDecoderStream())
    .pipeTo(
      new WritableStream({
        write: (text) => {
          live.text += text;
        },
      }),
    )
    .catch(() => {});
  live.data = () => Array.from(live.text.matchAll(/^data: (.*)\n\n/gm), ([, json]) => JSON.parse(json));
  return live;
}

/** Collects what an iterator of the client yields. */
function collect(start) {
  const controller = new AbortController();
  const seen = [];
  const done = (async () => {
    for await (const each of start(controller.signal)) seen.push(each);
  })();
  return { seen, stop: () => controller.abort() ?? done };
}

describe.each(stores)("the feed, on $name", ({ fresh }) => {
  test("pages hold every event in the order of the commits, and filters move the cursor on", async () => {
    const server = await startServer(files, await fresh());
    expect((await server.get("/_feed")).body).toEqual({ ok: true, events: [], cursor: "0", more: false });
    for (const [index, path] of ["a/global/one", "ab/global/one", "a/global/two", "ab/global/one"].entries())
      await server.write(`/${path}`, index + 1);
    const page = async (query) =>
      (({ events, cursor, more }) => [events.map(({ data }) => data), cursor, more])(
        (await server.get(`/_feed?${query}`)).body,
      );

    expect((await server.get("/_feed?limit=1")).body.events).toEqual([
      { cursor: "1", ...(await server.get("/a/global/events")).body.events[0] },
    ]);
    expect(await page("limit=3")).toEqual([[1, 2, 3], "3", true]);
    expect(await page("after=3")).toEqual([[4], "4", false]);
    expect(await page("after=now")).toEqual([[], "4", false]);
    expect(await page("types=a")).toEqual([[1, 3], "4", false]);
    expect(await page("types=a:two,ab&limit=2")).toEqual([[2, 3], "3", true]);
    expect(await page("types=one")).toEqual([[1, 2, 4], "4", false]);
    expect(
      await Promise.all(
        ["after=5", "after=x", "types=c"].map(async (query) => (await server.get(`/_feed?${query}`)).status),
      ),
    ).toEqual([400, 400, 404]);
  });

  test("live streams catch up, go on, and resume from Last-Event-ID", async () => {
    const server = await startServer(files, await fresh());
    const { stream_ids: ids } = (
      await server.batch(
        "/a/global",
        range(1, 450).map((data) => ({ type: "one", data })),
      )
    ).body;
    const streams = await Promise.all([
      listen(server, "/_feed"),
      listen(server, "/_feed?after=1", { "last-event-id": "449" }),
      listen(server, "/a/global/events", { "last-event-id": ids[448] }),
      listen(server, "/a/global", { "last-event-id": ids[448] }),
      listen(server, "/_feed?types=ab"),
    ]);
    await server.write("/a/global/two", 451);
    await eventually(() => {
      expect(streams.map((stream) => stream.data().map(({ data }) => data.n ?? data))).toEqual([
        range(1, 451),
        [450, 451],
        [450, 451],
        [450, 451],
        [],
      ]);
      expect(streams[4].text).toMatch(/^id: 451\n\n/m);
    });
    expect(streams[0].response.headers.get("content-type")).toBe("text/event-stream");
    expect((await listen(server, "/a/nope/events")).response.status).toBe(400);
  });

  test("the client's watch and $feed skip and repeat nothing, though the server is killed under them", async () => {
    const args = [scratch(files), ...flagsOf(await fresh())];
    let server = await serveProcess(args);
    const client = sdk.createClient({ url: server.url, apiKey: KEY, actor: ACTOR, retries: 20 });
    const id = randomUUID();
    await client.ab.write.one(id, 0);
    const retries = [];
    const watched = collect((signal) => client.a.watch(id, { signal, onRetry: (error) => retries.push(error) }));
    const fed = collect((signal) => client.$feed({ types: ["a"], signal }));
    await client.a.write.one(id, 1);
    await eventually(() => expect(watched.seen).toHaveLength(1));

    for (const [first, signal] of [
      [2, "SIGKILL"],
      [42, "SIGTERM"],
    ]) {
      const writes = Promise.all(range(first, first + 39).map((number) => client.a.write.one(id, number)));
      await eventually(() => expect(watched.seen.length).toBeGreaterThan(first));
      await server.stop(signal);
      server = await serveProcess([...args, "--port", new URL(server.url).port]);
      await writes;
    }
    await eventually(() => expect([watched.seen.length, fed.seen.length]).toEqual([81, 81]));
    await Promise.all([watched.stop(), fed.stop()]);
    expect(watched.seen.map(({ data, metadata }) => [data.n, metadata.length])).toEqual(
      range(1, 81).map((n) => [n, n]),
    );
    expect(fed.seen.map(({ aggregate, cursor }) => `${aggregate} ${cursor}`)).toEqual(
      range(2, 82).map((cursor) => `a ${cursor}`),
    );
    expect(retries.length).toBeGreaterThan(1);
  });
});

test("watch starts with the present state, follows a new spec, and throws when its key is no good", async () => {
  const server = await startServer(files);
  await server.batch("/a/global", [{ type: "one" }, { type: "one" }]);
  const states = sdk.createClient({ url: server.url, apiKey: KEY }).a.watch("global")[Symbol.asyncIterator]();
  const next = async () => (await states.next()).value.data.n;
  expect(await next()).toBe(2);
  await server.load(specBy(10));
  await server.write("/a/global/one", {});
  expect([await next(), await next()]).toEqual([20, 30]);
  await server.load(files, { apiKey: `${KEY}2` });
  await expect(next()).rejects.toBeInstanceOf(sdk.AuthError);
});

test("an idle stream gets heartbeats", async () => {
  const live = await listen(await startServer(files), "/a/global/events");
  await eventually(() => expect(live.text).toBe(": heartbeat\n\n".repeat(2)));
});

test("a reader that stalls is not read ahead for, and one that leaves is released", async () => {
  const server = await startServer(files);
  for (let index = 0; index < 60; index++) await server.write("/a/global/one", "x".repeat(1_000_000));
  const { tail, space } = server.environment();
  let furthest = 0;
  const read = tail.read.bind(tail);
  tail.read = (after, limit) => {
    furthest = Math.max(furthest, after);
    return read(after, limit);
  };

  const socket = connect(Number(new URL(server.url).port), "127.0.0.1");
  socket.write(`GET /_feed HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${KEY}\r\nAccept: text/event-stream\r\n\r\n`);
  await once(socket, "readable");
  const fast = await listen(server, "/a/global");
  for (let index = 0; index < 30; index++) await server.write("/a/global/one", 1);
  await eventually(() => expect(fast.data().at(-1).data.n).toBe(90));
  expect([await space.position(), furthest < 40, tail.subscribers]).toEqual([90, true, 2]);

  socket.destroy();
  fast.close();
  await server.call("HEAD", "/_feed", undefined, { accept: "text/event-stream" });
  await eventually(() => expect(tail.subscribers).toBe(0));
});

test.each(sharedStores)("a stream on one node carries what is written on another, on $name", async ({ fresh }) => {
  const store = await fresh();
  const a = await startServer(files, store);
  const b = await startServer(files, store);
  const streams = [await listen(a, "/_feed"), await listen(a, "/a/global/events")];
  await Promise.all(range(1, 60).map((number) => (number % 2 ? a : b).write("/a/global/one", number)));
  const stored = (await b.get("/a/global/events")).body.events.map(({ data }) => data);
  await eventually(() =>
    expect(streams.map((stream) => stream.data().map(({ data }) => data))).toEqual([stored, stored]),
  );
});

import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { buildSync } from "esbuild";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { OptimisticState } from "../../compiler/support/optimistic-state.js";
import { notes } from "../harness/notes.js";
import { scratch } from "../harness/scratch.js";
import { seedsOr } from "../harness/seeds.js";
import { ACTOR, callerOf, KEY, startServer } from "../harness/server.js";

const entry = 'export * from "./index.js"; export * from "./live-stores.js";';
const [bundle] = buildSync({
  entryPoints: [join(scratch(new Map([...notes, ["entry.ts", entry]])), "entry.ts")],
  bundle: true,
  write: false,
  globalName: "sdk",
}).outputFiles;
const { createClient, aggregateStore, eventsStore } = new Function(`${bundle.text};return sdk;`)();

const server = await startServer(notes, { isDevelopment: true });
const other = createClient({ url: server.url, apiKey: KEY, actor: ACTOR });

/** A place on the network where a test can hold things up. */
function gate() {
  let isShut = false;
  const waiting = [];
  return {
    get waiting() {
      return waiting.length;
    },
    pass: () => (isShut ? new Promise((resolve) => waiting.push(resolve)) : undefined),
    shut() {
      isShut = true;
    },
    open() {
      isShut = false;
      for (const resolve of waiting.splice(0)) resolve();
    },
  };
}

/** A client whose writes, answers and live messages can each be held up, and whose streams can be cut. */
function gatedClient(options = {}) {
  const network = { writes: gate(), answers: gate(), messages: gate(), streams: new Set(), isDown: false, heard: "" };
  async function gatedFetch(url, init) {
    if (network.isDown) throw new Error("the network is down");
    if (init.headers.accept !== "text/event-stream") {
      if (init.method === "POST") await network.writes.pass();
      const response = await fetch(url, init);
      if (init.method === "POST") await network.answers.pass();
      return network.replaceAnswer?.() ?? response;
    }
    const cut = new AbortController();
    network.streams.add(cut);
    init.signal.addEventListener("abort", () => {
      network.streams.delete(cut);
      cut.abort();
    });
    const response = await fetch(url, { ...init, signal: cut.signal });
    async function transform(chunk, controller) {
      await network.messages.pass();
      controller.enqueue(chunk);
      // By the next turn, the client has handled the chunk.
      setImmediate(() => {
        network.heard += Buffer.from(chunk);
      });
    }
    return new Response(response.body.pipeThrough(new TransformStream({ transform })), response);
  }
  const client = createClient({ url: server.url, apiKey: KEY, actor: ACTOR, fetch: gatedFetch, ...options });
  return { note: client.note, network };
}

/** Subscribes until the test ends, and gives every value that the store has had. */
function record(store) {
  const values = [];
  onTestFinished(store.subscribe((value) => values.push(value)));
  return values;
}

const linesOf = (values) => values.map(({ data, loading }) => (loading ? "loading" : (data?.lines.join() ?? null)));
const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });

async function watchedNote(options) {
  const id = randomUUID();
  await other.note.write.was_started(id, {});
  const { note, network } = gatedClient(options);
  const store = aggregateStore(note, id);
  const values = record(store);
  await until(() => store.get().data);
  const add = (text, writeOptions) => note.write.had_line_added(id, { text }, writeOptions);
  /** Waits until the store has everything that was stored so far, by way of a last line from someone else. */
  async function finish() {
    await other.note.write.had_line_added(id, { text: "end" });
    await until(() => store.get().data?.lines.includes("end"));
    return linesOf(values).slice(2);
  }
  return { id, note, network, store, values, add, finish };
}

test("a write shows at once, and once, when its answer comes before the live state", async () => {
  const { network, store, add, finish } = await watchedNote();
  network.messages.shut();
  const written = add("a");
  expect(store.get().data.lines).toEqual(["a"]);
  await written;
  await until(() => network.messages.waiting);
  network.messages.open();
  expect(new Set(await finish())).toEqual(new Set(["a", "a,end"]));
});

test("a write shows once when the live state comes before its answer", async () => {
  const { network, add, finish } = await watchedNote();
  network.answers.shut();
  const written = add("a");
  await until(() => network.heard.includes('"a"'));
  network.answers.open();
  await written;
  expect(new Set(await finish())).toEqual(new Set(["a", "a,end"]));
});

test("someone else's write, stored first, goes before ours and never hides it", async () => {
  const { id, network, add, finish } = await watchedNote();
  network.writes.shut();
  const written = add("mine");
  await other.note.write.had_line_added(id, { text: "theirs" });
  await until(() => network.heard.includes("theirs"));
  network.writes.open();
  await written;
  expect([...new Set(await finish())]).toEqual(["mine", "theirs,mine", "theirs,mine,end"]);
});

test("a refused write is taken back, and a later one stays", async () => {
  const { network, add, finish } = await watchedNote();
  const refused = add("rude").catch((error) => error.code);
  await Promise.resolve();
  network.writes.shut();
  const written = add("kind");
  expect(await refused).toBe("rude");
  network.writes.open();
  await written;
  expect([...new Set(await finish())]).toEqual(["rude", "rude,kind", "kind", "kind,end"]);
});

test("a batch stays whole while the live state goes through its events", async () => {
  const { id, note, network, finish } = await watchedNote();
  network.messages.shut();
  await note.batch(
    id,
    ["a", "b", "c"].map((text) => ({ type: "had_line_added", data: { text } })),
  );
  network.messages.open();
  expect([...new Set(await finish())]).toEqual(["a,b,c", "a,b,c,end"]);
});

test("an optimistic event has its version and its actor", async () => {
  const { id, note, store } = await watchedNote();
  const writes = [note.write.was_titled(id, { title: "Plans" }), note.write.was_signed(id, {})];
  expect(store.get().data).toMatchObject({ title: "Plans", author: ACTOR.id });
  writes.push(note.batch(id, [{ type: "was_titled", data: { title: "More" } }]));
  expect(store.get().data.title).toBe("More");
  await Promise.all(writes);
});

test("an end user's optimistic event has the actor of their token", async () => {
  const apiKey = await server.loaded.createKey({ name: "web", scope: "public" });
  const sub = randomUUID();
  const { token } = (await callerOf(server.url, apiKey).call("POST", "/_dev/token", { sub, name: "Zoë???>>>" })).body;
  const { id, note, store } = await watchedNote({ apiKey, actor: undefined, token: async () => token });
  const written = note.write.was_signed(id, {});
  expect(store.get().data.author).toBe(sub);
  await written;
});

test("a write shows nothing if its handler reads an actor that the client does not know", async () => {
  const { id, note, values } = await watchedNote({ actor: undefined });
  await expect(note.write.was_signed(id, {})).rejects.toMatchObject({ status: 400 });
  expect(values).toHaveLength(2);
});

test("a write that is repeated under its idempotency key shows once", async () => {
  const { add, finish } = await watchedNote();
  const options = { idempotencyKey: randomUUID() };
  await Promise.all([add("a", options), add("a", options)]);
  await add("a", options);
  expect([...new Set(await finish())]).toEqual(["a", "a,end"]);
});

test("a write that the reducer refuses shows nothing, and its caller gets the server's error", async () => {
  const { id, note, finish } = await watchedNote();
  await expect(note.write.was_started(id, {})).rejects.toMatchObject({ code: "already_exists" });
  expect(await finish()).toEqual(["end"]);
});

test("an aggregate that is being created shows in a store that starts afterwards", async () => {
  const id = randomUUID();
  const { note, network } = gatedClient();
  network.writes.shut();
  const written = note.batch(id, [{ type: "was_started" }, { type: "had_line_added", data: { text: "a" } }]);
  const values = record(aggregateStore(note, id));
  await until(() => values.length > 1);
  expect(linesOf(values)).toEqual(["loading", "a"]);
  network.writes.open();
  await written;
});

test("an answered write that the live state never shows is dropped", async () => {
  const { network, store, values, add } = await watchedNote();
  // As after a failover that lost the write: the answer names an id that the stream does not have.
  network.replaceAnswer = () => Response.json({ ok: true, stream_id: `${Date.now() + 60_000}-0` });
  await add("rude");
  expect(store.get().data.lines).toEqual(["rude"]);
  await until(() => store.get().data.lines.length === 0);
  expect(linesOf(values)).toEqual(["loading", "", "rude", ""]);
});

test("what does not exist is null, and so is no id", async () => {
  const id = randomUUID();
  const values = record(aggregateStore(other.note, id));
  await until(() => values.length > 1);
  await server.write(`/note/${id}/was_started`, {});
  await until(() => values.length > 2);
  expect(linesOf(values)).toEqual(["loading", null, ""]);
  expect(linesOf(record(aggregateStore(other.note, undefined)))).toEqual([null]);
});

test("stores of one aggregate share a stream and a value, until the last subscriber leaves", async () => {
  const { note, network } = gatedClient();
  const id = randomUUID();
  await other.note.write.was_started(id, {});
  const stores = [aggregateStore(note, id), aggregateStore(note, id)];
  const leave = stores.map((store) => store.subscribe(() => {}));
  await until(() => stores[0].get().data);
  expect(stores[1].get()).toBe(stores[0].get());
  expect(network.streams.size).toBe(1);

  leave[0]();
  await other.note.write.had_line_added(id, { text: "a" });
  await until(() => stores[1].get().data?.lines.length === 1);
  leave[1]();
  await until(() => network.streams.size === 0);
  expect(stores[0].get().loading).toBe(true);
});

test("data is kept, as stale, while the connection is lost", async () => {
  const { id, note, network, store } = await watchedNote({ retries: 0 });
  network.isDown = true;
  for (const cut of network.streams) cut.abort();
  await until(() => store.get().stale);
  expect(store.get()).toMatchObject({ data: { lines: [] }, error: undefined });

  const late = [aggregateStore(note, randomUUID()), eventsStore(note, id)];
  late.forEach(record);
  await until(() => late.every((each) => each.get().error));
  expect(late[0].get()).toMatchObject({ error: { code: "network_error" }, loading: false });

  network.isDown = false;
  await until(() => !store.get().stale && late.every((each) => !each.get().error));
  expect(late.map((each) => each.get())).toMatchObject([
    { data: null, stale: false },
    { data: [{ type: "was_started" }], stale: false },
  ]);
});

test("what waiting cannot mend is an error", async () => {
  const stranger = createClient({ url: server.url, apiKey: "j17_0_test_unknown" });
  const stores = [
    aggregateStore(stranger.note, randomUUID()),
    eventsStore(stranger.note, randomUUID()),
    aggregateStore(other.note, ""),
    aggregateStore(other.note, "not-an-id"),
  ];
  stores.forEach(record);
  await until(() => stores.every((store) => store.get().error));
  expect(stores.map((store) => store.get().error.status)).toEqual([401, 401, 400, 400]);
  expect(() => aggregateStore(other, "id")).toThrow("such as client.order");
});

test.each([
  ["a connection each", {}],
  ["a shared connection", { fetch: undefined }],
])("what the user may no longer read does not exist, and comes back with their access: %s", async (_, options) => {
  const apiKey = await server.loaded.createKey({ name: "page", scope: "public" });
  const { id, note, store, values } = await watchedNote({ apiKey, actor: undefined, ...options });
  const events = eventsStore(note, id);
  record(events);
  await until(() => events.get().data?.length === 1);

  await other.note.write.was_hidden(id, {});
  await until(() => !store.get().data && !events.get().data?.length);
  expect([store.get(), events.get()]).toMatchObject([{ data: null }, { data: [] }]);

  await other.note.write.had_line_added(id, { text: "meanwhile" });
  await other.note.write.was_shown(id, {});
  await until(() => store.get().data && events.get().data.length >= 4);
  // A value repeats when only `stale` changes.
  expect([...new Set(linesOf(values))]).toEqual(["loading", "", null, "meanwhile"]);
  expect(events.get().data.map(({ type }) => type)).toEqual([
    "was_started",
    "was_hidden",
    "had_line_added",
    "was_shown",
  ]);
});

test("the events store gives the past at once, and then each new event", async () => {
  const { id, note, add } = await watchedNote();
  await add("a");
  const values = record(eventsStore(note, id));
  await until(() => values.length > 1);
  await add("b");
  await until(() => values.length > 2);
  expect(values.map(({ data }) => data?.map((event) => event.data.text ?? event.type).join())).toEqual([
    undefined,
    "was_started,a",
    "was_started,a,b",
  ]);
});

test.each(seedsOr([1]))("in any order of writes, answers and live states, each event shows once (seed %i)", (seed) => {
  const step = fc.tuple(fc.constantFrom("send", "store", "refuse", "answer", "other", "deliver"), fc.nat(3));
  const property = fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
    const view = new OptimisticState((lines, { line }) => [...lines, line]);
    view.receive("0-0", { data: [] }, []);
    const log = [];
    const sent = [];
    const decided = [];
    const expected = new Set();
    let delivered = 0;
    let count = 0;
    // Ids such as 9-0 and 10-0, or 1-9 and 1-10, would be in the wrong order as text.
    const idAt = (length) => `${9 + Math.floor(length / 12)}-${length % 12}`;
    const take = (list, index) => list.splice(index % list.length, 1);
    const actions = {
      send(size) {
        const write = { events: Array.from({ length: 1 + (size % 2) }, () => ({ line: count++ })) };
        for (const { line } of write.events) expected.add(line);
        sent.push(write);
        view.add(write);
      },
      store(index) {
        for (const write of take(sent, index))
          decided.push({ write, ids: write.events.map(({ line }) => idAt(log.push(line))) });
      },
      refuse: (index) => decided.push(...take(sent, index).map((write) => ({ write }))),
      answer(index) {
        for (const { write, ids } of take(decided, index)) {
          if (ids) view.accept(write, ids);
          else view.remove(write);
          if (!ids) for (const { line } of write.events) expected.delete(line);
        }
      },
      other: () => log.push(`other ${count++}`),
      deliver: () => delivered < log.length && view.receive(idAt(++delivered), { data: log.slice(0, delivered) }, []),
    };
    for (const [name, index] of steps) {
      actions[name](index);
      const own = view.current().filter((line) => typeof line === "number");
      expect(own.sort((a, b) => a - b)).toEqual([...expected]);
    }
    while (sent.length > 0) actions.store(0);
    while (delivered < log.length) actions.deliver();
    while (decided.length > 0) actions.answer(0);
    expect(view.current()).toEqual(log);
    expect(view.unconfirmed).toEqual([]);
  });
  fc.assert(property, { seed, numRuns: 200 });
});

// What a deploy finds in the stored data: what is in the way of a change, which states change, and what is pending.
import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { textAfterProgress } from "../../runtime/contract/heartbeat.js";
import { Review } from "../../runtime/control/review/review.js";
import { StateChanges } from "../../runtime/control/review/state-changes.js";
import { succeeded } from "../harness/backups.js";
import { j17 } from "../harness/cli.js";
import { closed, inProcessCompiler, specOf, thingSpec } from "../harness/compiled.js";
import { scratch } from "../harness/scratch.js";
import { ADMIN, NOTHING, startServer } from "../harness/server.js";
import { stores } from "../harness/stores.js";

const SPEC = "/api/instances/default/spec?environment=test";
const text = { type: "string" };
const event = (more) => ({ schema: { type: "object" }, handler: [], ...more });
const setting = (value) => [{ set: { target: "status", value } }];
const address = (event_type, id = "$.id") => ({ aggregate_type: "thing", id, event_type });

async function start(spec, store) {
  const server = await startServer(spec, { ...store, admin: ADMIN, compiler: inProcessCompiler });
  const admin = await server.signIn();
  return {
    ...server,
    admin,
    put: (path, data = {}) => succeeded(server.write(path, data)),
    deploy: async (next, more) => (await admin.call("POST", SPEC, { spec: next, ...more })).body,
    dryRun: async (next) => (await admin.call("POST", SPEC, { spec: next, dry_run: true })).body,
  };
}

/** For each change that was judged: its code, its severity, and the events and pending tasks in its way. */
const verdicts = (answer) =>
  (answer.details ?? answer).changes
    .filter(({ stored }) => stored)
    .map(({ code, severity, stored }) => `${code} ${severity} ${stored.events} ${stored.pending}`);

test("a removed event or type is refused only if it is stored, also under a former name, and in prod", async () => {
  const types = (events, more) => specOf({ thing: { events: { kept: event(), ...events } }, ...more });
  const full = types({ used: event(), tpyo: event() }, { other: { events: { made: event() } } });
  const server = await start(full);
  const { stream_id } = (await server.write("/thing/global/used", { a: 1 })).body;
  await server.put("/thing/global/used");
  await server.put("/thing/global/kept");

  const refused = await server.dryRun(types({}));
  expect(verdicts(refused)).toEqual([
    "event_type_removed breaking 2 0",
    "event_type_removed warning 0 0",
    "aggregate_type_removed warning 0 0",
  ]);
  expect(refused.error).toContain(`2 stored events stand in the way, such as ${stream_id} (used) of thing:global`);
  expect(refused.details.changes[0].stored.example).toMatchObject({ stream_id, data: { a: 1 } });
  expect(await server.deploy(types({ renamed: event({ renamed_from: ["used"] }) }))).toMatchObject({ ok: true });
  expect(verdicts(await server.dryRun(types({})))).toEqual(["event_type_removed breaking 2 0"]);
  expect(await server.dryRun(types({ used: event() }))).toMatchObject({ ok: true });

  const prod = { environment: "prod", apiKey: undefined, force: false };
  await server.load(full, prod);
  await server.load(types({}), prod);
  expect(server.logged.filter(({ level, code }) => level === "warn" && code === "event_type_removed")).toHaveLength(2);
});

test("a narrower schema is judged by the data, also through a shared definition", async () => {
  const using = (line) =>
    thingSpec(
      {
        a: event({ schema: { $ref: "#/$defs/line" } }),
        b: event({ schema: closed({ line: { $ref: "#/$defs/line" } }) }),
      },
      { $defs: { line } },
    );
  const narrow = using(closed({ sku: text }));
  const server = await start(using(closed({ sku: text, note: text }, ["sku"])));
  await server.put("/thing/global/a", { sku: "x" });
  await server.put("/thing/global/b", { line: { sku: "x" } });
  expect(await server.dryRun(narrow)).toMatchObject({ ok: true });
  await server.put("/thing/global/b", { line: { sku: "x", note: "y" } });
  const refused = await server.dryRun(narrow);
  expect(verdicts(refused)).toEqual(["field_forbidden breaking 1 0", "field_forbidden warning 0 0"]);
  expect(refused.details.changes[0]).toMatchObject({
    pointer: expect.stringMatching(/^\/\$defs\//),
    touches: { event_types: ["b"] },
  });
});

test("a version can be rolled back until it is stored, and dropping an old one is no rollback", async () => {
  const first = closed({ text });
  const second = closed({ body: text });
  const original = thingSpec({ noted: event({ schema: first }) });
  const server = await start(original);
  await server.put("/thing/global/noted", { text: "a" });
  const earlier = [{ schema: first, upcast: { body: "$.data.text" } }];
  await server.deploy(thingSpec({ noted: event({ schema: second, earlier }) }));
  expect(verdicts(await server.dryRun(original))).toEqual(["version_removed warning 0 0"]);
  const dropped = thingSpec({ noted: event({ schema: second }) });
  expect(verdicts(await server.dryRun(dropped))).toEqual(["version_removed breaking 1 0"]);
  await succeeded(server.batch("/thing/global", [{ type: "noted", version: 2, data: { body: "b" } }]));
  expect((await server.dryRun(original)).details.changes[0].stored).toMatchObject({
    events: 1,
    example: { version: 2 },
  });
});

test("an id_pattern or a singleton is judged by the streams that it would strand or split", async () => {
  const withIds = (id_pattern, singletons) =>
    specOf({ thing: { id_pattern, events: { made: event() } } }, { singletons });
  const server = await start(withIds(undefined, ["admin", "spare"]));
  for (const id of [randomUUID(), "dashboard", "admin"]) await server.put(`/thing/${id}/made`);
  const judged = async (pattern, singletons = ["admin", "spare"]) =>
    verdicts(await server.dryRun(withIds(pattern, singletons)));

  expect(await judged("^(SKU|ART)-\\d+$")).toEqual(["ids_split warning 0 0"]);
  expect(await judged("^[A-Z][a-z]+$")).toEqual(["ids_split breaking 1 0"]);
  expect(await judged("^[A-Z\\d-]{36}$")).toEqual(["ids_split breaking 1 0"]);
  expect(await judged(undefined, ["dashboard", "treasurer"])).toEqual([
    "singleton_removed breaking 1 0",
    "ids_split breaking 1 0",
    "singleton_removed warning 0 0",
    "ids_split warning 0 0",
  ]);
  await server.deploy(withIds("^(SKU|ART)-\\d+$", ["admin", "spare"]));
  await server.put("/thing/SKU-1/made");
  expect(await judged("^SKU-\\d+$")).toEqual(["id_pattern_changed warning 0 0"]);
  expect(await judged("^ART-\\d+$")).toEqual(["id_pattern_changed breaking 1 0"]);
});

test("a projection's literal id can go while its stream is empty", async () => {
  const server = await start(thingSpec({ made: setting("new") }));
  const path = "/api/instances/default/projections?environment=test";
  const naming = (id) => ({
    for_each: "thing",
    sources: { own: { type: "thing", id } },
    select: { status: "$.own.status" },
  });
  const deploy = async (id) => (await server.admin.call("POST", path, { name: "p", projection: naming(id) })).body;
  await deploy("amdin");
  expect(verdicts(await deploy("admin"))).toEqual(["singleton_removed warning 0 0"]);
  await server.put("/thing/admin/made");
  expect(verdicts(await deploy("boss"))).toEqual(["singleton_removed breaking 1 0"]);
});

test("the command shows which states change, and --keep-states refuses to change any", async () => {
  const closing = (handler) => thingSpec({ opened: setting("open"), closed: handler });
  const server = await start(closing(setting("closed")));
  for (let number = 0; number < 6; number++)
    await succeeded(
      server.batch(`/thing/00000000${number}`, [{ type: "opened" }, { type: number ? "closed" : "opened" }]),
    );
  const { states } = await server.dryRun(closing([]));
  expect(states).toMatchObject([{ aggregate_type: "thing", count: 5, examples: { length: 3 } }]);
  expect(states[0].examples[0]).toMatchObject({
    fields: ["status"],
    before: { status: "closed" },
    after: { status: "open" },
  });
  expect(await server.deploy(closing([]), { force: true, keep_states: true })).toMatchObject({
    code: "invalid_request",
  });

  const cwd = scratch({
    "reopens.json": JSON.stringify(closing([])),
    "same.json": JSON.stringify(closing([...setting("x"), ...setting("closed")])),
  });
  const env = { J17_URL: server.url, J17_TOKEN: (await server.call("POST", "/api/login", ADMIN)).body.token };
  const run = (...args) => j17(["spec", "deploy", ...args, "--env", "test"], { cwd, env });
  const shown = /5 states of thing change:\n {2}thing:\d+\n {4}status: "closed" -> "open"/;
  const dry = await run("reopens.json", "--dry-run");
  expect(dry.stdout).toMatch(shown);
  expect(dry.stdout).toContain("Dry run: this would deploy version 2");
  expect(await run("reopens.json", "--keep-states")).toMatchObject({ status: 1, stderr: expect.stringMatching(shown) });
  expect((await run("same.json", "--keep-states")).stdout).toContain("Deployed version 2");
  expect((await run("reopens.json", "--force")).stdout).toMatch(shown);
});

test("a stream that is compared again counts once, as it is last, and the order of keys is no change", () => {
  const changes = new StateChanges();
  changes.compare("a:1", '{"n":1}', '{"n":2}', false);
  changes.compare("a:1", '{"n":2}', '{"n":4}', true);
  changes.compare("a:2", '{"n":1}', '{"n":2}', false);
  changes.compare("a:2", '{"n":0,"m":1}', '{"m":1,"n":0}', true);
  const example = { key: "a:1", fields: ["n"], before: { n: 2 }, after: { n: 4 } };
  expect(changes.report).toEqual([{ aggregate_type: "a", count: 1, examples: [example] }]);
});

const schedule = { delay: "1h", emit: { ...address("expired"), data: {} }, cancel_on: [address("paid")] };
const scheduling = thingSpec({ placed: event({ implications: [{ schedule }] }), expired: [], paid: [] });
const saga = {
  trigger: { aggregate_type: "thing", event_type: "placed" },
  steps: [
    {
      name: "ask",
      emit: { ...address("asked"), data: {} },
      await: { aggregate_type: "thing", event_types: ["answered"] },
      timeout_ms: 600_000,
    },
    { name: "ship", emit: { ...address("shipped"), data: {} } },
  ],
};
const withSaga = thingSpec(
  { placed: [], asked: [], answered: [], shipped: [] },
  { modules: { sagas: { ship: saga } } },
);

test("pending schedules are in the way of what they write or are canceled by, and a retirement is reported", async () => {
  const server = await start(scheduling);
  await server.put("/thing/global/placed");
  expect(verdicts(await server.dryRun(thingSpec({ placed: [] })))).toEqual(
    Array(2).fill("event_type_removed breaking 0 1"),
  );
  const narrowed = thingSpec({ placed: [], expired: event({ schema: closed({ why: text }) }), paid: [] });
  expect(verdicts(await server.dryRun(narrowed))).toContain("required_field_added breaking 0 1");
  expect(await server.dryRun(thingSpec({ placed: [], expired: event({ retired: true }), paid: [] }))).toMatchObject({
    ok: true,
    pending: [{ kind: "schedule", count: 1, examples: [{ reason: "thing.expired is retired" }] }],
  });
  await server.put("/thing/global/paid");
  await server.operate("POST", "/settle");
  expect(await server.dryRun(thingSpec({ placed: [], paid: [] }))).toMatchObject({ ok: true, pending: [] });
});

test("a saga needs what it may still emit or await, under the definition that it began with", async () => {
  const server = await start(withSaga);
  await server.put("/thing/global/placed");
  await server.operate("POST", "/settle");
  await server.deploy(thingSpec({ placed: [], asked: [], answered: [], shipped: [] }));
  const refused = await server.dryRun(thingSpec({ placed: [], asked: [] }));
  expect(verdicts(refused)).toEqual(Array(2).fill("event_type_removed breaking 0 1"));
  expect(refused.details.pending).toMatchObject([{ kind: "saga", count: 1 }]);
  const retired = thingSpec({ placed: [], asked: event({ retired: true }), answered: [], shipped: [] });
  expect(await server.dryRun(retired)).toMatchObject({ ok: true, pending: [] });
});

describe.each(stores)("a write just before the fence, on $name", ({ fresh }) => {
  /** Deploys `next`, with a write that comes after every look but the last. On a shared store, another node takes it. */
  async function deployAround(spec, next, path, { more, prepare } = {}) {
    const store = await fresh();
    const server = await start(spec, store);
    const writer = store.data ? server : await startServer(NOTHING, store);
    await prepare?.(server);
    const { run } = Review.prototype;
    Review.prototype.run = async function () {
      await run.call(this);
      await succeeded(writer.write(path, {}));
    };
    try {
      return await server.deploy(next, more);
    } finally {
      Review.prototype.run = run;
    }
  }

  test("is in the way as an event, as a stream, as a schedule and as a saga's trigger", async () => {
    const two = thingSpec({ a: [], b: [] }, { singletons: ["admin"] });
    const judged = async (...args) => verdicts(await deployAround(...args));
    expect(await judged(two, { ...two, ...thingSpec({ a: [] }) }, "/thing/global/b")).toEqual([
      "event_type_removed breaking 1 0",
    ]);
    expect(await judged(two, thingSpec({ a: [], b: [] }), "/thing/admin/a")).toEqual([
      "singleton_removed breaking 1 0",
    ]);
    const pending = ["event_type_removed breaking 0 1"];
    expect(await judged(scheduling, thingSpec({ placed: [], paid: [] }), "/thing/global/placed")).toEqual(pending);
    const unshipped = thingSpec({ placed: [], asked: [], answered: [] });
    expect((await judged(withSaga, unshipped, "/thing/global/placed"))[0]).toMatch(
      /^event_type_removed breaking 0 [1-3]/,
    );
  });

  test("counts for keep_states, also at the end of a long stream", async () => {
    const counting = (by) =>
      thingSpec({ a: [{ increment: { target: "n" } }], b: [{ increment: { target: "n", by } }] });
    const prepare = (server) => succeeded(server.batch("/thing/global", Array(1000).fill({ type: "a" })));
    const more = { keep_states: true };
    expect((await deployAround(counting(1), counting(5), "/thing/global/b", { more, prepare })).details).toMatchObject({
      rule: "keep_states",
      states: [{ count: 1, examples: [{ before: { n: 1001 }, after: { n: 1005 } }] }],
    });
  });
});

test("a slow check sends its progress before the answer", async () => {
  const server = await start(thingSpec({ a: setting("a") }));
  await succeeded(server.batch("/thing/global", Array(3).fill({ type: "a" })));
  const { token } = (await server.call("POST", "/api/login", ADMIN)).body;
  const seen = [];
  const { finish } = Review.prototype;
  Review.prototype.finish = async function () {
    while (seen.at(-1)?.events !== 3) await setTimeout(20);
    return finish.call(this);
  };
  try {
    const response = await fetch(server.url + SPEC, {
      method: "POST",
      headers: { authorization: `Bearer ${token}`, "content-type": "application/json", "x-j17-heartbeat": "progress" },
      body: JSON.stringify({ spec: thingSpec({ a: setting("b") }) }),
    });
    const answer = await textAfterProgress(response, (progress) => seen.push(progress));
    expect(JSON.parse(answer)).toMatchObject({ ok: true, version: 2 });
    expect(seen.at(-1)).toEqual({ stage: "Replaying the history", events: 3, stored: 3 });
  } finally {
    Review.prototype.finish = finish;
  }
});

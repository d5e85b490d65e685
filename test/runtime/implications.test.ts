import { randomUUID } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { closed, compiled, specOf } from "../harness/compiled.js";
import { ACTOR, startServer } from "../harness/server.js";
import { sharedStores, stores } from "../harness/stores.js";

const count = [{ increment: { target: "n" } }];
const emit = (aggregate_type, id, event_type, data) => ({ emit: { aggregate_type, id, event_type, data } });
const event = (implications, handler = count, rest = {}) => ({
  schema: { type: "object" },
  handler,
  implications,
  ...rest,
});
const hops = Object.fromEntries(
  [0, 1, 2, 3, 4, 5].map((hop) => [`hop${hop}`, event([emit("node", "$.key", `hop${hop + 1}`)])]),
);

const files = await compiled(
  specOf({
    log: {
      events: {
        noted: event([], [...count, { append: { target: "notes", value: "$.data" } }]),
        strict: event([], count, { schema: closed({ a: { type: "number" } }) }),
      },
    },
    node: {
      events: {
        ...hops,
        hop6: event([]),
        listed: event([], [{ append: { target: "list", value: "$.data.item" } }]),
        told: event([
          emit("log", "$.key", "noted", {
            before: "@.n",
            list: "@.list?",
            gone: "$.data.gone",
            dropped: "$.data.nil?",
            text: { concat: ["#", "$.data.n", "$.data.gone", "$.data.nil", true] },
            first: { coalesce: ["$.data.nil", "$.data.gone", "$.type"] },
            both: { merge: ["$.data.o", "$.data.gone", { b: "$.data.gone" }] },
          }),
        ]),
        spread: event([
          {
            map: {
              in: "$.data.to.$entries",
              as: "$entry",
              condition: { gt: ["$entry.value", 0] },
              ...emit("node", "$entry.key", "counted"),
            },
          },
        ]),
        fanned: event([{ map: { in: "$.data.to", ...emit("node", "$item", "hop6") } }]),
        counted: event([
          { condition: { not: { exists: "@.n" } }, ...emit("log", "dashboard", "noted", { first: "$.id" }) },
        ]),
        asked: event([{ when: { exists: "$.data.loud" }, ...emit("log", "$.id", "noted") }]),
        hot: event([emit("log", "global", "noted")]),
        passed: event([emit("log", "$.id", "strict", "$.data")]),
        blocked: event([emit("node", "$.key", "guarded")]),
        guarded: event([], count, { guards: [{ require: { exists: "@.never" }, code: "shut" }] }),
      },
    },
  }),
);

describe.each(stores)("implications, on $name", ({ fresh }) => {
  let server;
  beforeAll(async () => {
    server = await startServer(files, await fresh());
  });
  const stateOf = async (path) => (await server.get(path)).body.data;

  test("templates see the state before the request, and implied events say where they came from", async () => {
    const id = randomUUID();
    await server.write(`/node/${id}/listed`, { item: 1 });
    const told = { type: "told", data: { n: 7, nil: null, o: { a: 1 } } };
    expect(
      (await server.batch(`/node/${id}`, [told, { type: "listed", data: { item: 2 } }, told], { trace: "t" })).body,
    ).toMatchObject({ count: 3, implied_count: 2 });
    const data = { before: null, list: [1], gone: null, text: "#7true", first: "told", both: { a: 1, b: null } };
    const metadata = {
      actor: ACTOR,
      implied_by: { key: `node:${id}`, event_type: "told", depth: 1 },
      timestamp: expect.any(Number),
    };
    expect((await server.get(`/log/${id}/events`)).body.events.map((each) => [each.data, each.metadata])).toEqual(
      Array(2).fill([data, metadata]),
    );
    expect((await stateOf(`/log/${id}`)).notes).toEqual([data, data]);
  });

  test("map fans out under its condition, deeper implications see their own aggregate's earlier state, and a literal id is a singleton", async () => {
    const a = randomUUID();
    const b = randomUUID();
    const c = randomUUID();
    await server.write(`/node/${a}/hop6`, {});
    expect((await server.write("/node/global/spread", { to: { [a]: 1, [b]: 1, [c]: 0 } })).body.implied_count).toBe(3);
    expect((await server.get("/log/dashboard/events")).body.events).toMatchObject([
      { key: "log:dashboard", data: { first: b }, metadata: { implied_by: { depth: 2 } } },
    ]);
    expect([(await server.write("/node/global/spread", {})).body, await stateOf(`/node/${c}`)]).toEqual([
      { ok: true, stream_id: expect.any(String) },
      undefined,
    ]);
  });

  test('"when" is a condition too', async () => {
    const implied = async (data) => (await server.write(`/node/${randomUUID()}/asked`, data)).body.implied_count;
    expect([await implied({ loud: true }), await implied({})]).toEqual([1, undefined]);
  });

  test.each([
    [
      "an id that is missing",
      "fanned",
      { to: [{}] },
      { error: expect.stringMatching(/id of the node is missing or null/) },
    ],
    ["an id that is a number", "fanned", { to: [7] }, { error: expect.stringMatching(/must be a string, not 7/) }],
    ["data that does not fit", "passed", { a: "x" }, { path: "data.a", details: { cause: "validation_failed" } }],
    ["a guard", "blocked", {}, { details: { cause: "shut" } }],
    ["a bad id", "fanned", { to: [{ id: "global" }, "nope"] }, { details: { cause: "invalid_id" } }],
    ["something that is no array", "fanned", { to: "x" }, { path: "$.data.to" }],
    ["a sixth level", "hop0", {}, { details: { limit: "max_depth" } }],
    ["a 101st event", "fanned", { to: Array(101).fill("global") }, { details: { limit: "max_total" } }],
  ])("%s refuses the whole request", async (_, type, data, error) => {
    const id = randomUUID();
    const before = await server.environment().space.position();
    const answer = await server.batch(`/node/${id}`, [{ type: "hop6" }, { type, data }]);
    expect(answer).toMatchObject({ status: 422, body: { code: "implication_failed", event_index: 1, ...error } });
    expect([await server.environment().space.position(), await stateOf(`/node/${id}`)]).toEqual([before, undefined]);
  });

  test("five levels and a hundred events are allowed", async () => {
    const to = Array.from({ length: 100 }, () => randomUUID());
    const answers = [
      await server.write(`/node/${randomUUID()}/hop1`, {}),
      await server.write("/node/global/fanned", { to }),
    ];
    expect(answers.map(({ body }) => body.implied_count)).toEqual([5, 100]);
  });
});

test.each([
  ["one SQLite node", async () => [await startServer(files)]],
  ...sharedStores.map(({ name, fresh }) => [
    `two ${name} nodes`,
    () => fresh().then(async (store) => [await startServer(files, store), await startServer(files, store)]),
  ]),
])("on %s, writers in opposite orders and into one hot singleton all succeed", async (_, start) => {
  const nodes = await start();
  const a = randomUUID();
  const b = randomUUID();
  const answers = await Promise.all(
    Array.from({ length: 240 }, (_, index) => {
      const node = nodes[index % nodes.length];
      return index % 3
        ? node.write(`/node/${randomUUID()}/hot`, {})
        : node.write(`/node/${index % 2 ? a : b}/fanned`, { to: [index % 2 ? b : a] });
    }),
  );
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([201]));
  expect(
    await Promise.all(
      ["/log/global", `/node/${a}`, `/node/${b}`].map(async (path) => (await nodes[0].get(path)).body.data.n),
    ),
  ).toEqual([160, 80, 80]);
});

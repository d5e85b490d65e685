import { randomUUID } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { closed, compiled, specOf } from "../harness/compiled.js";
import { ACTOR, startServer } from "../harness/server.js";
import { allStores } from "../harness/stores.js";

const count = { increment: { target: "n" } };
const events = {
  counted: { schema: {}, handler: [count] },
  logged: { schema: {}, handler: [count], allow_skip_occ: true },
  named: {
    schema: closed({ name: { type: "string" } }),
    handler: [count, { set: { target: "name", value: "$.data.name" } }],
  },
  broke: { schema: {}, handler: [count, { set: { target: "x", value: "$.data.gone" } }] },
  // Without a timed pattern in its schema, it has no time limit that a busy machine could exceed.
  matched_linearly: { schema: { properties: { linear: { pattern: "^(a+)+$" } } }, handler: [] },
  matched: {
    schema: { properties: { linear: { pattern: "^(a+)+$" }, timed: { pattern: "^(?=a)(a+)+$" } } },
    handler: [],
  },
  nested: { schema: {}, handler: [{ set: { target: "inner", value: "@" } }] },
  _was_tombstoned: { handler: [] },
};
const files = await compiled(
  specOf(
    { thing: { events }, part: { events, id_pattern: "[a-z/]+" } },
    { target_types: ["thing"], singletons: ["all"], actor_id_pattern: "svc-[a-z]+" },
  ),
);

describe.each(allStores)("writing, on $name", ({ fresh }) => {
  let server;
  beforeAll(async () => {
    server = await startServer(files, await fresh());
  });
  const thing = () => `/thing/${randomUUID()}`;
  const stateOf = async (path) => (await server.get(path)).body.data;
  const lengthOf = async (path) => (await server.get(`${path}/length`)).body.length;
  const many = (times, make) => Promise.all(Array.from({ length: times }, (_, index) => make(index)));

  test("an event is stored with the server's metadata, and not with the client's claims to it", async () => {
    const path = thing();
    const claims = { timestamp: 1, implied_by: {}, scheduled: {}, saga: {}, previous_length: 0, skip_occ: false };
    const { status, body } = await server.write(`${path}/counted`, [null, "any JSON"], {
      ...claims,
      trace: "t",
      target: { type: "thing", id: "x" },
    });
    expect([status, body]).toEqual([201, { ok: true, stream_id: expect.stringMatching(/^\d{13}-0$/) }]);
    const metadata = {
      actor: ACTOR,
      trace: "t",
      target: { type: "thing", id: "x" },
      timestamp: Math.floor(Number.parseInt(body.stream_id, 10) / 1000),
    };
    expect((await server.get(`${path}/events`)).body.events).toEqual([
      {
        stream_id: body.stream_id,
        key: path.slice(1).replace("/", ":"),
        type: "counted",
        data: [null, "any JSON"],
        metadata,
      },
    ]);
  });

  test.each([
    ["thing", "global", "global"],
    ["thing", "all", "all"],
    ["thing", "550E8400-E29B-41D4-A716-446655440000", "550e8400-e29b-41d4-a716-446655440000"],
    ["thing", "a4339497-daa0-5c39-a0d3-8e894750d2b0:2026", "a4339497-daa0-5c39-a0d3-8e894750d2b0:2026"],
    ["thing", "018f4e2a-7b3c-7d4e-8f5a-6b7c8d9e0f1a", "018f4e2a-7b3c-7d4e-8f5a-6b7c8d9e0f1a"],
    ["thing", "ilou23xyz", "110V23XYZ"],
    ["part", "ilouabxyz", "ilouabxyz"],
    ["part", "a%2Fb", "a/b"],
  ])("the %s id %s is stored as %s", async (type, given, stored) => {
    expect((await server.write(`/${type}/${given}/counted`, {})).status).toBe(201);
    expect((await server.get(`/${type}/${encodeURIComponent(stored)}/events`)).body.events).toMatchObject([
      { key: `${type}:${stored}` },
    ]);
  });

  test.each([
    "/thing/abc123",
    "/thing/c232ab00-9414-11ec-b3c8-9f6bdeced846",
    `/thing/${randomUUID()}:TAG`,
    `/thing/${randomUUID()}:12345678901`,
    "/thing/%zz",
    "/part/a1",
    "/part/nearby",
  ])("%s is no id, and the message lists the forms", async (path) => {
    const { status, body } = await server.write(`${path}/counted`, {});
    expect([status, body.code]).toEqual([400, "invalid_id"]);
    expect(body.error).toMatch(/UUID.*humane.*singleton.*id_pattern/);
  });

  const envelope = (data, metadata = { actor: ACTOR }) => `{"data":${data},"metadata":${JSON.stringify(metadata)}}`;
  const deep = (levels) => "[".repeat(levels) + "]".repeat(levels);
  test.each([
    ["an empty body", "", 400, "invalid_json", /empty/],
    ["broken JSON", "{", 400, "invalid_json", /not JSON/],
    ["an array", "[]", 400, "invalid_request", /object/],
    ["no data", JSON.stringify({ metadata: { actor: ACTOR } }), 400, "invalid_request", /'data'/],
    ["no metadata", '{"data":{}}', 400, "invalid_request", /'metadata'/],
    ["no actor", envelope("{}", {}), 400, "invalid_actor", /actor/],
    [
      "an unknown actor type",
      envelope("{}", { actor: { ...ACTOR, type: "robot" } }),
      400,
      "invalid_actor",
      /agent_types \(user\)/,
    ],
    [
      "the system's actor",
      envelope("{}", { actor: { ...ACTOR, type: "system_agent" } }),
      400,
      "invalid_actor",
      /system_agent/,
    ],
    ["a bad actor id", envelope("{}", { actor: { type: "user", id: "svc-a!" } }), 400, "invalid_actor", /UUID/],
    [
      "an unknown target type",
      envelope("{}", { actor: ACTOR, target: { type: "x", id: "1" } }),
      400,
      "invalid_target",
      /target_types/,
    ],
    [
      "an empty target id",
      envelope("{}", { actor: ACTOR, target: { type: "thing", id: "" } }),
      400,
      "invalid_target",
      /empty/,
    ],
    [
      "a length as text",
      envelope("{}", { actor: ACTOR, previous_length: "0" }),
      400,
      "invalid_request",
      /previous_length/,
    ],
    [
      "a misplaced length",
      JSON.stringify({ data: {}, previous_length: 3, metadata: { actor: ACTOR } }),
      400,
      "invalid_request",
      /inside 'metadata'/,
    ],
    [
      "skip_occ without leave",
      envelope("{}", { actor: ACTOR, skip_occ: true }),
      400,
      "skip_occ_not_allowed",
      /allow_skip_occ/,
    ],
    [
      "an integer that would change",
      envelope('{"s":"\\"1e999","n":9007199254740993}'),
      400,
      "invalid_json",
      /9007199254740993/,
    ],
    ["the same with an exponent", envelope("9.007199254740993e15"), 400, "invalid_json", /would be stored as/],
    ["an overflow", envelope("[-1e999]"), 400, "invalid_json", /too large/],
    ["65 levels", envelope(deep(64)), 400, "invalid_json", /64 levels/],
    ["400,000 levels", envelope(deep(400_000)), 400, "invalid_json", /64 levels/],
    ["Latin-1", Buffer.from(envelope('"é"'), "latin1"), 400, "invalid_json", /UTF-8/],
    ["over a mebibyte", envelope(`"${"x".repeat(1 << 20)}"`), 413, "payload_too_large", /1 MiB/],
  ])("%s is refused, and nothing is written", async (_, body, status, code, message) => {
    const path = thing();
    const answer = await server.call("POST", `${path}/counted`, body);
    expect([answer.status, answer.body]).toEqual([
      status,
      expect.objectContaining({ ok: false, code, error: expect.stringMatching(message) }),
    ]);
    expect(await lengthOf(path)).toBe(0);
  });

  test("what is just inside the limits is kept exactly", async () => {
    const path = thing();
    const data = `[9007199254740992,1e+300,"9007199254740993","\\ud800",${deep(62)},{"__proto__":1}]`;
    const headers = { "content-type": "Application/JSON; charset=utf-8" };
    expect(
      (
        await server.call(
          "POST",
          `${path}/counted`,
          `\uFEFF${envelope(data, { actor: { type: "user", id: "svc-a" } })}`,
          headers,
        )
      ).status,
    ).toBe(201);
    expect((await server.get(`${path}/events`)).text).toContain(`"data":${data}`);
  });

  test("a body of unknown length is bounded too, and another content type is refused", async () => {
    const chunked = (data) => server.call("POST", `${thing()}/counted`, new Blob([envelope(data)]).stream());
    expect([(await chunked("1")).status, (await chunked(`"${"x".repeat(1 << 20)}"`)).status]).toEqual([201, 413]);
    expect((await server.write(`${thing()}/counted`, {}, {}, { "content-type": "text/plain" })).body.error).toMatch(
      /Content-Type/,
    );
  });

  test.each([
    ["/nothing/global/counted", 404, "unknown_aggregate_type"],
    ["/constructor/global/counted", 404, "unknown_aggregate_type"],
    ["/thing/global/toString", 404, "unknown_event_type"],
    ["/thing/global/_was_tombstoned", 400, "reserved_event_type"],
    ["/thing/global/counted/more", 404, "not_found"],
  ])("POST %s is %i %s", async (path, status, code) => {
    expect(await server.write(path, {})).toMatchObject({ status, body: { ok: false, code } });
  });

  test("a batch is all or nothing, and names the event at fault", async () => {
    const path = thing();
    const { body } = await server.batch(path, [{ type: "counted" }, { type: "named", data: { name: "a" } }], {
      previous_length: 0,
    });
    expect(body).toEqual({
      ok: true,
      count: 2,
      stream_ids: [expect.stringMatching(/-0$/), expect.stringMatching(/-1$/)],
    });

    expect(await server.batch(path, [{ type: "counted" }, { type: "named", data: { name: 5 } }])).toMatchObject({
      status: 400,
      body: {
        code: "validation_failed",
        event_index: 1,
        path: "data.name",
        details: { field: "name", constraint: "type", expected: "string", received: 5 },
      },
    });
    expect(await server.batch(path, [{ type: "counted" }, { type: "broke" }])).toMatchObject({
      status: 422,
      body: {
        code: "handler_failed",
        event_index: 1,
        path: "$.data.gone",
        details: { operation: "set", location: "handler[1].set" },
      },
    });
    for (const events of [
      [],
      undefined,
      [7],
      [{ type: "counted", metadata: {} }],
      Array(1001).fill({ type: "counted" }),
    ]) {
      expect((await server.batch(path, events)).body.code).toBe("invalid_request");
    }
    expect(
      (await server.batch(path, Array(1000).fill({ type: "counted" }), { note: "x".repeat(100_000) })).status,
    ).toBe(413);
    expect([await lengthOf(path), (await stateOf(path)).n]).toEqual([2, 2]);
  });

  test("writers without a length queue up, and those that fail among them leave no trace", async () => {
    const path = thing();
    const answers = await many(150, (index) => server.write(`${path}/${index % 5 ? "counted" : "broke"}`, {}));
    expect(answers.map(({ status }) => status)).toEqual(answers.map((_, index) => (index % 5 ? 201 : 422)));
    expect([await lengthOf(path), (await stateOf(path)).n, (await stateOf(`${path}?synchronous`)).n]).toEqual([
      120, 120, 120,
    ]);
  });

  test("of writers with the same length, one wins", async () => {
    const path = thing();
    const answers = await many(20, () => server.write(`${path}/counted`, {}, { previous_length: 0 }));
    const lost = answers.filter(({ status }) => status === 409);
    expect([lost.length, await lengthOf(path)]).toEqual([19, 1]);
    for (const { body } of lost) expect(body).toMatchObject({ code: "conflict", details: { expected: 0, actual: 1 } });
    expect((await server.write(`${path}/logged`, {}, { skip_occ: true, previous_length: 0 })).status).toBe(201);
  });

  // SQLite keeps a numbered key, as the client makes them, in another place than the rest.
  test.each(["", "-12"])(
    "an idempotency key%s writes once, also in a race, and covers the path and the body",
    async (number) => {
      const path = thing();
      const headers = { "x-idempotency-key": randomUUID() + number };
      expect((await server.write(`${path}/broke`, {}, {}, headers)).status).toBe(422);
      const answers = await many(10, () => server.write(`${path}/counted`, {}, { previous_length: 0 }, headers));
      expect(new Set(answers.map(({ status, text }) => status + text))).toEqual(new Set([`201${answers[0].text}`]));
      expect(answers.filter((answer) => answer.headers.get("x-idempotency-replayed") === "true")).toHaveLength(9);
      expect((await server.write(`${path}/counted`, { other: 1 }, { previous_length: 0 }, headers)).body.code).toBe(
        "idempotency_mismatch",
      );
      expect((await server.write(`${thing()}/counted`, {}, { previous_length: 0 }, headers)).status).toBe(422);
      expect((await server.write(`${path}/counted`, {}, {}, { "x-idempotency-key": "k".repeat(256) })).status).toBe(
        400,
      );

      const again = { "x-idempotency-key": randomUUID() + number };
      await many(10, () => server.write(`${path}/counted`, {}, {}, again));
      const paths = Array.from({ length: 6 }, thing);
      const shared = { "x-idempotency-key": randomUUID() + number };
      const spread = await Promise.all(paths.map((each) => server.write(`${each}/counted`, {}, {}, shared)));
      expect([(await stateOf(path)).n, spread.map(({ status }) => status).sort()]).toEqual([
        2,
        [201, 422, 422, 422, 422, 422],
      ]);
      expect((await Promise.all(paths.map(stateOf))).filter(Boolean)).toHaveLength(1);
    },
  );

  test("a pattern that would backtrack for years gets its answer", async () => {
    const write = async (data) => (await server.write(`${thing()}/matched`, data)).body;
    const hard = `${"a".repeat(5000)}!`;
    const { body } = await server.write(`${thing()}/matched_linearly`, { linear: hard });
    expect(body).toMatchObject({ code: "validation_failed", path: "data.linear" });
    expect(await write({ timed: hard })).toMatchObject({
      code: "validation_failed",
      error: expect.stringMatching(/took over/),
    });
    expect(await write({ linear: "aaa", timed: "aaa" })).toMatchObject({ ok: true });
  });

  test("a state that nests itself is stopped while it can still be read", async () => {
    const path = thing();
    expect((await server.batch(path, Array(100).fill({ type: "nested" }))).status).toBe(201);
    expect((await server.batch(path, Array(100).fill({ type: "nested" }))).body.error).toMatch(/too deep/);
    expect((await server.get(path)).status).toBe(200);
  });
});

import { randomUUID } from "node:crypto";
import { describe, expect, test } from "vitest";
import { compiled, sdkOf, specOf } from "../harness/compiled.js";
import { startGateway } from "../harness/gateway.js";
import { ACTOR, KEY, startServer } from "../harness/server.js";

const schema = { type: "object" };
const saved = { schema, handler: [{ set: { target: "value", value: "$.data.value?" } }] };
const locked = {
  schema,
  handler: [],
  guards: [{ require: { exists: "$.data.key" }, code: "no_key", message: "No key" }],
};
const passed = {
  schema,
  handler: [],
  implications: [{ emit: { aggregate_type: "form", id: "global", event_type: "locked", data: {} } }],
};
const files = await compiled(specOf({ form: { events: { saved, locked, passed, length: saved } } }));
const sdk = sdkOf(files);
const server = await startServer(files);
const connect = (options) => sdk.createClient({ url: server.url, apiKey: KEY, actor: ACTOR, ...options });
const { form } = connect();
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

test.each([301, 302, 303, 307, 308])("behind a %i, a write resolves only if it was stored", async (status) => {
  const gateway = await startGateway(server.url);
  gateway.intercept = ({ path }, response) =>
    path.startsWith("/old") && response.writeHead(status, { location: path.slice(4) }).end();
  const moved = connect({ url: `${gateway.url}/old` }).form;
  const id = randomUUID();
  await form.write.saved(id, {});
  const calls = [moved.batch(id, [{ type: "saved" }]), moved.write.length(id, {}), moved.write.saved(id, {})];
  const resolved = (await Promise.allSettled(calls)).filter(({ status }) => status === "fulfilled");
  expect([resolved.length, await form.length(id)]).toEqual(status > 303 ? [3, 4] : [0, 1]);
});

describe("once a try may have been stored", () => {
  const answer = (status, code) => async () => new Response(JSON.stringify({ error: code, code }), { status });
  const lost = (url, init) => fetch(url, init).then(() => Promise.reject(new TypeError("reset")));
  const trying = (...tries) =>
    connect({ retries: tries.length - 1, fetch: (...request) => tries.shift()(...request) }).form;

  test.each([
    [429, "rate_limited"],
    [401, "unauthorized"],
    [503, "unavailable"],
  ])("a later %i says that the outcome is unknown, and its key settles it", async (status, code) => {
    const id = randomUUID();
    const error = await failureOf(trying(lost, answer(status, code)).write.saved(id, {}));
    expect(error).toMatchObject({ outcomeUnknown: true, message: expect.stringMatching(/outcome is unknown/) });
    expect(error).toBeInstanceOf(status === 503 ? sdk.ServerError : sdk.NetworkError);
    await form.write.saved(id, {}, { idempotencyKey: error.idempotencyKey });
    expect(await form.length(id)).toBe(1);
  });

  test.each([
    ["unavailable", "Redis is unavailable (down). Nothing was written."],
    ["outcome_unknown", "Redis is unavailable (down). Retry it with its idempotency key."],
  ])("the message of a later %s gives one piece of advice", async (code, error) => {
    const refuse = async () => new Response(JSON.stringify({ error, code }), { status: 503 });
    expect((await failureOf(trying(lost, refuse).write.saved(randomUUID(), {}))).message).toBe(
      "Redis is unavailable (down). The write's outcome is unknown: repeat it with this error's idempotencyKey",
    );
  });

  test("an abort between tries says that the outcome is unknown", async () => {
    const aborting = new AbortController();
    const abortAfter = (...request) => lost(...request).finally(() => setTimeout(() => aborting.abort(), 5));
    const error = await failureOf(trying(abortAfter, lost).write.saved("global", {}, { signal: aborting.signal }));
    expect(error).toMatchObject({ name: "AbortError", outcomeUnknown: true, idempotencyKey: expect.any(String) });
  });

  test("but not a failure of which nothing can have been stored", async () => {
    const refused = await failureOf(
      trying(answer(503, "unavailable"), answer(429, "rate_limited")).write.saved("global", {}),
    );
    expect([refused.name, refused.outcomeUnknown]).toEqual(["RateLimitError", false]);
    const signal = AbortSignal.abort();
    expect(await failureOf(form.write.saved("global", {}, { signal }))).toBe(signal.reason);
  });
});

describe("values", () => {
  class Hidden {
    #value = 1;
    get value() {
      return this.#value;
    }
  }
  const cycle = {};
  cycle.self = cycle;
  const unheld = [new Set([1]), new Map(), new Date("soon"), /a/, new Uint8Array(1), Promise.resolve(), new Error("x")];

  test.each(
    [...unheld, new Hidden(), () => 1, Symbol("s"), 1n, Infinity, cycle]
      .map((value) => [value])
      .concat([[[undefined]]]),
  )("%o, which JSON would change, is refused", async (value) => {
    const error = await failureOf(form.write.saved("global", { value }));
    expect(error).toMatchObject({ code: "invalid_json", path: expect.stringMatching(/^data\.value/) });
    expect((await failureOf(form.write.saved("global", {}, { metadata: { value } }))).code).toBe("invalid_json");
  });

  test("dates, instances with fields, and any key are kept", async () => {
    class Point {
      x = 1;
      move = () => {};
    }
    const value = { at: new Date(0), point: new Point(), gone: undefined, ...JSON.parse('{"__proto__": 1}') };
    await form.write.saved("global", { value });
    expect(JSON.stringify((await form.get("global")).data.value)).toBe(
      '{"at":"1970-01-01T00:00:00.000Z","point":{"x":1},"__proto__":1}',
    );
  });

  test("a previous_length among the metadata counts", async () => {
    const error = await failureOf(form.write.saved(randomUUID(), {}, { metadata: { previous_length: 5 } }));
    expect(error.code).toBe("conflict");
  });
});

test("an error names the guard that refused the event, or an implied one", async () => {
  expect(await failureOf(form.write.locked("global", {}))).toMatchObject({ code: "no_key", guard: "no_key" });
  const implied = await failureOf(form.write.passed(randomUUID(), {}));
  expect(implied).toMatchObject({ code: "implication_failed", guard: "no_key" });
});

test.each([
  { url: KEY },
  { url: "localhost:1717" },
  { url: `http://user:${KEY}@localhost` },
  { url: "http://localhost?a=1" },
  { apiKey: `${KEY}\nx` },
  { apiKey: `Bearer ${KEY}` },
  { retries: Number.NaN },
  { timeoutMs: 0 },
  { fetch: "fetch" },
])("options that can never work are refused at once, without showing the key: %o", (options) => {
  expect(() => connect(options)).toThrow(TypeError);
  expect(() => connect(options)).not.toThrow(KEY);
});

test("the message of a failed fetch does not show the key", async () => {
  const fetch = async (_, { headers }) => Promise.reject(new Error(`bad header ${headers.authorization}`));
  expect((await failureOf(connect({ fetch, retries: 0 }).form.get("global"))).message).not.toContain(KEY);
});

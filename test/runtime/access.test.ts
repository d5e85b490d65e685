import { Hono } from "hono";
import { afterEach, describe, expect, test, vi } from "vitest";
import { compiled, thingSpec } from "../harness/compiled.js";
import { ACTOR, callerOf, KEY, startServer } from "../harness/server.js";
import { stores } from "../harness/stores.js";

const files = await compiled(thingSpec({ counted: [{ increment: { target: "n" } }] }));
const rate = ({ status, headers }) => [
  status,
  ...["scope", "limit", "remaining"].map((name) => headers.get(`x-ratelimit-${name}`)),
];

afterEach(() => vi.useRealTimers());

describe.each(stores)("access, on $name", ({ name, fresh }) => {
  test("every route needs a key, but the health check", async () => {
    const server = await startServer(files, await fresh());
    for (const authorization of [undefined, "Bearer", `Bearer ${KEY}x`, `Basic ${KEY}`]) {
      for (const path of ["/thing", "/thing/global", "/thing/global/length", "/thing/global/events", "/a%0Ab/global"]) {
        expect((await server.get(path, { authorization })).status, path).toBe(401);
      }
      expect((await server.write("/thing/global/counted", {}, {}, { authorization })).body.code).toBe("unauthorized");
      expect((await server.batch("/thing/global", [{ type: "counted" }], {}, { authorization })).status).toBe(401);
    }
    expect(await server.get("/_health", { authorization: undefined })).toMatchObject({
      status: 200,
      body: { ok: true },
    });
  });

  test("a read key reads and does not write", async () => {
    const server = await startServer(files, await fresh());
    const reader = callerOf(server.url, await server.loaded.createKey({ scope: "read" }));
    expect((await reader.get("/thing/global/length")).status).toBe(200);
    expect(await reader.write("/thing/global/counted", {})).toMatchObject({
      status: 403,
      body: { code: "insufficient_scope" },
    });
  });

  test("a key reaches its own instance and environment, and a host may insist on one", async () => {
    const server = await startServer(files, { ...(await fresh()), domain: "events.example" });
    const keyFor = async (where) => (await server.load(files, { apiKey: undefined, ...where })).createKey();
    const prod = await keyFor({ environment: "prod" });
    const other = await keyFor({ instance: "other" });
    const headers = { "x-idempotency-key": "same" };
    await server.write("/thing/global/counted", { a: 1 }, {}, headers);
    expect(prod).toMatch(/^j17_0_prod_\w{40}$/);
    for (const key of [prod, other]) {
      expect(
        (await callerOf(server.url, key).write("/thing/global/counted", {}, { previous_length: 0 }, headers)).status,
      ).toBe(201);
    }
    const at = async (host, key) =>
      (await server.runtime.app.request(`http://${host}/thing`, { headers: { authorization: `Bearer ${key}` } }))
        .status;
    expect([
      await at("default.events.example", prod),
      await at("Default-Test.events.example:8", KEY),
      await at("localhost", other),
    ]).toEqual([200, 200, 200]);
    expect([await at("default.events.example", KEY), await at("default-test.events.example", other)]).toEqual([
      403, 403,
    ]);
    const refusal = await server.runtime.app.request("http://default.events.example/thing", {
      headers: { authorization: `Bearer ${KEY}` },
    });
    expect((await refusal.json()).error).toBe("Test key cannot access production");
  });

  test("a newly configured key replaces the last one, and spares the others", async () => {
    const server = await startServer(files, await fresh());
    const made = await server.loaded.createKey();
    await server.get("/thing");
    await server.load(files, { apiKey: `${KEY}2` });
    const statuses = await Promise.all(
      [KEY, `${KEY}2`, made].map(async (key) => (await callerOf(server.url, key).get("/thing")).status),
    );
    expect(statuses).toEqual([401, 200, 200]);
    await expect(server.load(files, { environment: "prod" })).rejects.toThrow(/is for test/);
    await expect(server.load(files, { instance: "other", apiKey: made })).rejects.toThrow(/another instance/);
  });

  test("rate limits count by key and by address, say what is left, and end with their minute", async () => {
    const server = await startServer(files, { ...(await fresh()), rateLimit: { key: 2, ip: 4 } });
    vi.useFakeTimers({ toFake: ["Date"] });
    const answers = [await server.get("/thing"), await server.get("/none"), await server.get("/thing")];
    for (const address of ["192.0.2.1", "192.0.2.2"])
      answers.push(await server.get("/thing", { authorization: "Bearer x", "x-forwarded-for": address }));
    expect(answers.map(rate)).toEqual([
      [200, "api-key", "2", "1"],
      [404, "api-key", "2", "0"],
      [429, "api-key", "2", "0"],
      [401, "ip", "4", "0"],
      [429, "ip", "4", "0"],
    ]);
    expect([answers[2].body.code, answers[2].headers.get("retry-after")]).toEqual([
      "rate_limited",
      expect.stringMatching(/^(60|[1-5]\d)$/),
    ]);
    // A shared store ends its windows by its own clock.
    if (name !== "SQLite") return;
    vi.setSystemTime(Date.now() + 60_000);
    expect(rate(await server.get("/thing"))).toEqual([200, "api-key", "2", "1"]);
  });

  test("behind a declared proxy, the address is the one that the proxy saw", async () => {
    const server = await startServer(files, { ...(await fresh()), rateLimit: { key: 99, ip: 1 }, trustProxy: 1 });
    vi.useFakeTimers({ toFake: ["Date"] });
    const from = async (forwarded) => (await server.get("/thing", { "x-forwarded-for": forwarded })).status;
    expect([await from("192.0.2.1"), await from("192.0.2.2"), await from("192.0.2.9, 192.0.2.1")]).toEqual([
      200, 200, 429,
    ]);
  });
});

test("a browser may call from any origin, and read our headers, on errors too", async () => {
  const server = await startServer(files);
  const origin = "https://app.example";
  const preflight = await server.call("OPTIONS", "/thing/global/counted", undefined, {
    origin,
    authorization: undefined,
    "access-control-request-method": "POST",
  });
  expect([preflight.status, preflight.headers.get("access-control-allow-headers")]).toEqual([
    204,
    expect.stringContaining("X-Idempotency-Key"),
  ]);
  const { headers } = await server.get("/thing/global", { origin, authorization: undefined });
  expect([headers.get("access-control-allow-origin"), headers.get("access-control-expose-headers")]).toEqual([
    "*",
    expect.stringContaining("Retry-After"),
  ]);
});

test("the runtime mounts inside another Hono app", async () => {
  const { runtime } = await startServer(files);
  const app = new Hono().get("/", (context) => context.text("mine")).route("/events", runtime.app);
  const headers = { authorization: `Bearer ${KEY}`, "content-type": "application/json" };
  const body = JSON.stringify({ data: {}, metadata: { actor: ACTOR } });
  expect((await app.request("/events/thing/global/counted", { method: "POST", headers, body })).status).toBe(201);
  expect(await (await app.request("/events/thing/global", { headers })).json()).toMatchObject({ data: { n: 1 } });
  expect([await (await app.request("/")).text(), (await app.request("/events/thing")).status]).toEqual(["mine", 401]);
});

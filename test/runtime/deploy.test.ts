import { describe, expect, test } from "vitest";
import { createCompiler } from "../../compiler/index.js";
import { auditedEvents, startLoad } from "../harness/audit.js";
import { succeeded } from "../harness/backups.js";
import { closed, compiled, inProcessCompiler, thingSpec } from "../harness/compiled.js";
import { eventually } from "../harness/redis.js";
import { ADMIN, startServer } from "../harness/server.js";
import { sharedStores, stores } from "../harness/stores.js";

const counting = (by = 1, more = {}) => thingSpec({ counted: [{ increment: { target: "n", by } }], ...more });
const files = await compiled(counting());
const options = { admin: ADMIN, compiler: inProcessCompiler };
const deployer = (admin) => (spec, rest) =>
  admin.call("POST", "/api/instances/default/spec", { environment: "test", spec, ...rest });

describe.each(stores)("deploys, on $name", ({ fresh }) => {
  test("a deploy takes effect, is kept in the history, and outlives a restart with the old folder", async () => {
    const store = { ...(await fresh()), ...options, compiler: createCompiler() };
    const server = await startServer(files, store);
    const admin = await server.signIn();
    await server.write("/thing/global/counted", {});
    expect((await deployer(admin)(counting(5, { added: [] }))).body).toMatchObject({
      ok: true,
      version: 2,
      changes: [{ code: "changed" }, { code: "added" }],
    });
    expect([
      (await server.get("/thing/global")).body.data.n,
      (await server.write("/thing/global/added", {})).status,
    ]).toEqual([5, 201]);
    expect((await admin.get("/api/instances/default/spec?environment=test&version=1")).body).toMatchObject({
      spec: counting(),
      history: [
        { version: 2, deployed_by: ADMIN.email },
        { version: 1, deployed_by: "serve" },
      ],
    });
    await server.stop();

    const restarted = await startServer(files, store);
    expect((await restarted.get("/thing/global")).body.data.n).toBe(5);
    await expect(restarted.load(counting(2), { force: false })).rejects.toThrow(/breaking change.*added/);
    await restarted.load(counting(2, { added: [] }), { force: false });
    expect((await restarted.get("/thing/global")).body.data.n).toBe(2);
  });

  test("a reset empties the test environment and keeps its spec and keys", async () => {
    const server = await startServer(files, await fresh());
    const headers = { "x-idempotency-key": "k" };
    await server.batch("/thing/global", [{ type: "counted" }, { type: "counted" }], {}, headers);
    const { space } = server.environment();
    expect([(await server.operate("POST", "/reset")).status, (await server.get("/thing/global")).status]).toEqual([
      200, 404,
    ]);
    expect((await server.write("/thing/global/counted", {}, { previous_length: 0 }, headers)).status).toBe(201);
    expect((await server.operate("POST", "/settle")).body).toEqual({ ok: true, cursor: "1" });
    await eventually(async () => expect(await space.position()).toBe(0));
  });
});

test("an invalid, a breaking and an unreplayable spec are each refused with their reason, and force works outside prod only", async () => {
  const server = await startServer(files, options);
  const deploy = deployer(await server.signIn());
  const { stream_id } = (await server.write("/thing/global/counted", {})).body;
  await server.load(files, { environment: "prod", apiKey: undefined });
  const admin = await server.signIn();
  await succeeded(admin.write("/api/instances/default/data/prod/thing/global/counted", {}));

  expect(await deploy({ aggregate_types: { a: { evnts: {} } } })).toMatchObject({
    status: 422,
    body: {
      code: "invalid_spec",
      details: { diagnostics: [{ code: "missing_agent_types" }, { pointer: "/spec/aggregate_types/a/evnts" }] },
    },
  });
  const breaking = thingSpec({ counted: { schema: closed({ a: {} }), handler: [] } });
  expect((await deploy(breaking)).body.code).toBe("incompatible_spec");
  expect((await deploy(breaking, { environment: "prod", force: true })).body.error).toMatch(/cannot be forced in prod/);
  expect((await deploy(counting("$.data.by"))).body).toMatchObject({
    code: "history_unreadable",
    details: { key: "thing:global", stream_id },
  });
  expect((await server.get("/thing/global")).body.data.n).toBe(1);
  expect([
    (await deploy(counting("$.data.by"), { force: true })).status,
    (await server.get("/thing/global")).body.code,
  ]).toEqual([200, "replay_failed"]);
});

test("a compile that passes its time or its memory is stopped", async () => {
  const source = JSON.stringify(counting());
  const messageWith = async (limits) => (await createCompiler(limits).compile(source, {})).diagnostics[0].message;
  expect([await messageWith({ timeoutMs: 20 }), await messageWith({ memoryMb: 8 })]).toEqual([
    expect.stringContaining("0.02 s"),
    expect.stringContaining("8 MiB"),
  ]);
});

test("a stored module of another format is compiled again from its source", async () => {
  const store = await stores[0].fresh();
  const first = await startServer(files, store);
  await first.write("/thing/global/counted", {});
  const stale = files.get("module.mjs").replace(/format: \d+,/, "format: 0,");
  await first.parts.store.space("system").commit({
    appends: [],
    records: [{ collection: "modules", key: `${first.loaded.instanceId}/test`, value: stale }],
  });
  await first.stop();

  const without = await startServer(files, store);
  expect(await without.get("/thing/global")).toMatchObject({
    status: 503,
    body: { error: expect.stringContaining("format 0") },
  });
  await without.stop();
  expect((await (await startServer(files, { ...store, ...options })).get("/thing/global")).body.data.n).toBe(1);
});

test.each(sharedStores)(
  "a deploy under load on two nodes drops no request, and holds on both when it returns, on $name",
  async ({ fresh }) => {
    const store = await fresh();
    const nodes = [await startServer(files, { ...store, ...options }), await startServer(files, store)];
    const deploy = deployer(await nodes[0].signIn());
    const load = startLoad((mark) => nodes[mark % 2], { loops: 4 });
    const deploying = deploy(counting(2, { added: [] }));

    // The moment that one node takes the new event, the other can read it.
    await expect
      .poll(async () => (await nodes[0].write("/thing/global/added", {})).status, { timeout: 40_000, interval: 5 })
      .toBe(201);
    expect((await nodes[1].get("/thing/global")).status).toBe(200);
    expect([(await deploying).status, (await nodes[1].write("/thing/global/added", {})).status]).toEqual([200, 201]);
    await load.stop();
    expect(new Set(load.outcomes.values())).toEqual(new Set(["acknowledged"]));
    load.check(await auditedEvents(store, nodes[0].loaded.instanceId));
  },
);

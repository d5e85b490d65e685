import { describe, expect, test } from "vitest";
import { compiled, thingSpec } from "../harness/compiled.js";
import { eventually } from "../harness/redis.js";
import { ACTOR, ADMIN, callerOf, KEY, NODE_SECRET, startServer } from "../harness/server.js";
import { sharedStores, stores } from "../harness/stores.js";

const counting = (by) => compiled(thingSpec({ counted: [{ increment: { target: "n", by } }] }));
const files = await counting(1);
const needingBy = await counting("$.data.by");
const KEYS = "/api/instances/default/keys";

/** The same module, with a statement that runs for each event that is applied. */
const doingAlso = (statement) =>
  new Map([["module.mjs", files.get("module.mjs").replace("const { timestamp }", `${statement}; $&`)]]);

describe.each(stores)("on $name", ({ fresh }) => {
  async function start(spec = files, store = undefined) {
    const options = store ?? { ...(await fresh()), admin: ADMIN };
    const server = await startServer(spec, options);
    return { server, admin: await server.signIn(), options };
  }

  test("an instance has its own data, and its usage outlives a restart", async () => {
    const { server, admin, options } = await start();
    const create = (name) => admin.call("POST", "/api/instances", { name });
    const shop = (await create("shop")).body;
    expect([(await create("shop")).status, (await create("shop-test")).status]).toEqual([409, 400]);
    expect((await admin.get("/api/instances")).body.data.map(({ name }) => name)).toEqual(["default", "shop"]);

    const usageOf = async (caller, instance) => (await caller.get(`/api/instances/${instance}`)).body.usage;
    await server.write("/thing/global/counted", { text: "é" });
    expect(await usageOf(admin, "default")).toMatchObject({ events: 1, requests: 1 });
    await server.write("/thing/global/counted", {});
    const { items } = await server.environment().space.feed(0, 9);
    await server.stop();
    const restarted = await start(files, options);
    expect([await usageOf(restarted.admin, "default"), await usageOf(restarted.admin, shop.id)]).toEqual([
      { events: 2, requests: 2, storage_bytes: Buffer.byteLength(items[0].body + items[1].body) },
      { events: 0, requests: 0, storage_bytes: 0 },
    ]);
  });

  test("a key is shown once, rotated once, and revoked when its time comes", async () => {
    const { server, admin } = await start();
    const made = (await admin.call("POST", KEYS, { name: "Büro", scope: "read", environment: "test" })).body;
    const statusOf = async ({ key }) => (await callerOf(server.url, key).get("/thing")).status;
    expect([made.last_used_at, await statusOf(made)]).toEqual([null, 200]);
    const listed = await admin.get(KEYS);
    expect(listed.body.data).toContainEqual(
      expect.objectContaining({ name: "Büro", last_used_at: expect.any(String) }),
    );
    expect(listed.text).not.toContain(made.key);

    const rotations = await Promise.all([1, 2].map(() => admin.call("POST", `/api/keys/${made.id}/rotate`)));
    expect(rotations.map(({ status }) => status).sort()).toEqual([201, 409]);
    const next = rotations.find(({ body }) => body.ok).body;
    expect([next.scope, await statusOf(made), await statusOf(next)]).toEqual(["read", 401, 200]);

    const schedule = (revoke_at) => admin.call("POST", `/api/keys/${next.id}/schedule_revocation`, { revoke_at });
    for (const bad of ["2999-01-01T00:00:00", "2999-02-30T00:00:00Z", "soon"])
      expect((await schedule(bad)).status).toBe(400);
    expect((await schedule("2999-01-01T01:00:00+01:00")).body).toMatchObject({
      status: "active",
      revoke_at: "2999-01-01T00:00:00Z",
    });
    expect(await statusOf(next)).toBe(200);
    await schedule(new Date(Date.now() + 1000).toISOString());
    await eventually(async () => expect(await statusOf(next)).toBe(401));
    expect((await schedule("2999-01-01T00:00:00Z")).status).toBe(409);
  });

  test("a configured key stays revoked, also after another one was configured", async () => {
    const { server, admin } = await start();
    await admin.call("DELETE", `/api/keys/${(await admin.get(KEYS)).body.data[0].id}`);
    for (const apiKey of [KEY, "another", KEY]) await server.load(files, { apiKey });
    expect((await server.get("/thing")).status).toBe(401);
  });

  test("a checkpoint saves a long replay, and restoring it removes no event", async () => {
    const spied = doingAlso("globalThis.evolved++");
    const { server, admin, options } = await start(spied);
    const count = (length) => server.batch("/thing/global", Array(length).fill({ type: "counted" }));
    await count(1000);
    const { id } = (await admin.call("POST", "/_admin/checkpoints", { name: "first" })).body;
    await count(5);
    await admin.call("POST", "/_admin/checkpoints", { aggregate_type: "thing" });
    expect((await admin.call("POST", "/_admin/checkpoints", { aggregate_type: "x" })).status).toBe(404);
    expect((await admin.get("/_admin/checkpoints")).body.data).toMatchObject([
      { aggregate_type: "thing", aggregates: 1 },
      { id, name: "first", status: "complete" },
    ]);
    const restore = (node) => node.operate("POST", `/checkpoints/${id}/restore`);
    expect((await restore(server)).body).toMatchObject({ restored: 1, outdated: 0 });
    await server.stop();

    const second = await startServer(spied, options);
    globalThis.evolved = 0;
    // The first 200 show that the stream is long enough to look for a snapshot.
    expect([(await second.get("/thing/global")).body.data.n, globalThis.evolved]).toEqual([1005, 205]);
    await second.load(await counting(2));
    expect([(await restore(second)).body.outdated, (await second.get("/thing/global")).body.data.n]).toEqual([1, 2010]);
    await second.operate("DELETE", `/checkpoints/${id}`);
    expect((await restore(second)).status).toBe(404);
    expect(await second.environment().space.records("checkpoint_states", { limit: 9 })).toHaveLength(1);
  });

  test("a 500 can be looked up, and neither that nor the log holds a secret or a payload", async () => {
    const payload = "very-private-words";
    const { server, admin, options } = await start(
      doingAlso("if (event.data.bug) event.data.text.x.y = BigInt(event.data.text)"),
    );
    await server.write("/thing/global/counted", { text: payload });
    const bug = (await server.write("/thing/global/counted", { text: payload, bug: true })).body;
    await server.load(needingBy);
    const unreadable = (await server.get("/thing/global")).body;
    await server.call("POST", "/thing/global/counted", `{"data": ${payload}`);
    await server.operate("POST", "/import", [{ key: `thing:${payload}`, type: "counted", metadata: { actor: ACTOR } }]);
    await admin.call("POST", "/api/login", { ...ADMIN, password: `${ADMIN.password}!` });
    const { key } = (await admin.call("POST", KEYS, { name: "k", scope: "read" })).body;
    await server.stop();

    const restarted = await start(needingBy, options);
    const reports = await Promise.all(
      [bug, unreadable].map(({ error_id }) => restarted.admin.get(`/_admin/errors/${error_id}`)),
    );
    expect(reports.map(({ body }) => body)).toMatchObject([
      { code: "internal_error", route: "/:type/:id/:event", stack: expect.stringMatching(/^SyntaxError\n +at /) },
      { code: "replay_failed", context: { key: "thing:global", operation: "increment" } },
    ]);
    await restarted.server.load(files, { environment: "prod", apiKey: undefined });
    expect((await restarted.admin.get(`/api/instances/default/ops/prod/errors/${bug.error_id}`)).status).toBe(404);
    const kept = JSON.stringify([server.logged, reports]);
    expect(kept).toContain("Created an API key");
    for (const secret of [payload, KEY, key, ADMIN.password, NODE_SECRET, "eyJ"]) expect(kept).not.toContain(secret);
  });

  test("metrics count requests and what a feature counts, across a reset, and show a follower's lag", async () => {
    const { server, admin } = await start();
    const count = server.parts.metrics.counter("widgets", "Widgets.");
    count(server.environment(), 2);
    await admin.get("/_metrics");
    await server.operate("POST", "/reset");
    count(server.environment());
    const stuck = { name: "stuck", handle: () => Promise.reject(new Error("it is stuck")) };
    await server.parts.followers.start(server.environment(), stuck, "beginning");
    await Promise.all([server.write("/thing/global/counted", {}), server.get("/nothing/global")]);
    const site = 'instance_name="default",environment="test"';
    expect((await admin.get("/_metrics")).text.split("\n")).toEqual(
      expect.arrayContaining([
        `j17_widgets_total{${site}} 3`,
        `j17_requests_total{${site},scope="write",outcome="ok"} 1`,
        `j17_requests_total{${site},scope="read",outcome="refused"} 1`,
        `j17_follower_lag_events{${site},follower="stuck"} 1`,
        `j17_events{${site}} 1`,
        "j17_write_duration_seconds_count 1",
      ]),
    );
  });
});

test.each(sharedStores)(
  "once a revocation is answered, another node refuses the key and ends its live stream, on $name",
  async ({ fresh }) => {
    const store = { ...(await fresh()), admin: ADMIN };
    const first = await startServer(files, store);
    const second = await startServer(files, store);
    const admin = await first.signIn();
    const [{ id }] = (await admin.get(KEYS)).body.data;
    const live = await fetch(`${second.url}/_feed`, {
      headers: { authorization: `Bearer ${KEY}`, accept: "text/event-stream" },
    });
    expect([live.status, (await second.get("/thing")).status]).toEqual([200, 200]);
    await admin.call("DELETE", `/api/keys/${id}`);
    expect((await second.get("/thing")).status).toBe(401);
    expect(await live.text()).not.toContain("data:");
  },
);

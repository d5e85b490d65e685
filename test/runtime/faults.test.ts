import { describe, expect, test } from "vitest";
import { auditedEvents, startLoad } from "../harness/audit.js";
import { serveProcess } from "../harness/cli.js";
import { compiled, thingSpec } from "../harness/compiled.js";
import { eventually, hasRedis, startProxy, startRedis } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { startServer } from "../harness/server.js";
import { allStores, flagsOf, freshRedis } from "../harness/stores.js";

const files = await compiled(thingSpec({ counted: [{ increment: { target: "n" } }] }));
const folder = scratch(files);

async function expectStatesToMatch(servers, load, events) {
  for (const id of load.ids) {
    const count = events.filter(({ key }) => key === `thing:${id}`).length;
    for (const server of servers) expect((await server.get(`/thing/${id}`)).body.data.n).toBe(count);
  }
}

test.each(allStores)(
  "kill -9 of the runtime under load, on $name, loses nothing that was acknowledged",
  async ({ fresh }) => {
    const store = await fresh();
    let server = await serveProcess([folder, ...flagsOf(store)]);
    const load = startLoad(() => server);
    for (let round = 0; round < 2; round++) {
      await load.progress(100);
      await server.stop("SIGKILL");
      server = await serveProcess([folder, ...flagsOf(store)]);
    }
    await load.progress(100);
    await Promise.all([server.stop("SIGKILL"), load.stop()]);
    expect([...load.outcomes.values()]).toContain("no answer");
    load.check(await auditedEvents(store, server.line.instance_id));
  },
);

describe.runIf(hasRedis)("on Redis", () => {
  async function finish(load, store, servers) {
    await load.stop();
    const events = await auditedEvents(store, servers[0].loaded.instanceId);
    load.check(events);
    await expectStatesToMatch(servers, load, events);
  }

  test("kill -9 of Redis under load, and SCRIPT FLUSH, heal by themselves", async () => {
    const redis = await startRedis();
    const server = await startServer(files, { redis: redis.url });
    const load = startLoad(() => server);
    await load.progress(100);
    await redis.call("script", "flush");
    await load.progress(100);
    expect(new Set(load.outcomes.values())).toEqual(new Set(["acknowledged", "sent"]));

    await redis.kill();
    await eventually(() => expect([...load.outcomes.values()]).toContain("unavailable"));
    expect(await server.get("/_health")).toMatchObject({ status: 503, body: { ok: false, code: "unavailable" } });
    await redis.start();
    await load.progress(100);
    expect((await server.get("/_health")).status).toBe(200);
    await finish(load, { redis: redis.url }, [server]);
  });

  test("when requests and replies are lost, every write still gets its true result", async () => {
    const redis = await startRedis();
    const proxy = await startProxy(redis);
    const server = await startServer(files, { redis: proxy.url });
    let commits = 0;
    proxy.onCommit = () => [undefined, "drop reply", undefined, "drop request", "drop reply"][commits++ % 5];
    const load = startLoad(() => server, { most: 150 });
    await load.done;
    expect(commits).toBeGreaterThan(10);
    load.checkAllSettled();
    await finish(load, { redis: redis.url }, [server]);
    expect(proxy.commands).not.toMatch(/\r\n(keys|scan)\r\n/i);
  });

  test("a write without an answer is outcome_unknown until its key settles it, and a refused one never lands", async () => {
    const proxy = await startProxy(await startRedis());
    const server = await startServer(files, { redis: proxy.url });
    const write = (key) => server.write("/thing/global/counted", {}, {}, { "x-idempotency-key": key });
    await write("first");
    proxy.onCommit = () => {
      proxy.isDown = true;
      return "drop reply";
    };
    const unknown = await write("unknown");
    const refused = await write("refused");
    expect(
      [unknown, refused].map(({ status, body, headers }) => [status, body.code, headers.get("retry-after")]),
    ).toEqual([
      [503, "outcome_unknown", "1"],
      [503, "unavailable", "1"],
    ]);
    expect((await server.get("/thing/global")).status).toBe(503);

    Object.assign(proxy, { isDown: false, onCommit: () => undefined });
    await eventually(async () => expect((await server.get("/_health")).status).toBe(200));
    expect((await write("unknown")).headers.get("x-idempotency-replayed")).toBe("true");
    expect((await server.get("/thing/global")).body.data.n).toBe(2);
  });

  test("a Redis that hangs gives 503, not a hang", async () => {
    const redis = await startRedis();
    const server = await startServer(files, { redis: redis.url });
    await server.write("/thing/global/counted", {});
    redis.process.child.kill("SIGSTOP");
    const answers = await Promise.all([
      server.get("/thing/global"),
      server.get("/_health"),
      server.write("/thing/global/counted", {}),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([503, 503, 503]);
    redis.process.child.kill("SIGCONT");
    await eventually(async () => expect((await server.get("/thing/global")).status).toBe(200));
  });

  test("out of memory, writes are refused whole and reads go on", async () => {
    const redis = await startRedis();
    const server = await startServer(files, { redis: redis.url, rateLimit: { key: 99, ip: 99 } });
    await server.write("/thing/global/counted", {});
    await redis.call("config", "set", "maxmemory", "1");
    expect(await server.write("/thing/global/counted", {})).toMatchObject({
      status: 503,
      body: { code: "unavailable", error: expect.stringMatching(/OOM/) },
    });
    expect([(await server.get("/_health")).status, (await server.get("/thing/global")).body.data.n]).toEqual([503, 1]);
    await redis.call("config", "set", "maxmemory", "0");
    expect((await server.write("/thing/global/counted", {}, { previous_length: 1 })).status).toBe(201);
  });

  test("two nodes racing on one aggregate both get their writes in", async () => {
    const store = await freshRedis();
    const servers = [await startServer(files, store), await startServer(files, store)];
    const load = startLoad((mark) => servers[mark % 2], { aggregates: 1, most: 400 });
    await load.done;
    expect(new Set(load.outcomes.values())).toEqual(new Set(["acknowledged"]));
    await finish(load, store, servers);
  });

  test("a Sentinel failover, with a replica waited for, loses nothing", async () => {
    const primary = await startRedis();
    const replicas = [await startRedis([`replicaof 127.0.0.1 ${primary.port}`])];
    await eventually(async () => expect(await primary.call("info", "replication")).toMatch(/state=online/));
    const watch = [
      `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
      "sentinel down-after-milliseconds main 500",
      "sentinel failover-timeout main 2000",
    ];
    const sentinel = await startRedis(watch, { isSentinel: true });
    await eventually(async () =>
      expect(await sentinel.call("sentinel", "replicas", "main")).toMatch(/master-link-status\nok/),
    );

    const store = { redis: `redis+sentinel://127.0.0.1:${sentinel.port}/main` };
    const server = await startServer(files, { ...store, waitReplicas: 1 });
    const load = startLoad(() => server);
    await load.progress(100);
    await primary.kill();
    await eventually(async () => expect(await replicas[0].call("role")).toMatch(/^master/));
    // Until the new primary has a replica, a write is stored but cannot be promised.
    await eventually(async () =>
      expect((await server.write("/thing/global/counted", {})).body.error).toMatch(/0 of the 1 replicas/),
    );
    await startRedis([`replicaof 127.0.0.1 ${replicas[0].port}`]);
    await load.progress(100);
    await finish(load, store, [server]);
  });
});

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { ApiError } from "../../runtime/base/errors.js";
import { Cursor, Overtaken } from "../../runtime/engine/feed/cursor.js";
import { planAnchor } from "../../runtime/features/audit/anchors.js";
import { feedPages } from "../../runtime/store/records.js";
import { everythingSpec, startWithBackups, succeeded } from "../harness/backups.js";
import { compiled, sdkOf, specOf, thingSpec } from "../harness/compiled.js";
import { collect, deskFiles, idsOf, withDesk } from "../harness/desk.js";
import { eventually, hasRedis, startProxy, startRedis, startReplica } from "../harness/redis.js";
import { ACTOR, ADMIN, KEY } from "../harness/server.js";
import { stores } from "../harness/stores.js";

const counter = await compiled(thingSpec({ counted: [{ increment: { target: "n" } }] }));
const count = (server, length) => succeeded(server.batch("/thing/global", Array(length).fill({ type: "counted" })));
const cursorsAfter = async (server, after) =>
  (await succeeded(server.get(`/_feed?after=${after}`))).events.map(({ cursor }) => cursor);

/** A primary and a replica behind one address. What is written between `detach` and `failOver` is lost. */
async function startPair(config = []) {
  const primary = await startRedis(config);
  const replica = await startReplica(primary, config);
  const proxy = await startProxy(primary);
  return {
    proxy,
    async detach() {
      await primary.call("set", "mark", "last");
      await eventually(async () => expect(await replica.call("get", "mark")).toBe("last"));
      await replica.call("replicaof", "no", "one");
    },
    failOver() {
      proxy.onCommit = () => undefined;
      proxy.target = replica;
      proxy.cut();
      return "drop request";
    },
  };
}

async function startReceiver() {
  const received = [];
  const server = createServer(async (request, response) => {
    received.push(await json(request));
    response.end();
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { received, url: `http://127.0.0.1:${server.address().port}/` };
}

describe.runIf(hasRedis)("after a failover that loses writes", () => {
  test("queries, their counts and live pages match the events that survive", async () => {
    const pair = await startPair();
    const server = withDesk(await startWithBackups({ redis: pair.proxy.url }, deskFiles));
    const open = { org: "acme", status: "open" };
    await server.change("t1", open);
    await server.ok("POST", "/settle");
    await pair.detach();
    await server.change("t1", { status: "closed" });
    for (const id of ["t2", "t3"]) await server.change(id, open);
    const pages = collect((live) => server.inbox.watch(open, live));
    await eventually(() => expect(pages.seen.map(idsOf)).toEqual([["t2", "t3"]]));

    pair.failOver();
    await eventually(() => server.change("t4", open));
    const found = await eventually(() =>
      Promise.all([
        server.inbox.find(open),
        server.inbox.count(open),
        server.byTier.count({ tier: null, status: "open" }),
      ]),
    );
    expect([idsOf(found[0]), found[1], found[2]]).toEqual([["t1", "t4"], 2, 2]);
    await eventually(() => expect(idsOf(pages.seen.at(-1))).toEqual(["t1", "t4"]));
    await pages.stop();
  });

  test.each(["have saved their work", "are about to save it"])(
    "followers that %s end up matching the events that survive",
    async (moment) => {
      const [pair, { received, url }] = await Promise.all([startPair(), startReceiver()]);
      const listeners = { mail: { on: [{ aggregate_type: "order", event_types: ["was_paid"] }], url, secret: "hush" } };
      const spec = { ...everythingSpec, modules: { ...everythingSpec.modules, listeners } };
      const server = await startWithBackups({ redis: pair.proxy.url, allowPrivateWebhooks: true }, spec);
      const settle = () => server.ok("POST", "/settle");
      const sql = "SELECT _key_id, paid FROM receipts ORDER BY _key_id";
      const rows = async () => (await succeeded(server.call("POST", "/_projections/query", { sql }))).rows;
      const write = (path, data = {}) => succeeded(server.write(path, data));
      for (const id of ["o1", "o2"]) await write(`/order/${id}/was_placed`);
      await settle();
      await pair.detach();

      const lost = [{ type: "was_paid" }, ...Array(20).fill({ type: "was_chased" })];
      if (moment === "have saved their work") {
        await succeeded(server.batch("/order/o1", lost));
        await write("/customer/c1/moved", { at: { lat: 1, lng: 1 } });
        await settle();
        expect(await rows()).toEqual([
          ["o1", "true"],
          ["o2", null],
        ]);
        pair.failOver();
      } else {
        pair.proxy.onCommit = (text) => (/record:(cursors|schedules):/.test(text) ? pair.failOver() : undefined);
        await succeeded(server.batch("/order/o1", lost));
        await eventually(async () => expect((await server.get("/order/o1/length")).body.length).toBe(2));
      }

      await eventually(async () => expect((await server.get("/_health")).status).toBe(200));
      await write("/order/o2/was_paid");
      await write("/customer/c2/moved", { at: { lat: 1, lng: 1 } });
      await eventually(() => expect(received.map(({ event }) => event.key)).toContain("order:o2"));
      await settle();
      expect(await rows()).toEqual([
        ["o1", null],
        ["o2", "true"],
      ]);
      expect((await server.get("/customer/nearby?lat=1&lng=1&radius=9")).body.data).toMatchObject([{ id: "c2" }]);
      // The lost payment neither cancels the reminder nor moves the saga on. The new one does both.
      await server.ok("POST", "/clock", { advance: "25h" });
      const unpaid = (await server.get("/order/o1")).body.data;
      const paid = (await server.get("/order/o2")).body.data;
      expect([unpaid.paid, unpaid.chases, unpaid.parcels]).toEqual([undefined, 1, undefined]);
      expect([paid.paid, paid.chases, paid.parcels]).toEqual([true, undefined, 1]);
    },
  );

  test("a follower gets back a cursor that was lost, and a repeated webhook keeps its id", async () => {
    const [pair, { received, url }] = await Promise.all([startPair(), startReceiver()]);
    const listeners = { mail: { on: [{ aggregate_type: "thing" }], url, secret: "hush" } };
    const spec = thingSpec({ counted: [] }, { modules: { listeners } });
    const server = await startWithBackups({ redis: pair.proxy.url, allowPrivateWebhooks: true }, spec);
    const { space } = server.environment();
    const change = (record) => space.commit({ appends: [], records: [record] });
    await count(server, 1);
    await server.ok("POST", "/settle");
    const [{ delivery_id }] = received;
    // As if the delivery had never been queued.
    const [{ key }] = await space.records("deliveries_by_status", { limit: 1 });
    await change({ collection: "deliveries_by_status", key, value: null });
    await change({ collection: "deliveries", key: delivery_id, value: null });
    await change({ collection: "cursors", key: "listeners", value: "0" });
    await count(server, 1);
    await eventually(() => expect(received.filter((each) => each.delivery_id === delivery_id)).toHaveLength(2));
    await server.ok("POST", "/settle");

    await change({ collection: "cursors", key: "listeners", value: null });
    await pair.detach();
    pair.failOver();
    const { stream_ids } = await eventually(() => count(server, 1));
    await eventually(() => expect(received.map(({ event }) => event.stream_id)).toContain(stream_ids[0]));
  });

  test("a client is told if its cursor's event is gone, and where to go on", async () => {
    const pair = await startPair();
    const server = await startWithBackups({ redis: pair.proxy.url }, counter);
    const client = (await sdkOf(counter)).createClient({ url: server.url, apiKey: KEY, actor: ACTOR });
    await count(server, 2);
    await pair.detach();
    const { stream_ids } = await count(server, 3);
    expect(await cursorsAfter(server, "0")).toEqual(["1", "2", "3", "4", "5"]);
    const ahead = client.$feed({ after: "4" });
    expect((await ahead.next()).value.cursor).toBe("5");
    const refusal = ahead.next().catch((error) => error);

    pair.failOver();
    const rewound = { code: "feed_rewound", details: { resume_after: "2" } };
    await eventually(async () => expect((await server.get("/_feed?after=3")).body).toMatchObject(rewound));
    const headers = { authorization: `Bearer ${KEY}`, accept: "text/event-stream", "last-event-id": stream_ids[2] };
    const watched = (await fetch(`${server.url}/thing/global`, { headers })).body.getReader();
    expect(Buffer.from((await watched.read()).value).toString()).toContain('"n":2');
    await watched.cancel();

    await count(server, 4);
    expect(await refusal).toMatchObject(rewound);
    expect((await server.get("/_feed?after=5")).body).toMatchObject(rewound);
    expect((await server.operate("GET", "/export?after=5")).body).toMatchObject(rewound);
    const cursors = await cursorsAfter(server, "1");
    const tag = cursors[1].slice(1);
    expect(tag).toMatch(/^\.\d{6}$/);
    expect(cursors).toEqual(["2", `3${tag}`, `4${tag}`, `5${tag}`, `6${tag}`]);
    expect(await cursorsAfter(server, `5${tag}`)).toEqual([`6${tag}`]);
    const { headers: exported } = await server.operate("GET", `/export?after=4${tag}`);
    expect([exported.get("x-event-count"), exported.get("x-feed-cursor")]).toEqual(["2", `6${tag}`]);
    expect((await server.get("/_feed?after=1.100000")).body.error).toMatch(/from other data/);
  });

  test("a client is also told if a second failover has lost the fork that its cursor names", async () => {
    const first = await startRedis();
    const replicas = [await startReplica(first), await startReplica(first)];
    const proxy = await startProxy(first);
    const server = await startWithBackups({ redis: proxy.url }, counter);
    await count(server, 2);
    await first.call("set", "mark", "last");
    for (const replica of replicas) {
      await eventually(async () => expect(await replica.call("get", "mark")).toBe("last"));
      await replica.call("replicaof", "no", "one");
    }
    async function moveToAndWrite(replica) {
      proxy.target = replica;
      proxy.cut();
      await eventually(() => count(server, 1));
      return (await cursorsAfter(server, "2")).at(-1);
    }
    const lost = await moveToAndWrite(replicas[0]);
    await moveToAndWrite(replicas[1]);
    const { body } = await server.get(`/_feed?after=${lost}`);
    expect(body).toMatchObject({ code: "feed_rewound", details: { resume_after: "2" } });
  });

  test.each([
    ["by its replication id", ""],
    ["without INFO, by a commit of its own that is missing", "-info"],
  ])("nothing that rests on lost events is committed: Redis knows %s", async (_, rule) => {
    const pair = await startPair([`user j17 on >secret ~* &* +@all ${rule}`]);
    const server = await startWithBackups({ redis: pair.proxy.url.replace("//", "//j17:secret@") }, counter);
    const { space } = server.environment();
    await Cursor.create(space, "c", 0);
    await pair.detach();
    await count(server, 3);
    const cursor = await Cursor.load(space, "c");
    const [, anchor] = await planAnchor(space, 0, "manual");
    pair.failOver();
    await eventually(async () => expect(await space.position()).toBe(0));
    await expect(cursor.save(3)).rejects.toBeInstanceOf(Overtaken);
    expect(await space.commit({ appends: [], records: anchor })).toBe(false);
    await (await Cursor.load(space, "c")).save(0);
  });

  test("an erasure whose rewrite is lost does it again before it says that it is complete", async () => {
    const pair = await startPair();
    const server = await startWithBackups({ redis: pair.proxy.url }, counter);
    await count(server, 2);
    const { space } = server.environment();
    const { commit } = space;
    let isDetached = false;
    space.commit = async (each) => {
      if (!isDetached && each.appends.some(({ rewrites }) => rewrites)) {
        isDetached = true;
        await pair.detach();
        pair.proxy.onCommit = (text) => (text.includes('"status":"completed"') ? pair.failOver() : undefined);
      }
      return commit(each);
    };
    await server.erase("thing:global");
    expect((await server.get("/_feed")).body.events.map(({ type }) => type)).toEqual(Array(2).fill("_was_tombstoned"));
    expect(server.logged.map(({ message }) => message).join()).toContain("the erasure starts over");
  });
});

describe.runIf(hasRedis)("a failover in the middle of", () => {
  const countingBy = (by) => thingSpec({ counted: [{ increment: { target: "n", by } }] });

  /** Two events survive, and three are lost just before the next call of one of the space's methods. */
  async function start() {
    const pair = await startPair();
    const server = await startWithBackups({ redis: pair.proxy.url }, counter);
    const { space } = server.environment();
    await count(server, 2);
    await pair.detach();
    await count(server, 3);
    async function failOver() {
      pair.failOver();
      await eventually(async () => expect(await space.position()).toBe(2));
    }
    function before(method, act, applies = () => true) {
      const original = space[method];
      space[method] = async (...input) => {
        if (!applies(...input)) return original(...input);
        space[method] = original;
        await act();
        return original(...input);
      };
    }
    return { server, space, failOver, before };
  }

  test.each(["", "&dry_run=true"])("a deploy%s makes it check the events that survive", async (query) => {
    const { server, failOver, before } = await start();
    const admin = await server.signIn();
    // A write during the replay makes the deploy read the feed, and by then the feed is shorter.
    before("read", async () => {
      await count(server, 1);
      before("feed", failOver, (after, limit) => after === 5 && limit === 1);
    });
    const path = `/api/instances/default/spec?environment=test${query}`;
    expect((await admin.call("POST", path, { spec: countingBy(10) })).body).toMatchObject({
      ok: true,
      states: [{ examples: [{ before: { n: 2 }, after: { n: 20 } }] }],
    });
  });

  test("a backup makes it start again", async () => {
    const { server, failOver, before } = await start();
    before("feed", failOver, (after) => after === 0);
    expect((await server.operate("POST", "/backups", {})).body).toMatchObject({ ok: true, events: 2 });
  });

  test("making an anchor gives one of the events that survive", async () => {
    const { server, failOver, before } = await start();
    before("feed", failOver, (after) => after === 0);
    expect((await server.operate("POST", "/root-anchors", {})).body).toMatchObject({ ok: true, position: 2 });
  });

  test.each(["feed", "position"])("verifying a lost anchor is not reported as damage, at its %s", async (method) => {
    const { server, failOver, before } = await start();
    const { id } = await server.ok("POST", "/root-anchors", {});
    const arm = () => before(method, failOver);
    before("record", arm, (collection) => collection === "root_anchors");
    expect((await server.operate("GET", `/root-anchors/${id}/verify`)).body.code).toBe("not_found");
  });

  test.each([
    ["merkle-root", { length: 2 }],
    ["merkle-proof/1", { length: 2 }],
    ["verify-chain", { valid: true, events: 2 }],
  ])("%s gives the answer for the events that survive", async (path, expected) => {
    const { server, failOver, before } = await start();
    before("read", failOver);
    expect((await server.get(`/thing/global/audit/${path}`)).body).toMatchObject(expected);
  });

  test("a checkpoint makes it save its snapshots again", async () => {
    const { server, failOver, before } = await start();
    before("commit", failOver, ({ records }) => records[0]?.value?.includes('"complete"'));
    const { id } = await server.ok("POST", "/checkpoints", {});
    expect(await server.ok("POST", `/checkpoints/${id}/restore`, {})).toMatchObject({ restored: 1 });
  });

  test("an import stops it, where going on would leave a gap", async () => {
    const { server, space, failOver, before } = await start();
    const metadata = { actor: ACTOR, timestamp: 1 };
    const events = Array.from({ length: 501 }, () => ({ key: `thing:${randomUUID()}`, type: "counted", metadata }));
    before("commit", failOver, ({ appends }) => appends[0]?.stream === events[500].key);
    const { body } = await server.operate("POST", "/inject", { events: events.map((each) => ({ ...each, data: {} })) });
    expect(body).toMatchObject({ code: "unavailable", error: expect.stringContaining("failover") });
    expect(await space.position()).toBe(2);
  });

  test("reading the feed is not reported as damage, even where no fork is known", async () => {
    const { space, failOver } = await start();
    await failOver();
    await expect(feedPages(space, 2, 5).next()).rejects.toMatchObject({ code: "unavailable" });
  });
});

describe.runIf(hasRedis)("a deploy that rebuilds a unique index", () => {
  function membersAt(edition) {
    const handler = [{ merge: { target: "", value: "$.data" } }, { set: { target: "edition", value: edition } }];
    const events = { joined: { schema: { type: "object" }, handler } };
    return specOf({ member: { id_pattern: "^m.$", unique: { email: ["email"] }, events } });
  }

  /** Deploys, with `around` in place of one method of the server's registry or its deployments, for one call. */
  async function deployWith(method, around, isDetached = true) {
    const pair = await startPair();
    const server = await startWithBackups({ redis: pair.proxy.url }, membersAt(1));
    await succeeded(server.write("/member/m1/joined", { email: "a" }));
    const admin = await server.signIn();
    if (isDetached) await pair.detach();
    const { registry } = server.parts;
    const owner = method in registry ? registry : registry.deployments;
    async function failOver() {
      pair.failOver();
      await eventually(async () => expect((await server.get("/_health")).status).toBe(200));
    }
    owner[method] = (...input) => {
      delete owner[method];
      return around(() => owner[method](...input), { detach: pair.detach, failOver, registry });
    };
    const answer = await admin.call("POST", "/api/instances/default/spec", { environment: "test", spec: membersAt(2) });
    await registry.sync();
    return { server, answer };
  }

  test.each([
    ["starts again if a failover loses the new index", "replace"],
    ["keeps the old index if a failover puts that back in use", "spread"],
  ])("%s", async (_, method) => {
    const { server, answer } = await deployWith(method, (proceed, { failOver }) => failOver().then(proceed));
    expect(answer.status).toBe(200);
    expect((await server.write("/member/m2/joined", { email: "a" })).body.code).toBe("not_unique");
  });

  test("lets no write in under a spec that a failover has lost, and deploys that spec again", async () => {
    let isLetIn;
    async function loseDeployment(proceed, { detach, failOver, registry }) {
      await detach();
      registry.spread = async () => {
        delete registry.spread;
        const [{ space, fence }] = registry.environments;
        await failOver();
        isLetIn = await space.commit({ appends: [], records: [fence] });
      };
      return proceed();
    }
    const { server, answer } = await deployWith("replace", loseDeployment, false);
    expect([isLetIn, answer.status, (await server.get("/member/m1")).body.data.edition]).toEqual([false, 200, 2]);
  });

  test("keeps its fence, and says that the spec is stored, if the store fails just after that", async () => {
    const { server, answer } = await deployWith("replace", async (proceed, { registry }) => {
      const isStored = await proceed();
      registry.sync = async () => {
        setImmediate(() => delete registry.sync);
        throw new ApiError("unavailable", "Redis is unavailable.");
      };
      return isStored;
    });
    const { space, fence } = server.environment();
    const token = () => space.record("fence", "token");
    expect([answer.body.code, await token()]).toEqual(["outcome_unknown", `closed for ${fence.expect}`]);
    await succeeded(server.write("/member/m2/joined", { email: "b" }));
    expect(await token()).toBe(fence.expect);
  });
});

test.runIf(hasRedis)("a projection's deploy starts again if a failover loses it", async () => {
  const pair = await startPair();
  const server = await startWithBackups({ redis: pair.proxy.url }, counter);
  await count(server, 1);
  const admin = await server.signIn();
  await pair.detach();
  const { registry } = server.parts;
  registry.spread = async () => {
    delete registry.spread;
    pair.failOver();
    await eventually(async () => expect((await server.get("/_health")).status).toBe(200));
  };
  const path = "/api/instances/default/projections";
  const projection = { for_each: "thing", sources: { thing: "$key" }, select: { n: "$.thing.n?" } };
  await succeeded(admin.call("POST", path, { environment: "test", name: "totals", projection }));
  expect((await admin.call("GET", path)).body.data.map(({ name }) => name)).toContain("totals");
});

test.each(stores)(
  "after a restore on $name, only the cursors of events that the backup has are valid",
  async (store) => {
    const old = await startWithBackups(await store.fresh(), counter);
    await count(old, 2);
    const { id } = await old.ok("POST", "/backups", {});
    const server = await startWithBackups({ ...(await store.fresh()), backupDir: old.backupDir }, counter);
    await server.ok("POST", `/backups/${id}/restore`, {});
    await count(server, 2);
    expect((await server.get("/_feed?after=3")).body.details).toEqual({ resume_after: "2" });
    expect(await cursorsAfter(server, "2")).toHaveLength(2);
  },
);

describe.runIf(hasRedis)("when Redis comes back empty", () => {
  async function start() {
    const [redis, empty] = await Promise.all([startRedis(), startRedis()]);
    const proxy = await startProxy(redis);
    const server = await startWithBackups({ redis: proxy.url, admin: { ...ADMIN } }, counter);
    function moveTo(target) {
      proxy.target = target;
      proxy.cut();
    }
    return { server, redis, empty, moveTo };
  }
  const healthOf = async (server) => (await server.get("/_health")).body;

  test("a node that has lost no events sets itself up again", async () => {
    const { server, empty, moveTo } = await start();
    const first = server.loaded.instanceId;
    moveTo(empty);
    await eventually(async () =>
      expect([await healthOf(server), server.loaded.instanceId === first]).toEqual([{ ok: true }, false]),
    );
    await eventually(() => count(server, 1));
    expect((await (await server.signIn()).get("/_admin/export")).headers.get("x-event-count")).toBe("1");
  });

  test("one that has lost events takes no write until the data is back, or a backup is restored", async () => {
    const { server, redis, empty, moveTo } = await start();
    await count(server, 2);
    const { id } = await server.ok("POST", "/backups", {});
    async function loseAll() {
      moveTo(empty);
      await eventually(async () => expect((await healthOf(server)).error).toMatch(/has lost default \(test\)/));
      await server.parts.registry.sync();
      expect((await server.write("/thing/global/counted", {})).status).toBe(503);
    }
    async function expectRecovery() {
      await eventually(async () => expect(await healthOf(server)).toEqual({ ok: true }));
      await eventually(async () => expect((await server.get("/thing/global")).body.data?.n).toBe(2));
    }
    await loseAll();
    moveTo(redis);
    await expectRecovery();

    await loseAll();
    await succeeded((await server.signIn()).call("POST", `/_admin/backups/${id}/restore`, {}));
    await expectRecovery();
  });
});

import { randomUUID } from "node:crypto";
import { describe, expect, onTestFinished, test } from "vitest";
import { parseAddress } from "../../runtime/store/redis/address.js";
import { Link } from "../../runtime/store/redis/link.js";
import { RedisStore } from "../../runtime/store/redis/store.js";
import { EMPTY_HEAD } from "../../runtime/store/store.js";
import { eventually, freePort, hasRedis, startProxy, startRedis, startReplica } from "../harness/redis.js";
import { appendOf } from "../harness/store-contract.js";

async function open(url, options) {
  const store = await RedisStore.open({ url, log: { warn() {} }, ...options });
  onTestFinished(() => store.close());
  return store;
}

const add = (space, stream = `a:${randomUUID()}`) =>
  space.commit({ appends: [appendOf(stream, EMPTY_HEAD, "x")], records: [] });

describe.runIf(hasRedis)("a connection to Redis", () => {
  test("is not used if Redis refuses its database or its password, at the start or later", async () => {
    const [wide, narrow] = await Promise.all([
      startRedis(),
      startRedis(["databases 2", "user limited on >secret ~* &* +@all -select"]),
    ]);
    const at = `127.0.0.1:${narrow.port}`;
    await expect(open(`redis://${at}/2`)).rejects.toThrow(/refuses database 2: ERR DB index/);
    await expect(open(`redis://limited:secret@${at}/1`)).rejects.toThrow(/refuses database 1: NOPERM/);
    await expect(open(`redis://:needless@${at}`)).rejects.toThrow(/refuses the URL's user or password/);

    const proxy = await startProxy(wide);
    const space = (await open(`${proxy.url}/5`)).space("one");
    await add(space);
    proxy.target = narrow;
    proxy.cut();
    await eventually(() => expect(space.position()).rejects.toThrow(/refuses database 5/));
    await expect(add(space)).rejects.toMatchObject({ code: "unavailable" });
    expect(await narrow.call("dbsize")).toBe("0");
    proxy.target = wide;
    await eventually(async () => expect(await space.position()).toBe(1));
  });

  test("gives the handshake's reason for a refused database at every moment, while it tries again", async () => {
    const link = new Link(parseAddress(`${(await startRedis(["databases 2"])).url}/5`));
    onTestFinished(() => link.close());
    const reasons = [];
    link.primaries[0].on("error", () => reasons.push(link.lastError));
    await eventually(async () =>
      expect(reasons.slice(1)).toContainEqual(expect.stringMatching(/^it refuses database 5/)),
    );
  });

  test("leaves a primary that was demoted, even if it only reads", async () => {
    const old = await startRedis();
    const next = await startReplica(old);
    const name = await startProxy(old);
    const reader = (await open(name.url)).space("one");
    await add(reader);
    await eventually(async () => expect(await next.call("xlen", "j17:{one}:feed")).toBe("1"));

    await next.call("replicaof", "no", "one");
    // It never reaches its new primary, so it stays behind.
    await old.call("replicaof", "127.0.0.1", await freePort());
    await add((await open(next.url)).space("one"), "a:new");
    await expect(reader.head("a:new")).rejects.toThrow(/it is a replica/);
    name.target = next;
    await eventually(async () => expect((await reader.head("a:new")).length).toBe(1));
  });

  test("reads from the server that it writes to, while the old primary still takes itself for one", async () => {
    const [old, next] = await Promise.all([startRedis(), startRedis()]);
    await startReplica(next);
    const name = await startProxy(old);
    const space = (await open(name.url, { replicas: 1 })).space("one");
    name.target = next;
    name.onCommit = () => {
      name.onCommit = () => undefined;
      return "drop request";
    };
    expect(await add(space, "a:new")).toBe(true);
    expect((await space.head("a:new")).length).toBe(1);
  });

  test("serves a cluster of one shard, and follows it when it grows", async () => {
    async function startMember() {
      const bus = await freePort();
      return { ...(await startRedis(["cluster-enabled yes", `cluster-port ${bus}`])), bus };
    }
    const isUp = (member) =>
      eventually(async () => expect(await member.call("cluster", "info")).toContain("cluster_state:ok"));
    const [first, second] = await Promise.all([startMember(), startMember()]);
    await first.call("cluster", "addslotsrange", 0, 16_383);
    await isUp(first);
    const store = await open(`redis+cluster://127.0.0.1:${first.port}`);
    await add(store.space("one"));
    expect(await (await open(first.url)).space("one").position()).toBe(1);

    await first.call("cluster", "meet", "127.0.0.1", second.port, second.bus);
    await isUp(second);
    const slot = await first.call("cluster", "keyslot", "{two}");
    const id = await second.call("cluster", "myid");
    // An import raises the new owner's epoch. Without that, the old owner's gossip could take the slot back.
    const from = await first.call("cluster", "myid");
    await eventually(async () => expect(await second.call("cluster", "setslot", slot, "importing", from)).toBe("OK"));
    for (const member of [second, first])
      await eventually(async () => expect(await member.call("cluster", "setslot", slot, "node", id)).toBe("OK"));
    await eventually(() => add(store.space("two"), "a:1"));
    expect([await second.call("xlen", "j17:{two}:feed"), await store.space("one").position()]).toEqual(["1", 1]);
  });
});

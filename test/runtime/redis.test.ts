import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { GroupCommit } from "../../runtime/store/group-commit.js";
import { parseAddress } from "../../runtime/store/redis/address.js";
import { EMPTY_HEAD } from "../../runtime/store/store.js";
import { compiled, thingSpec } from "../harness/compiled.js";
import { freePort, hasRedis, isInstalled, startProxy, startRedis } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { ACTOR, startServer } from "../harness/server.js";
import { appendOf } from "../harness/store-contract.js";
import { freshRedis } from "../harness/stores.js";

const files = await compiled(
  thingSpec({
    counted: [{ increment: { target: "n" } }],
    named: [{ set: { target: "name", value: "a" } }],
    copied: [{ set: { target: "copy", value: "@.name" } }],
  }),
);

test("URLs name a server, sentinels or a cluster, and their errors never show a password", () => {
  expect(parseAddress("rediss://u:p%40ss@[::1]/2")).toMatchObject({
    hosts: [{ host: "::1", port: 6379 }],
    username: "u",
    password: "p@ss",
    db: 2,
    tls: {},
  });
  expect(parseAddress("redis+sentinel://:s@a,b:1/main?sentinel_password=x")).toMatchObject({
    mode: "sentinel",
    master: "main",
    hosts: [{ port: 26_379 }, { port: 1 }],
  });
  for (const url of [
    "http://u:secret@a",
    "redis://u:se/cret@a",
    "redis://:secret@a,b",
    "redis+sentinel://:secret@a",
    "redis://:secret%@a",
    "redis://a?password=secret",
  ]) {
    expect(() => parseAddress(url), url).toThrow(/^The Redis URL is not valid(?!.*cret)/);
  }
});

test("the queue of commits is bounded", async () => {
  const queue = new GroupCommit(async (items) => items.map(() => true));
  const results = await Promise.allSettled(Array.from({ length: 100 }, () => queue.add({}, 1 << 20)));
  expect([results[0].value, results[99].reason.code, await queue.add({}, 1)]).toEqual([true, "unavailable", true]);
});

describe.runIf(hasRedis)("on Redis", () => {
  test("a node sees at once what another wrote, in reads and in refusals", async () => {
    const store = await freshRedis();
    const a = await startServer(files, store);
    const b = await startServer(files, store);
    for (let length = 0; length < 10; length++) {
      const [writer, reader] = length % 3 ? [a, b] : [b, a];
      expect((await writer.write("/thing/global/counted", {}, { previous_length: length })).status).toBe(201);
      if (length % 2) expect((await reader.get("/thing/global")).body.data.n).toBe(length + 1);
    }
    expect((await a.write("/thing/global/copied", {})).status).toBe(422);
    await b.write("/thing/global/named", {});
    expect((await a.write("/thing/global/copied", {})).status).toBe(201);

    const racing = await Promise.all(
      [a, b, a, b].map((node) => node.write("/thing/global/counted", {}, {}, { "x-idempotency-key": "k" })),
    );
    expect([new Set(racing.map(({ text }) => text)).size, (await b.get("/thing/global")).body.data.n]).toEqual([1, 11]);
  });

  test("a node notices a stream that was rewritten to the same length, or lost its end", async () => {
    const redis = await startRedis();
    const server = await startServer(files, { redis: redis.url });
    await server.batch("/thing/global", [{ type: "counted" }, { type: "counted" }]);
    const base = `j17:{${server.loaded.instanceId}.test}`;
    async function rewrite(...types) {
      const bodies = types.map((type) =>
        JSON.stringify({ key: "thing:global", type, data: {}, metadata: { actor: ACTOR, timestamp: 1 } }),
      );
      const { events, head } = appendOf("thing:global", EMPTY_HEAD, ...bodies);
      await redis.call("del", `${base}:stream:thing:global`);
      for (const { id, hash, body } of events)
        await redis.call("xadd", `${base}:stream:thing:global`, id, "hash", hash, "event", body);
      await redis.call("hset", `${base}:heads`, "thing:global", `${head.length} ${head.id} ${head.hash}`);
      return (await server.get("/thing/global")).body.data;
    }
    expect((await server.get("/thing/global")).body.data.n).toBe(2);
    expect(await rewrite("named", "counted")).toMatchObject({ name: "a", n: 1 });
    expect(await rewrite("named")).not.toHaveProperty("n");
  });

  test("nodes share a rate limit, and seldom ask Redis about it", async () => {
    const redis = await startRedis();
    const proxy = await startProxy(redis);
    const options = { redis: proxy.url, rateLimit: { key: 250, ip: 100_000 } };
    const nodes = [await startServer(files, options), await startServer(files, options)];
    const answers = await Promise.all(Array.from({ length: 400 }, (_, index) => nodes[index % 2].get("/thing")));
    expect(answers.filter(({ status }) => status === 200)).toHaveLength(250);
    expect(answers.filter(({ status }) => status === 429)).toHaveLength(150);
    expect(proxy.commands.match(/:count:write:/g).length).toBeLessThan(50);
  });

  test("it warns of each setting that could lose data, and of none when there is none", async () => {
    const warnings = async (config) =>
      (await startServer(files, { redis: (await startRedis(config)).url })).logged.map(({ message }) => message);
    expect(await warnings([])).toEqual([]);
    expect(await warnings(["appendfsync everysec"])).toEqual([expect.stringContaining("appendfsync everysec")]);
    expect(await warnings(["user default on nopass ~* &* +@all -config"])).toEqual([
      expect.stringContaining("+config|get"),
    ]);
    expect(await warnings(["no-appendfsync-on-rewrite yes"])).toEqual([expect.stringContaining("on-rewrite yes")]);
    expect(await warnings(["appendonly no", "maxmemory-policy allkeys-lru"])).toEqual([
      expect.stringContaining("append-only"),
      expect.stringContaining("evict events"),
    ]);
  });

  test("every key has the prefix, and a newer format is refused by name", async () => {
    const redis = await startRedis();
    const server = await startServer(files, { redis: redis.url, redisPrefix: "mine", rateLimit: { key: 9, ip: 9 } });
    await server.write("/thing/global/counted", {}, {}, { "x-idempotency-key": "k" });
    expect((await redis.call("--scan")).split("\n").filter((key) => !key.startsWith("mine:"))).toEqual([]);
    await redis.call("set", "mine:format", "99");
    await expect(startServer(files, { redis: redis.url, redisPrefix: "mine" })).rejects.toThrow(/has format 99/);
  });

  test.runIf(isInstalled("openssl", "version"))(
    "it connects over TLS, as a user who may touch only its own keys",
    async () => {
      const folder = scratch();
      const port = await freePort();
      const key = join(folder, "key.pem");
      const cert = join(folder, "cert.pem");
      const subject = ["-subj", "/CN=redis", "-addext", "subjectAltName=IP:127.0.0.1"];
      execFileSync(
        "openssl",
        ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", cert, ...subject],
        { stdio: "ignore" },
      );
      const tls = [`tls-port ${port}`, `tls-cert-file ${cert}`, `tls-key-file ${key}`, "tls-auth-clients no"];
      await startRedis([...tls, "user default off", "user j17 on >p@ss ~j17:* &j17:* +@all -@dangerous +info"]);

      const url = (password, query) => `rediss://j17:${password}@127.0.0.1:${port}${query}`;
      const server = await startServer(files, { redis: url("p%40ss", `?ca=${cert}`) });
      expect((await server.write("/thing/global/counted", {})).status).toBe(201);
      await expect(startServer(files, { redis: url("wrong", `?ca=${cert}`) })).rejects.toThrow(/WRONGPASS/);
      await expect(startServer(files, { redis: url("p%40ss", "") })).rejects.toThrow(/certificate/);
    },
  );
});

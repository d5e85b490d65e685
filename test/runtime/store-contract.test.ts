import { randomUUID } from "node:crypto";
import { describe, expect, test } from "vitest";
import { PostgresStore } from "../../runtime/store/postgres/store.js";
import { RedisStore } from "../../runtime/store/redis/store.js";
import { SqliteStore } from "../../runtime/store/sqlite/store.js";
import { EMPTY_HEAD } from "../../runtime/store/store.js";
import { freshPostgres, hasPostgres } from "../harness/postgres.js";
import { hasRedis, startCluster, startRedis } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { appendOf, storeContract } from "../harness/store-contract.js";

describe("SQLite", () =>
  storeContract(() => {
    const folder = scratch();
    return async () => new SqliteStore(folder);
  }));

describe.runIf(hasPostgres)("PostgreSQL", () =>
  storeContract(async () => {
    const { postgres, postgresSchema } = await freshPostgres();
    return () => PostgresStore.open({ url: postgres, schema: postgresSchema, log: console });
  }),
);

const opener =
  (url, prefix = randomUUID()) =>
  () =>
    RedisStore.open({ url, prefix, log: console });

describe.runIf(hasRedis)("Redis", () => {
  let redis;
  storeContract(async () => {
    redis ??= await startRedis();
    return opener(redis.url);
  });
});

describe.runIf(hasRedis)("Redis Cluster", () => {
  let cluster;
  storeContract(async () => {
    cluster ??= await startCluster();
    return opener(cluster.url);
  });

  test("spaces spread over the shards, also when the URL names just one node", async () => {
    const store = await opener(cluster.nodes[0].url, "spread")();
    const commits = Array.from({ length: 30 }, (_, index) =>
      store.space(`s${index}`).commit({ appends: [appendOf("a:1", EMPTY_HEAD, "x")], records: [] }),
    );
    expect(await Promise.all(commits)).not.toContain(false);
    await store.close();
    for (const node of cluster.nodes) expect(await node.call("--scan", "--pattern", "spread:*:feed")).not.toBe("");
  });

  test("a space is followed when its slot moves to another shard", async () => {
    const store = await opener(cluster.url, "moved")();
    const first = appendOf("a:1", EMPTY_HEAD, "x");
    await store.space("mover").commit({ appends: [first], records: [] });

    const slot = await cluster.nodes[0].call("cluster", "keyslot", "{mover}");
    const source = cluster.nodes[slot <= 5460 ? 0 : slot <= 10_922 ? 1 : 2];
    const target = cluster.nodes.find((node) => node !== source);
    const from = await source.call("cluster", "myid");
    const to = await target.call("cluster", "myid");
    await target.call("cluster", "setslot", slot, "importing", from);
    await source.call("cluster", "setslot", slot, "migrating", to);
    const keys = (await source.call("cluster", "getkeysinslot", slot, 100)).split("\n");
    await source.call("migrate", "127.0.0.1", target.port, "", 0, 5000, "keys", ...keys);
    for (const node of [target, ...cluster.nodes]) await node.call("cluster", "setslot", slot, "node", to);

    expect(await store.space("mover").commit({ appends: [appendOf("a:1", first.head, "y")], records: [] })).toBe(true);
    expect((await store.space("mover").feed(0, 9)).items.map(({ body }) => body)).toEqual(["x", "y"]);
    await store.close();
  });
});

import { createHash, randomUUID } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import { ApiError } from "../../runtime/base/errors.js";
import { auditedEvents } from "../harness/audit.js";
import { compiled, specOf } from "../harness/compiled.js";
import { diagnosed } from "../harness/diagnosed.js";
import { sql as runSql, startPostgres } from "../harness/postgres.js";
import { eventually, hasRedis, startRedis } from "../harness/redis.js";
import { ACTOR, startServer } from "../harness/server.js";
import { allStores, stores } from "../harness/stores.js";

const SECRET = "Zq7plantedXw3";
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

const event = (rest) => ({
  schema: { type: "object" },
  handler: [{ merge: { target: "", value: "$.data" } }],
  ...rest,
});
const emit = (aggregate_type, event_type, data) => ({ aggregate_type, id: "$.id", event_type, data });
const remind = (delay) => ({ schedule: { delay, emit: emit("user", "reminded", { again: "$.data.name?" }) } });
const spec = specOf(
  {
    user: {
      events: {
        joined: event({ implications: [remind("5m"), remind("7d")], geo: { type: "point", path: "$.data.at?" } }),
        renamed: event(),
        reminded: event(),
        welcomed: event(),
        _was_tombstoned: { handler: [{ set: { target: "gone", value: true } }] },
      },
    },
    message: { events: { sent: event() }, onTombstone: { actor: "cascade", target: "preserve" } },
    review: { events: { written: event() }, onTombstone: { target: "cascade" } },
    order: { events: { placed: event() } },
  },
  {
    target_types: ["user"],
    projections: {
      receipt: {
        for_each: "order",
        sources: { order: "$key", buyer: { type: "user", id: "$.order.buyer" } },
        select: { name: "$.buyer.name?" },
      },
      inbox: {
        for_each: "user",
        sources: { user: "$key", mail: { type: "message", query: "to = $key" } },
        select: { user: "$.user", mail: "$.mail" },
      },
    },
    modules: {
      cache: ["user"],
      listeners: {
        crm: { on: [{ aggregate_type: "user" }], url: { env: "UNSET" }, secret: "a secret that is long enough" },
      },
      sagas: {
        onboarding: {
          trigger: { aggregate_type: "user", event_type: "joined" },
          steps: [
            { name: "greet", emit: emit("user", "welcomed", { dear: "@.name?" }) },
            {
              name: "wait",
              emit: emit("user", "welcomed", {}),
              await: { aggregate_type: "order", event_types: ["placed"] },
              timeout_ms: 86_400_000,
            },
          ],
        },
      },
    },
  },
);
const files = await compiled(spec);

const settle = (server) => server.operate("POST", "/settle");
const request = async (server, key, body) => (await server.operate("POST", `/tombstone/${key}`, body)).body;
const erase = async (server, key) =>
  (await server.operate("POST", `/tombstones/${(await request(server, key)).id}/execute?force=true`)).body;
const eventsOf = async (server, key) => (await server.get(`/${key}/events?count=1000`)).body.events;
const sql = async (server, text) => (await server.call("POST", "/_projections/query", { sql: text })).text;

const filesHolding = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && entry.name !== "lock")
    .filter((entry) => readFileSync(join(entry.parentPath, entry.name)).includes(SECRET))
    .map(({ name }) => name);

async function keysHolding(url) {
  const redis = new Redis(url);
  const keys = await redis.keys("*");
  const values = await Promise.all(keys.map((key) => redis.dumpBuffer(key)));
  redis.disconnect();
  return keys.filter((key, index) => key.includes(SECRET) || values[index]?.includes(SECRET));
}

/** The tables that have the secret in any row, dead or alive. */
async function tablesHolding(url) {
  const found = await runSql(
    url,
    `CREATE EXTENSION IF NOT EXISTS pageinspect;
     SELECT DISTINCT relname FROM pg_class,
       generate_series(0, pg_relation_size(oid) / 8192 - 1) AS page,
       heap_page_items(get_raw_page(oid::regclass::text, page))
     WHERE relnamespace = 'j17'::regnamespace AND relkind = 'r' AND position('${SECRET}'::bytea IN t_data) > 0
     ORDER BY relname`,
  );
  return found.map(({ relname }) => relname);
}

/** Alice's name gets into every kind of record. Gives the ids that the test asks for afterwards. */
async function spread(server) {
  const alice = ACTOR.id;
  const bob = randomUUID();
  const sent = randomUUID();
  const received = randomUUID();
  const review = randomUUID();
  const byBob = { actor: { type: "user", id: bob }, target: { type: "user", id: alice.toUpperCase() } };
  const orders = Array.from({ length: 60 }, () => randomUUID());
  await server.write(`/user/${bob}/renamed`, { name: "Bob" }, byBob);
  await server.write(
    `/user/${alice}/joined`,
    { name: SECRET, at: { lat: 48, lng: 11 } },
    { note: SECRET },
    { "x-idempotency-key": SECRET },
  );
  for (let n = 0; n < 30; n++) await server.write(`/user/${alice}/renamed`, { bio: `${SECRET} `.repeat(20 * n) });
  await server.write(`/message/${sent}/sent`, { to: bob, text: SECRET });
  await server.write(`/message/${received}/sent`, { to: alice, text: "hello" }, byBob);
  await server.write(`/review/${review}/written`, { text: SECRET }, byBob);
  await Promise.all(orders.map((id) => server.write(`/order/${id}/placed`, { buyer: alice })));
  await server.operate("POST", "/clock", { advance: "6m" });
  await server.operate("POST", "/checkpoints", {});
  await server.write(`/user/${alice}/renamed`, { nick: SECRET });
  await settle(server);
  return { alice, bob, sent, received, review, order: orders[0] };
}

async function everythingServed(server, { alice, bob, sent, review, order }) {
  const reads = [`user/${alice}`, `message/${sent}`, `review/${review}`, `_projections/receipt/${order}`];
  const answers = await Promise.all([
    ...[...reads, `_projections/inbox/${bob}`, "_projections/receipt/export.csv", "_feed?limit=1000"].map((path) =>
      server.get(`/${path}`),
    ),
    ...["/scheduled", "/sagas", "/export"].map((path) => server.operate("GET", path)),
  ]);
  expect(answers.filter(({ status }) => status !== 200)).toEqual([]);
  return [
    ...answers.map(({ text }) => text),
    await sql(server, "SELECT * FROM receipt"),
    await sql(server, "SELECT * FROM inbox"),
  ];
}

describe.each(allStores)("the reach of an erasure, on $name", ({ name, fresh }) => {
  test("a planted string is gone from every answer, record and file", async () => {
    const redis = name === "Redis" ? await startRedis(["rdbcompression no"]) : undefined;
    const postgres = name === "PostgreSQL" ? await startPostgres() : undefined;
    const options = redis || postgres ? { redis: redis?.url, postgres: postgres?.url } : await fresh();
    const server = await startServer(files, options);
    const nodes = options.data ? [server] : [server, await startServer(files, options)];
    const ids = await spread(server);
    await redis?.call("SAVE");
    if (postgres) await runSql(postgres.url, "ANALYZE; CHECKPOINT");
    const folder = redis?.folder ?? (postgres ? join(postgres.folder, "base") : options.data);
    for (const node of nodes) {
      const lacking = (await everythingServed(node, ids)).filter((text) => !text.includes(SECRET));
      // The list of sagas shows no data.
      expect(lacking.length).toBeLessThanOrEqual(1);
    }
    expect(filesHolding(folder)).not.toEqual([]);
    if (redis)
      expect((await keysHolding(redis.url)).join()).toMatch(
        /^(?=.*:snapshots:)(?=.*:checkpoint_states:)(?=.*:sagas:)(?=.*:schedules:)/,
      );
    if (postgres) expect(await tablesHolding(postgres.url)).toEqual(["events", "records"]);
    const nearby = async () => (await server.get("/user/nearby?lat=48&lng=11&radius=10")).body.data;
    expect(await nearby()).toHaveLength(1);
    const count = (await eventsOf(server, `user/${ids.alice}`)).length;

    const tombstone = await erase(server, `user/${ids.alice}`);
    expect(tombstone).toMatchObject({
      status: "completed",
      warnings: postgres ? [expect.stringMatching(/unused parts of its table files.* WAL/)] : [],
      pre_tombstone_root: expect.stringMatching(/^[\da-f]{64}$/),
    });
    expect(tombstone.affected_streams).toEqual([
      { key: `message:${ids.sent}`, event_count: 1, action: "tombstoned" },
      { key: `review:${ids.review}`, event_count: 1, action: "tombstoned" },
      { key: `user:${ids.alice}`, event_count: count, action: "tombstoned" },
    ]);
    if (postgres) {
      expect(await tablesHolding(postgres.url)).toEqual([]);
      // The files are clean once the operator has done what the warning says.
      await runSql(postgres.url, /VACUUM FULL \S+ \S+/.exec(tombstone.warnings[0])[0]);
      await runSql(postgres.url, "CHECKPOINT");
    }
    expect(filesHolding(folder)).toEqual([]);
    if (redis) expect(await keysHolding(redis.url)).toEqual([]);
    for (const node of nodes) {
      const { cache, space } = node.environment();
      expect(cache.peek(space, `user:${ids.alice}`)?.aggregate.state?.name).toBeUndefined();
      expect((await everythingServed(node, ids)).filter((text) => text.includes(SECRET))).toEqual([]);
    }
    expect(await nearby()).toEqual([]);
    expect((await server.get(`/message/${ids.received}`)).body.data.text).toBe("hello");
    expect((await server.operate("GET", "/scheduled")).body.data.map(({ status }) => status)).toEqual([
      "fired",
      "canceled",
    ]);
    const sagas = (await server.operate("GET", "/sagas")).body.data;
    expect(sagas).toMatchObject([{ status: "failed" }]);
    expect((await server.operate("POST", `/sagas/${sagas[0].saga_id}/retry`)).status).toBe(409);
    expect((await server.operate("GET", "/deliveries")).body.data.map(({ key }) => key)).toEqual([`user:${ids.bob}`]);
  });
});

describe.each(stores)("erasure, on $name", ({ fresh }) => {
  test("markers keep their places and the old hashes, and the stream can be written and erased again", async () => {
    const options = await fresh();
    const server = await startServer(files, options);
    const key = `user/${ACTOR.id}`;
    await server.batch(
      `/${key}`,
      [1, 2].map((n) => ({ type: "renamed", data: { n } })),
    );
    const before = await eventsOf(server, key);
    const first = await erase(server, key);
    const markers = await eventsOf(server, key);
    let chain = "";
    expect(markers).toEqual(
      before.map(({ stream_id, key, type, data, metadata }) => {
        const original_hash = sha256(JSON.stringify({ key, type, data, metadata }));
        chain = sha256(chain + original_hash);
        return expect.objectContaining({
          stream_id,
          type: "_was_tombstoned",
          data: {
            original_hash,
            chain_hash: chain,
            original_type: type,
            tombstone_id: first.id,
            tombstoned_at: first.tombstoned_at,
          },
          metadata: { actor: { type: "system", id: "system" }, timestamp: Date.parse(first.tombstoned_at) / 1000 },
        });
      }),
    );

    expect((await server.write(`/${key}/renamed`, { name: "New" }, { previous_length: 2 })).status).toBe(201);
    expect((await server.get(`/${key}`)).body.data).toEqual({
      gone: true,
      name: "New",
      created_at: expect.any(Number),
      updated_at: expect.any(Number),
    });
    expect((await server.operate("POST", `/tombstones/${first.id}/execute`)).body.status).toBe("completed");
    expect((await server.get(`/${key}`)).body.data.name).toBe("New");
    expect((await erase(server, key)).affected_streams).toMatchObject([{ event_count: 1 }]);
    expect((await eventsOf(server, key)).slice(0, 2)).toEqual(markers);
    expect((await server.operate("GET", "/erasures")).body.data).toHaveLength(2);
    await server.stop();
    expect(await auditedEvents(options, server.loaded.instanceId)).toHaveLength(3);
  });

  test("the grace period is at least 72 hours, and can be cancelled or forced", async () => {
    const server = await startServer(files, await fresh());
    const key = `user/${ACTOR.id}`;
    const execute = (id, body) => server.operate("POST", `/tombstones/${id}/execute`, body);
    await server.write(`/${key}/renamed`, { name: "Alice" });
    expect((await request(server, key, { grace_period_days: "3" })).path).toBe("grace_period_days");
    expect((await request(server, "user/alice")).code).toBe("invalid_id");

    const about = { legal_basis: "Article 17", request_id: "r-1", requested_by: "support" };
    const first = await request(server, key, { ...about, grace_period_days: 1 });
    expect(first).toMatchObject({ ...about, status: "pending", key: `user:${ACTOR.id}` });
    expect(Date.parse(first.execute_after) - Date.parse(first.created_at)).toBe(72 * 3_600_000);
    expect(await request(server, key)).toMatchObject({ code: "already_exists", details: { id: first.id } });
    expect((await execute(first.id)).body.error).toMatch(/grace period/);
    expect((await server.operate("DELETE", `/tombstones/${first.id}`)).body.status).toBe("cancelled");
    expect((await execute(first.id, { force: true })).status).toBe(409);
    expect((await server.get(`/${key}`)).body.data.name).toBe("Alice");

    const second = await request(server, key, { grace_period_days: 5 });
    await server.operate("POST", "/clock", { advance: "4d" });
    expect((await execute(second.id)).status).toBe(409);
    await server.operate("POST", "/clock", { advance: "1d" });
    expect((await execute(second.id)).body).toMatchObject({ status: "completed", forced: false });
    expect((await server.operate("DELETE", `/tombstones/${second.id}`)).status).toBe(409);
    expect(server.logged.filter(({ message }) => /grace/.test(message))).toEqual([]);
    await erase(server, key);
    expect(server.logged.filter(({ message }) => /grace/.test(message))).toMatchObject([{ level: "warn" }]);
    expect((await server.operate("GET", "/tombstones?status=completed")).body.data).toHaveLength(2);
  });

  test("writers that never pause lose no event, and do not hold it up", async () => {
    const options = await fresh();
    const server = await startServer(files, options);
    const other = options.data ? server : await startServer(files, options);
    const key = `order/${randomUUID()}`;
    let written = 0;
    let isDone = false;
    const writers = Array.from({ length: 8 }, async (_, index) => {
      while (!isDone && written < 20_000) {
        expect((await (index % 4 ? server : other).write(`/${key}/placed`, {}, {})).status).toBe(201);
        written++;
      }
    });
    await eventually(() => expect(written).toBeGreaterThan(20));
    const { affected_streams } = await erase(server, key);
    isDone = true;
    await Promise.all(writers);
    await Promise.all([server.stop(), other.stop()]);
    const types = (await auditedEvents(options, server.loaded.instanceId)).map(({ type }) => type);
    const [{ event_count: count }] = affected_streams;
    expect(types).toEqual([...Array(count).fill("_was_tombstoned"), ...Array(written - count).fill("placed")]);
  });

  test("an execution that is cut off goes on after a restart, and spares what was written meanwhile", async () => {
    const options = await fresh();
    const server = await startServer(files, options);
    const messages = Array.from({ length: 50 }, () => `message/${randomUUID()}`).sort();
    await Promise.all(messages.map((key) => server.write(`/${key}/sent`, { text: SECRET })));
    const { space } = server.environment();
    const commit = space.commit;
    let rewrites = 0;
    space.commit = (each) =>
      each.appends[0]?.rewrites && ++rewrites > 20 ? Promise.reject(new Error("cut off")) : commit(each);
    const { id } = await request(server, `user/${ACTOR.id}`);
    server.operate("POST", `/tombstones/${id}/execute`, { force: true }).catch(() => {});
    await eventually(async () =>
      expect((await server.operate("GET", `/tombstones/${id}`)).body).toMatchObject({
        status: "executing",
        last_error: "Error: cut off",
      }),
    );
    await server.write(`/${messages[0]}/sent`, { text: "later" });
    await server.stop();

    const next = await startServer(files, options);
    await eventually(async () =>
      expect((await next.operate("GET", `/tombstones/${id}`)).body.affected_streams).toHaveLength(50),
    );
    expect((await next.operate("GET", "/export")).text).not.toContain(SECRET);
    expect((await next.get(`/${messages[0]}`)).body.data.text).toBe("later");
  });
});

test.skipIf(!hasRedis)("a Redis that forbids the rewrite of its files is named in the record", async () => {
  const { url } = await startRedis(["user default on nopass ~* &* +@all -bgrewriteaof"]);
  const server = await startServer(files, { redis: url });
  await server.write("/order/global/placed", {});
  expect(await erase(server, "order/global")).toMatchObject({
    status: "completed",
    warnings: [expect.stringMatching(/refused BGREWRITEAOF/)],
  });
});

test("an erasure goes ahead if the store failed before any node was told of it", async () => {
  const server = await startServer(specOf({ user: { events: { joined: event() } } }));
  await server.write("/user/global/joined", { name: SECRET });
  const { id } = (await server.operate("POST", "/tombstone/user/global", {})).body;
  const { registry, features } = server.parts;
  registry.amend = async () => {
    delete registry.amend;
    throw new ApiError("unavailable", "The store is away");
  };
  expect((await server.operate("POST", `/tombstones/${id}/execute?force=true`)).status).toBe(503);
  for (const chore of features.flatMap(({ chores = [] }) => chores)) await chore(server.parts);
  await eventually(async () =>
    expect((await server.operate("GET", `/tombstones/${id}`)).body.status).toBe("completed"),
  );
});

test("a misspelt rule is a compile error", () => {
  expect(diagnosed(specOf({ a: { events: {}, onTombstone: { actor: "cascde" } } }))).toMatchObject([
    { hint: 'Did you mean "cascade"?' },
  ]);
});

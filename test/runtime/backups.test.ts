import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { describe, expect, test, vi } from "vitest";
import { sweepRestores } from "../../runtime/features/backups/unfinished.js";
import { everything, everythingSpec, recordsOf, startWithBackups, succeeded } from "../harness/backups.js";
import { j17 } from "../harness/cli.js";
import { compiled, thingSpec } from "../harness/compiled.js";
import { scratch } from "../harness/scratch.js";
import { ADMIN, callerOf } from "../harness/server.js";
import { allStores, stores } from "../harness/stores.js";
import { till } from "../harness/wasm.js";

const other = await compiled(thingSpec({ counted: [] }));
const tills = [1, 2].map((factor) => till(scratch(), factor));
const NAME = 'Zoë \u2028 "Unmistakable" 🐘';
const move = (server, id, name) => succeeded(server.write(`/customer/${id}/moved`, { name, at: { lat: 1, lng: 2 } }));
const place = (server, id, headers) => server.write(`/order/${id}/was_placed`, { customer: "c1" }, {}, headers);
const exported = async (server) => (await server.operate("GET", "/export")).text;
const data = async (call) => (await succeeded(call)).data;

/** Each store restores the next one's backups. A backup is the same whichever store made it, so that covers any two. */
const pairs = allStores.map((from, at) => ({ from, to: allStores[(at + 1) % allStores.length] }));

describe.each(pairs)("from $from.name to $to.name", ({ from, to }) => {
  test("a backup at rest restores every event and record, and the pending work goes on", async () => {
    const source = await startWithBackups(await from.fresh());
    const projection = { for_each: "customer", sources: { customer: "$key" }, select: { name: "$.customer.name" } };
    const admin = await source.signIn();
    await succeeded(
      admin.call("POST", "/api/instances/default/projections", { name: "names", environment: "test", projection }),
    );
    await move(source, "c1", NAME);
    await source.ok("POST", "/inject", [{ key: "order:o0", type: "was_placed", data: {} }]);
    const first = await place(source, "o1", { "x-idempotency-key": "client-417" });
    await place(source, "o2");
    await source.ok("POST", "/checkpoints");
    const anchor = await source.ok("POST", "/root-anchors");
    await source.ok("POST", "/clock", { advance: "1h" });
    const backup = await source.ok("POST", "/backups", { name: "before the move" });

    const target = await startWithBackups({ ...(await to.fresh()), backupDir: source.backupDir }, other);
    expect((await target.ok("GET", "/backups")).data).toEqual([{ ...backup, ok: undefined }]);
    expect(await target.ok("POST", `/backups/${backup.id}/restore`)).toMatchObject({
      events: 8,
      spec_version: 2,
      erased: 0,
      warnings: [],
    });
    expect(await exported(target)).toBe(await exported(source));
    expect(await recordsOf(target.environment().space)).toEqual(await recordsOf(source.environment().space));
    expect(target.environment().clockOffsetMs).toBe(source.environment().clockOffsetMs);
    expect((await target.ok("GET", `/root-anchors/${anchor.id}/verify`)).valid).toBe(true);
    expect(await data(target.get("/_projections/names/c1"))).toEqual({ name: NAME });
    expect((await place(target, "o1", { "x-idempotency-key": "client-417" })).body).toEqual(first.body);

    await target.write("/order/o1/was_paid", {});
    await target.ok("POST", "/clock", { advance: "24h" });
    const states = await Promise.all(["o0", "o1", "o2"].map((id) => data(target.get(`/order/${id}`))));
    expect(states.map(({ bills, parcels, chases }) => [bills, parcels, chases].join())).toEqual([",,", "1,1,", "1,,1"]);
    expect((await target.operate("POST", `/backups/${backup.id}/restore`)).body.code).toBe("not_empty");
  });

  test("blobs keep their versions, and a spec's WASM runs from the restored one", async () => {
    const source = await startWithBackups(await from.fresh(), other);
    const admin = await source.signIn();
    for (const bytes of tills) await succeeded(source.uploadBlob("till.wasm", bytes));
    const spec = thingSpec({ counted: [], sold: { schema: { type: "object" }, handler: { wasm: "till.wasm" } } });
    await succeeded(admin.call("POST", "/api/instances/default/spec", { environment: "test", spec }));
    const sell = (server) => succeeded(server.write("/thing/global/sold", { price: 5, quantity: 1 }));
    await sell(source);
    const backup = await source.ok("POST", "/backups");

    const target = await startWithBackups({ ...(await to.fresh()), backupDir: source.backupDir }, other);
    await succeeded(target.uploadBlob("till.wasm", tills[0]));
    await target.ok("POST", `/backups/${backup.id}/restore`);
    await sell(target);
    expect((await data(target.get("/thing/global"))).total).toBe(20);
    expect(await target.ok("GET", "/blobs")).toEqual(await source.ok("GET", "/blobs"));
  });

  test("a backup under load has a prefix of the feed, and each effect of it happens once", async () => {
    const source = await startWithBackups(await from.fresh());
    await move(source, "c1", NAME);
    let placed = 0;
    let isDone = false;
    const writers = Array.from({ length: 4 }, async () => {
      while (!isDone && placed < 90) await succeeded(place(source, `o${placed++}`));
    });
    await vi.waitUntil(() => placed > 20, { interval: 1, timeout: 30_000 });
    const backup = await source.ok("POST", "/backups");
    isDone = true;
    await Promise.all(writers);

    const target = await startWithBackups({ ...(await to.fresh()), backupDir: source.backupDir });
    await target.ok("POST", `/backups/${backup.id}/restore`);
    await target.ok("POST", "/settle");
    const start = async (server) => (await exported(server)).split("\n").slice(0, backup.events);
    expect(await start(target)).toEqual(await start(source));
    const orders = await data(target.get("/order?resolve&limit=200"));
    expect(orders.map((order) => order.data.bills)).toEqual(orders.map(() => 1));
    const counts = [
      (await data(target.get("/till/global"))).orders,
      (await data(target.operate("GET", "/scheduled?status=pending"))).length,
      (await data(target.operate("GET", "/sagas"))).length,
      (await target.get("/_projections/receipts/export.csv")).text.split("Unmistakable").length - 1,
    ];
    expect(counts).toEqual(counts.map(() => orders.length));
  });

  test("an old backup brings no one back, even on a server that never saw the erasure", async () => {
    const source = await startWithBackups(await from.fresh());
    await move(source, "c1", NAME);
    await move(source, "c2", "Stays");
    await place(source, "o1");
    await source.ok("POST", "/settle");
    await source.ok("POST", "/checkpoints");
    const backup = await source.ok("POST", "/backups");
    await source.erase("customer:c1");
    await expect.poll(() => readdirSync(dirname(source.fileOf(backup.id))).join()).toContain("erasure-");

    const target = await startWithBackups({ ...(await to.fresh()), backupDir: source.backupDir });
    expect((await target.ok("POST", `/backups/${backup.id}/restore`)).erased).toBe(1);
    await target.ok("POST", "/settle");
    expect(await exported(target)).toBe(await exported(source));
    expect((await recordsOf(target.environment().space)).join()).not.toContain("Unmistakable");
    expect(await data(target.get("/_projections/receipts/o1"))).toMatchObject({ name: null });
    expect(await data(target.get("/customer/nearby?lat=1&lng=2&radius=9"))).toMatchObject([{ id: "c2" }]);
    expect(await target.ok("GET", "/audit/verify-chain/customer/c1")).toMatchObject({ valid: true, erased: 1 });
  });
});

/** Has `during` run once, when a space's method is first called. */
function interpose(server, method, isMeant, during) {
  const { store } = server.parts;
  const spaceOf = store.space.bind(store);
  let isDue = true;
  vi.spyOn(store, "space").mockImplementation((name) => {
    const space = spaceOf(name);
    async function late(...args) {
      const result = await space[method](...args);
      if (!isDue || !isMeant(name)) return result;
      isDue = false;
      await during(space);
      return result;
    }
    return new Proxy(space, { get: (_, key) => (key === method ? late : space[key]) });
  });
}

describe.each(stores)("on $name", ({ fresh }) => {
  test("a backup fails, and leaves no file, if the store has lost the spec's source", async () => {
    const server = await startWithBackups(await fresh(), other);
    const system = server.parts.store.space("system");
    const [{ key }] = await system.records("spec_sources", { limit: 1 });
    await system.commit({ appends: [], records: [{ collection: "spec_sources", key, value: null }] });

    expect((await server.operate("POST", "/backups", {})).status).toBe(500);
    expect(JSON.stringify(server.logged)).toContain("lost the source of the deployed spec");
    expect((await server.ok("GET", "/backups")).data).toEqual([]);
    const entries = readdirSync(server.backupDir, { recursive: true, withFileTypes: true });
    expect(entries.filter((entry) => entry.isFile())).toEqual([]);
  });

  test("a backup that an erasure runs into is taken again", async () => {
    const server = await startWithBackups(await fresh());
    await move(server, "c1", NAME);
    interpose(
      server,
      "feed",
      () => true,
      () => server.erase("customer:c1"),
    );
    const { id } = await server.ok("POST", "/backups");
    expect(gunzipSync(readFileSync(server.fileOf(id))).toString()).not.toContain("Unmistakable");
  });

  test("a write during a restore is kept, and the restore leaves nothing behind", async () => {
    const server = await startWithBackups(await fresh());
    await move(server, "c1", NAME);
    const { id } = await server.ok("POST", "/backups");
    await server.ok("POST", "/reset");
    let filled;
    interpose(
      server,
      "commit",
      (name) => /\.\d{9,}$/.test(name),
      async (space) => {
        filled = space;
        await move(server, "c2", "Early");
      },
    );
    expect((await server.operate("POST", `/backups/${id}/restore`)).body.code).toBe("not_empty");
    expect(await data(server.get("/customer"))).toEqual(["c2"]);
    expect([await filled.position(), await recordsOf(filled)]).toEqual([0, []]);
  });
});

describe("on one server", async () => {
  const server = await startWithBackups();
  await move(server, "c1", NAME);
  const backup = await server.ok("POST", "/backups");
  const bytes = readFileSync(server.fileOf(backup.id));
  const text = gunzipSync(bytes).toString();
  const admin = await server.signIn();
  const restore = (site, body) => server.at(site, "POST", `/backups/${backup.id}/restore`, body);

  /** With a checksum that fits. */
  function resealed(change) {
    const body = change(text.slice(0, text.lastIndexOf('["end"')));
    return gzipSync(`${body}${JSON.stringify(["end", createHash("sha256").update(body).digest("hex")])}\n`);
  }

  test.each([
    ["a flipped bit", Buffer.from(bytes).fill(bytes[900] ^ 1, 900, 901), /damaged/],
    ["a short file", bytes.subarray(0, -20), /cut short/],
    ["an empty file", Buffer.alloc(0), /cut short/],
    ["a file that was unpacked", Buffer.from(text), /gzip/],
    ["an export", gzipSync('{"key":"customer:c1"}\n'), /does not start as/],
    ["a changed event", gzipSync(text.replace("Unmistakable", "Mistaken")), /checksum does not match/],
    ["a dropped line", gzipSync(text.replace(/^\["event"[^\n]*\n/m, "")), /checksum does not match/],
    ["no checksum", gzipSync(text.replace(/^\["end".*\n/m, "")), /cut short/],
    ["two backups in one", Buffer.concat([bytes, bytes]), /goes on after/],
    ["a line of no kind", resealed((body) => `${body}["event",1]\n`), /no record and no event/],
    ["a path for an id", resealed((body) => body.replace(backup.id, "../../x")), /header/],
    ["a newer format", resealed((body) => body.replace('"j17_backup":1', '"j17_backup":2')), /Upgrade j17/],
  ])("%s is refused before anything is written", async (_, damaged, message) => {
    const spaces = vi.spyOn(server.parts.store, "space");
    writeFileSync(server.fileOf(backup.id), damaged);
    expect((await restore("default/prod", { from_environment: "test" })).body.error).toMatch(message);
    writeFileSync(server.fileOf(backup.id), bytes);
    expect(new Set(spaces.mock.calls.flat())).toEqual(new Set(["system"]));
    spaces.mockRestore();
    expect((await server.at("default/prod", "POST", "/backups/upload", damaged)).body.error).toMatch(message);
    expect(readdirSync(join(server.backupDir, "default/prod"))).toEqual([]);
  });

  test("a backup has no code, and none that is put in one is run", async () => {
    const kept = /^\["record","saga_modules",.*$/m;
    const [kind, collection, key, value] = JSON.parse(kept.exec(text)[0]);
    expect(JSON.parse(value).modules.sagas).toHaveProperty("fulfilment");
    const line = JSON.stringify([kind, collection, key, everything.get("module.mjs"), null]);
    writeFileSync(
      server.fileOf(backup.id),
      resealed((body) => body.replace(kept, () => line)),
    );
    const { body } = await restore("default/prod", { from_environment: "test" });
    writeFileSync(server.fileOf(backup.id), bytes);
    expect(body.code).toBe("invalid_spec");
  });

  test("a saga goes on under the definition that it began with", async () => {
    const source = await startWithBackups();
    await place(source, "o1");
    await source.ok("POST", "/settle");
    await source.load(
      JSON.parse(JSON.stringify(everythingSpec).replace('"event_type":"was_shipped"', '"event_type":"was_billed"')),
    );
    const { id } = await source.ok("POST", "/backups");
    const target = await startWithBackups({ backupDir: source.backupDir }, other);
    await target.ok("POST", `/backups/${id}/restore`);
    await target.write("/order/o1/was_paid", {});
    await target.ok("POST", "/settle");
    expect(await data(target.get("/order/o1"))).toMatchObject({ bills: 1, parcels: 1 });
  });

  test("a backup that no restore would accept is not reported as taken", async () => {
    const source = await startWithBackups();
    const entry = { collection: "erasures", key: `${source.loaded.instanceId}/test/unreadable`, value: "{}" };
    await source.parts.store.space("system").commit({ appends: [], records: [entry] });
    expect((await source.operate("POST", "/backups")).body.code).toBe("backup_damaged");
    expect(readdirSync(join(source.backupDir, "default/test"))).toEqual([]);
  });

  test("an id names nothing outside the folder", async () => {
    for (const [method, path] of [
      ["GET", "/download"],
      ["POST", "/restore"],
      ["DELETE", ""],
    ])
      expect(
        (
          await server.at(
            "default/prod",
            method,
            `/backups/${encodeURIComponent(`x/../../test/backup-${backup.id}`)}${path}`,
          )
        ).status,
      ).toBe(404);
  });

  test("an instance's admin reaches no other instance's backups or ledger", async () => {
    const { id } = await succeeded(admin.call("POST", "/api/instances", { name: "tenant" }));
    const user = { email: "tenant@example.com", password: ADMIN.password };
    await server.parts.users.create({ email: user.email, role: "instance_admin", instance_id: id }, user.password);
    const tenant = await server.signIn(user);
    const post = (path, body) => tenant.call("POST", `/api/instances/tenant/ops/test/backups/${path}`, body);
    expect((await post(`${backup.id}/restore`, { from_instance: "default" })).status).toBe(403);
    await succeeded(post("upload", bytes));
    expect((await post(`${backup.id}/restore`, {})).status).toBe(403);
  });

  test("without a compiler, only a backup of the deployed spec restores", async () => {
    const bare = await startWithBackups({ compiler: undefined, backupDir: server.backupDir }, other);
    expect((await bare.operate("POST", `/backups/${backup.id}/restore`)).body.code).toBe("invalid_spec");
    await bare.load(everything);
    expect((await bare.ok("POST", `/backups/${backup.id}/restore`)).events).toBe(1);
  });

  test("what a dead node's restore left is deleted, and a live one's is not", async () => {
    const { store } = server.parts;
    const value = JSON.stringify({ instance_id: server.loaded.instanceId, environment: "prod" });
    const records = [
      ...["dead", "live"].map((key) => ({ collection: "restores", key, value })),
      { collection: "restores_alive", key: "live", value: "live", ttlMs: 60_000 },
    ];
    await store.space("system").commit({ appends: [], records });
    for (const name of ["dead", "live"]) await store.space(name).commit({ appends: [], records: [records[0]] });
    await sweepRestores(server.parts);
    expect([await recordsOf(store.space("dead")), (await recordsOf(store.space("live"))).length]).toEqual([[], 1]);
  });

  test("the commands move an environment to a server that has no spec for it, with the ledger", async () => {
    const cwd = scratch();
    async function commandsOf({ url, call }) {
      const env = { J17_URL: url, J17_TOKEN: (await call("POST", "/api/login", ADMIN)).body.token };
      return (args) => j17(["backup", ...args.split(" ")], { cwd, env });
    }
    const next = await startWithBackups({}, other);
    const here = await commandsOf(server);
    const there = await commandsOf(next);
    const [, id] = /^Took backup (\S+), of 1 event and \d+ records\n$/.exec(
      (await here("create --env test --name nightly")).stdout,
    );
    expect((await here("list --env test")).stdout).toMatch(
      new RegExp(`^ID.*\n${id} +1 +\\d+ +none +nightly\n${backup.id}`),
    );
    await here(`download ${id} --env test --out moved.gz`);
    await server.erase("customer:c1");
    writeFileSync(join(cwd, "ledger.json"), (await server.operate("GET", "/erasures")).text);

    expect((await there("restore moved.gz --erasures ledger.json")).stdout).toMatch(
      /^Restored 1 event .* \(prod\)\nErased 1 aggregate/,
    );
    const key = await (await next.runtime.load({ environment: "prod" })).createKey();
    expect((await succeeded(callerOf(next.url, key).get("/customer/c1/events"))).events).toMatchObject([
      { type: "_was_tombstoned" },
    ]);
    expect((await here(`restore ${id} --env staging --from-env test`)).stdout).toContain("Erased 1 aggregate");

    expect(await there("restore ledger.json --env staging")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("gzip"),
    });
    expect((await there("restore missing.gz")).stderr).toContain("it does not exist");
    expect((await here(`delete ${id} --env test`)).status).toBe(0);
    expect((await server.operate("DELETE", `/backups/${id}`)).status).toBe(404);
  });
});

test("a restore warns when a file from another server comes without an erasure ledger, and only then", async () => {
  const [source, target] = [await startWithBackups({}, other), await startWithBackups({}, other)];
  await succeeded(source.write("/thing/global/counted", {}));
  const { id } = await source.ok("POST", "/backups");
  async function warnings(server, site, body) {
    await succeeded(server.at(site, "POST", "/backups/upload", new Blob([readFileSync(source.fileOf(id))]).stream()));
    return (await succeeded(server.at(site, "POST", `/backups/${id}/restore`, body))).warnings;
  }
  expect(await warnings(target, "default/prod")).toEqual([expect.stringContaining("no erasure ledger came with it")]);
  expect(await warnings(target, "default/staging", { erasures: [] })).toEqual([]);
  expect(await warnings(source, "default/staging")).toEqual([]);
});

test("a sweep that cannot read the store does not claim that a restore is unfinished", async () => {
  const log = { warn: vi.fn() };
  await sweepRestores({ log, store: { space: () => ({ records: () => Promise.reject(new Error("away")) }) } });
  expect(log.warn.mock.calls).toEqual([[{}, expect.stringMatching(/^A routine cleanup could not read.*away/)]]);
});

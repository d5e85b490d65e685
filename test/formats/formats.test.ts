/** Data that earlier versions stored. If a test here fails, users' data no longer opens: mend the code, and not the fixture. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { afterAll, describe, expect, test, vi } from "vitest";
import { BACKUP_FORMAT } from "../../runtime/features/backups/format.js";
import { STORE_FORMAT } from "../../runtime/store/store.js";
import { openStore } from "../harness/audit.js";
import { startWithBackups, succeeded } from "../harness/backups.js";
import { hasPostgres, newDatabase } from "../harness/postgres.js";
import { eventually, hasRedis, startRedis } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { ADMIN, callerOf, NOTHING } from "../harness/server.js";
import { stores } from "../harness/stores.js";
import { answersTo, countRecords, FORMATS, INSTANCE, loadDump, MADE_AT, runCommands } from "./fixture.js";

vi.setSystemTime(MADE_AT);
afterAll(() => vi.useRealTimers());

const formats = readdirSync(FORMATS).filter((name) => name.startsWith("store-"));
const data = async (call) => (await succeeded(call)).data;

/** Later versions may add fields. */
async function expectAnswers(admin, expected) {
  expect(await answersTo(admin, Object.keys(expected))).toMatchObject(expected);
}

async function expectWorkToGoOn(server) {
  const again = await server.write("/order/o1/was_placed", { customer: "c1" }, {}, { "x-idempotency-key": "once" });
  expect(again.headers.get("x-idempotency-replayed")).toBe("true");
  await succeeded(server.write("/order/o1/was_paid", {}));
  await succeeded(server.write("/till/global/sold", { price: 1, quantity: 3 }));
  await server.ok("POST", "/clock", { advance: "24h" });
  const paid = await data(server.get("/order/o1"));
  const unpaid = await data(server.get("/order/o2"));
  expect([paid.parcels, paid.chases, unpaid.parcels, unpaid.chases]).toEqual([1, undefined, undefined, 1]);
  expect(await data(server.get("/till/global"))).toMatchObject({ total: 13 });
  expect(await data(server.get("/_projections/receipts/o1"))).toMatchObject({ paid: true });
  const [checkpoint] = await data(server.operate("GET", "/checkpoints"));
  await server.ok("POST", `/checkpoints/${checkpoint.id}/restore`);
  const { id } = await server.ok("POST", "/root-anchors");
  expect(await server.ok("GET", `/root-anchors/${id}/verify`)).toMatchObject({ valid: true });
}

async function expectErasureToEnd(admin) {
  await eventually(async () =>
    expect(await data(admin.get(`${INSTANCE}/ops/staging/tombstones`))).toMatchObject([
      { status: "completed", affected_streams: [{ key: "customer:c1", event_count: 1 }] },
    ]),
  );
  await succeeded(admin.call("POST", `${INSTANCE}/ops/staging/settle`));
  const { text } = await admin.get(`${INSTANCE}/data/staging/_projections/receipts/export.csv`);
  expect(text).toContain("# rows=51 stale=0 failed=0");
  expect(text).not.toContain("Erased");
}

test("the present format has its fixtures", () => {
  expect(formats).toContain(`store-${STORE_FORMAT}-backup-${BACKUP_FORMAT}`);
});

describe.each(formats)("%s", { timeout: 180_000 }, (format) => {
  const read = (name) => readFileSync(join(FORMATS, format, name));
  const unpack = {
    sqlite: async () => ({ data: scratch({ "j17.sqlite": gunzipSync(read("j17.sqlite.gz")) }) }),
    async redis() {
      const { url } = await startRedis();
      await runCommands(url, gunzipSync(read("redis.jsonl.gz")).toString());
      return { redis: url };
    },
    async postgres() {
      const { url } = await newDatabase();
      await loadDump(url, gunzipSync(read("postgres.sql.gz")));
      return { postgres: url };
    },
  };

  test.each(["sqlite", hasRedis && "redis", hasPostgres && "postgres"].filter(Boolean))(
    "the data in %s opens whole, and its work goes on",
    async (name) => {
      const options = await unpack[name]();
      const expected = JSON.parse(read(`${name}.json`));
      const store = await openStore(options);
      const records = await countRecords(store, expected.spaces).finally(() => store.close());
      expect(records).toEqual(expected.records);

      // Without a compiler, the stored modules themselves must run.
      const server = await startWithBackups({ ...options, admin: undefined, compiler: undefined }, NOTHING);
      const admin = await server.signIn();
      await expectErasureToEnd(admin);
      await expectAnswers(admin, { ...expected.server, ...expected.environment });
      const { reader, revoked, code } = expected.secrets;
      const statusWith = async (key) => (await callerOf(server.url, key).get("/order/o1")).status;
      expect([await statusWith(reader), await statusWith(revoked)]).toEqual([200, 401]);
      await succeeded(server.call("POST", "/api/login", { code }));
      await succeeded(server.call("POST", "/api/login", { ...ADMIN, email: "tenant@example.com" }));
      await expectWorkToGoOn(server);
    },
  );

  test.each(stores)("the backups restore whole on $name, and their work goes on", async ({ fresh }) => {
    const server = await startWithBackups(await fresh(), NOTHING);
    const admin = await server.signIn();
    for (const environment of ["test", "staging"]) {
      const post = (path, body) => succeeded(server.at(`default/${environment}`, "POST", `/backups/${path}`, body));
      await post(`${(await post("upload", read(`backup-of-${environment}.jsonl.gz`))).id}/restore`);
    }
    await expectErasureToEnd(admin);
    await expectAnswers(admin, JSON.parse(read("sqlite.json")).environment);
    await expectWorkToGoOn(server);
  });
});

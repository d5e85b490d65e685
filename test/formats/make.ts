/** `npm run fixtures` writes the fixtures of the present format. It leaves those that exist alone: they stand for users' data. */

import { copyFileSync, cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { BACKUP_FORMAT } from "../../runtime/features/backups/format.js";
import { STORE_FORMAT } from "../../runtime/store/store.js";
import { openStore } from "../harness/audit.js";
import { startWithBackups, succeeded } from "../harness/backups.js";
import { newDatabase } from "../harness/postgres.js";
import { startRedis } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { answersTo, commandsOf, countRecords, dumpOf, FORMATS, MADE_AT } from "./fixture.js";
import { liveHistory } from "./history.js";

const CENTURIES_MS = 500 * 365 * 86_400_000;
const target = join(FORMATS, `store-${STORE_FORMAT}-backup-${BACKUP_FORMAT}`);

/** The stores expire records by the real clock. Leases are left to end. */
async function prolongLifetimes(space) {
  const cut = await space.cut();
  const records = [];
  for await (const page of cut.records())
    records.push(...page.filter((each) => each.ttlMs && each.collection !== "leases"));
  await cut.release();
  await space.commit({ appends: [], records: records.map((record) => ({ ...record, ttlMs: CENTURIES_MS })) });
}

async function make(folder, name, options) {
  const server = await startWithBackups(options);
  const admin = await server.signIn();
  const { secrets, environmentPaths, serverPaths } = await liveHistory(server, admin);
  const spaces = ["system", ...server.parts.registry.environments.map(({ space }) => space.name)];
  for (const space of spaces) await prolongLifetimes(server.parts.store.space(space));
  const environment = await answersTo(admin, environmentPaths);
  const ofServer = await answersTo(admin, serverPaths);
  for (const each of options.data ? ["test", "staging"] : []) {
    const { id } = await succeeded(server.at(`default/${each}`, "POST", "/backups"));
    const file = join(server.backupDir, "default", each, `backup-${id}.jsonl.gz`);
    copyFileSync(file, join(folder, `backup-of-${each}.jsonl.gz`));
  }
  await server.stop();

  const store = await openStore(options);
  const records = await countRecords(store, spaces);
  await store.close();
  const expected = { secrets, spaces, records, environment, server: ofServer };
  writeFileSync(join(folder, `${name}.json`), `${JSON.stringify(expected, null, 1)}\n`);
}

/** Each makes the files of one store. SQLite's include the backups. */
const makers = {
  async sqlite(folder) {
    const data = scratch();
    await make(folder, "sqlite", { data });
    expect(existsSync(join(data, "j17.sqlite-wal"))).toBe(false);
    writeFileSync(join(folder, "j17.sqlite.gz"), gzipSync(readFileSync(join(data, "j17.sqlite"))));
  },
  async redis(folder) {
    const { url } = await startRedis();
    await make(folder, "redis", { redis: url });
    writeFileSync(join(folder, "redis.jsonl.gz"), gzipSync(await commandsOf(url)));
  },
  async postgres(folder) {
    const { url } = await newDatabase();
    await make(folder, "postgres", { postgres: url });
    writeFileSync(join(folder, "postgres.sql.gz"), gzipSync(await dumpOf(url)));
  },
};

test("the fixtures of the present format are made", { timeout: 600_000 }, async () => {
  const missing = Object.keys(makers).filter((name) => !existsSync(join(target, `${name}.json`)));
  expect(missing, `${target} is complete already`).not.toEqual([]);
  vi.setSystemTime(MADE_AT);
  const folder = scratch();
  for (const name of missing) await makers[name](folder);
  cpSync(folder, target, { recursive: true, force: false, errorOnExist: true });
});

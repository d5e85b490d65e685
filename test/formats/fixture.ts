/** What the maker of the fixtures and their test both know. */

import { join } from "node:path";
import { Redis } from "ioredis";
import { expect } from "vitest";
import { succeeded } from "../harness/backups.js";
import { launch } from "../harness/cli.js";
import { program } from "../harness/postgres-server.js";
import { projectRoot } from "../harness/scratch.js";

/** Both run with `Date` stopped here, so nothing is due that was not due then. It is in every machine's past. */
export const MADE_AT = Date.parse("2024-03-01T12:00:00Z");

export const FORMATS = join(projectRoot, "test/formats");
export const INSTANCE = "/api/instances/default";

/** From each path to what an admin gets there. */
export async function answersTo(admin, paths) {
  const answers = {};
  for (const path of paths) {
    const call = admin.get(path);
    answers[path] = (await succeeded(call)) ?? (await call).text;
  }
  return answers;
}

/** How many records each collection has in these spaces. */
export async function countRecords(store, spaces) {
  const counts = new Map();
  for (const name of spaces) {
    const cut = await store.space(name).cut();
    for await (const page of cut.records())
      for (const { collection } of page) counts.set(collection, (counts.get(collection) ?? 0) + 1);
    await cut.release();
  }
  return Object.fromEntries([...counts].sort(([a], [b]) => (a < b ? -1 : 1)));
}

const COPIERS = {
  string: async (redis, key) => [["SET", key, await redis.get(key)]],
  hash: async (redis, key) => [["HSET", key, ...Object.entries(await redis.hgetall(key)).flat()]],
  zset: async (redis, key) =>
    Promise.all(
      (await redis.zrange(key, 0, -1)).map(async (each) => ["ZADD", key, await redis.zscore(key, each), each]),
    ),
  stream: async (redis, key) => (await redis.xrange(key, "-", "+")).map(([id, fields]) => ["XADD", key, id, ...fields]),
};

/** A Redis's data as commands, one on each line. Unlike a dump file, they load into any version of Redis or Valkey. */
export async function commandsOf(url) {
  const redis = new Redis(url);
  const commands = [];
  for (const key of (await redis.keys("*")).sort()) {
    const type = await redis.type(key);
    const ttlMs = await redis.pttl(key);
    commands.push(...(await COPIERS[type](redis, key)), ...(ttlMs > 0 ? [["PEXPIRE", key, ttlMs]] : []));
  }
  redis.disconnect();
  return commands.map((command) => JSON.stringify(command)).join("\n");
}

export async function runCommands(url, text) {
  const redis = new Redis(url);
  await Promise.all(text.split("\n").map((line) => redis.call(...JSON.parse(line))));
  redis.disconnect();
}

async function runClient(name, args, input) {
  const { status, stdout, stderr } = await launch(program(name), args, { input }).ended;
  expect(status, stderr).toBe(0);
  return stdout;
}

/** A PostgreSQL database as plain SQL, which loads into later versions too. Only recent clients know the lines left out. */
export const dumpOf = async (url) =>
  (await runClient("pg_dump", ["--no-owner", url])).replaceAll(/^\\(un)?restrict .*\n/gm, "");

export const loadDump = (url, text) => runClient("psql", ["--no-psqlrc", "--set=ON_ERROR_STOP=1", url], text);

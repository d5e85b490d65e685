import { randomUUID } from "node:crypto";
import { freshPostgres, hasPostgres } from "./postgres.js";
import { hasRedis, startRedis } from "./redis.js";
import { scratch } from "./scratch.js";

let shared;

/** Runtime options for an empty store: a new key prefix on the Redis that the test file shares. */
export async function freshRedis() {
  shared ??= startRedis();
  return { redis: (await shared).url, redisPrefix: randomUUID() };
}

/** Each kind of store, with a function that returns the runtime options for a new, empty one. */
export const allStores = [
  { name: "SQLite", fresh: async () => ({ data: scratch() }) },
  ...(hasRedis ? [{ name: "Redis", fresh: freshRedis }] : []),
  ...(hasPostgres ? [{ name: "PostgreSQL", fresh: freshPostgres }] : []),
];

/** For most suites. To the layers above it PostgreSQL behaves as Redis does, so they repeat on it only under J17_TEST_ALL. */
export const stores = allStores.filter(({ name }) => name !== "PostgreSQL" || process.env.J17_TEST_ALL === "1");

/** Those of `stores` that several nodes can share. */
export const sharedStores = stores.filter(({ name }) => name !== "SQLite");

/** The flags of `j17 serve` for such options. */
export function flagsOf({ data, redis, redisPrefix = "j17", postgres, postgresSchema = "j17" }) {
  if (postgres) return ["--postgres", postgres, "--postgres-schema", postgresSchema];
  return data ? ["--data", data] : ["--redis", redis, "--redis-prefix", redisPrefix];
}

import { randomUUID } from "node:crypto";
import { hasRedis, startRedis } from "./redis.js";
import { scratch } from "./scratch.js";

let shared;

/** A new, empty part of one Redis that a test file shares. */
export async function freshRedis() {
  shared ??= startRedis();
  return { redis: (await shared).url, redisPrefix: randomUUID() };
}

/** Each kind of store, with a function that gives the runtime options for a new, empty one. */
export const stores = [
  { name: "SQLite", fresh: async () => ({ data: scratch() }) },
  ...(hasRedis ? [{ name: "Redis", fresh: freshRedis }] : []),
];

/** The flags of `j17 serve` for such options. */
export const flagsOf = ({ data, redis, redisPrefix = "j17" }) =>
  data ? ["--data", data] : ["--redis", redis, "--redis-prefix", redisPrefix];

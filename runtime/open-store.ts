import { SetupError } from "./base/errors.js";
import type { Logger } from "./base/log.js";
import type { RuntimeOptions } from "./public-types.js";
import type { Store } from "./store/store.js";

export const DEFAULT_DATA = ".j17";

/** Each store is imported only when it is chosen, so that no other's driver is loaded. */
export async function openStore(options: RuntimeOptions, log: Logger): Promise<Store> {
  const { data = DEFAULT_DATA, redis, redisPrefix, waitReplicas } = options;
  const { postgres, postgresSchema, postgresConnections } = options;
  if (postgres !== undefined) {
    if (redis !== undefined) throw new SetupError("Both PostgreSQL and Redis are given. Choose one store.");
    if (waitReplicas)
      throw new SetupError("Waiting for replicas is an option of Redis. On PostgreSQL, set synchronous_standby_names.");
    const { PostgresStore } = await import("./store/postgres/store.js");
    return PostgresStore.open({ url: postgres, schema: postgresSchema, connections: postgresConnections, log });
  }
  // Otherwise a forgotten URL would start an empty history in a local folder.
  if (postgresSchema !== undefined || postgresConnections !== undefined)
    throw new SetupError("An option of PostgreSQL is given, but no PostgreSQL URL.");
  if (redis !== undefined) {
    const { RedisStore } = await import("./store/redis/store.js");
    return RedisStore.open({ url: redis, prefix: redisPrefix, replicas: waitReplicas, log });
  }
  const { SqliteStore } = await import("./store/sqlite/store.js");
  return new SqliteStore(data, log);
}

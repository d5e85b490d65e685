/**
 * The databases that two nodes can share. `start` gives a primary, and `detach` a copy of it that has everything from
 * before the call of `onCaughtUp`, gets nothing more, and takes writes.
 */
import { Redis } from "ioredis";
import { caughtUp, promote, startPostgres, startPostgresProxy } from "../harness/postgres.js";
import { eventually, startProxy, startRedis } from "../harness/redis.js";

/** With many simulations side by side, another one may take the free port first. */
const twice = (start) => start().catch(start);

/** A failover is what loses data here, so Redis needs no files. */
const IN_MEMORY = ["appendonly no", "repl-diskless-load swapdb"];

async function startRedisServer(config = []) {
  const redis = await twice(() => startRedis([...IN_MEMORY, ...config]));
  const client = new Redis(redis.url);
  async function stop() {
    client.disconnect();
    await redis.kill();
  }
  return { port: redis.port, client, stop };
}

async function startPostgresServer(standbyOf) {
  const { port, url, remove } = await twice(() => startPostgres({ standbyOf }));
  return { port, url, stop: remove };
}

export const DATABASES = {
  Redis: {
    option: "redis",
    start: () => startRedisServer(),
    startProxy: (server) => startProxy(server, { keepsCommands: false }),
    async detach(primary, onCaughtUp) {
      const replica = await startRedisServer([`replicaof 127.0.0.1 ${primary.port}`]);
      async function catchUp(mark) {
        await primary.client.set("mark", mark);
        await eventually(async () => {
          if ((await replica.client.get("mark")) !== mark) throw new Error("The replica has not caught up");
        });
      }
      await catchUp("first");
      onCaughtUp();
      await catchUp("last");
      await replica.client.replicaof("no", "one");
      return replica;
    },
  },
  PostgreSQL: {
    option: "postgres",
    start: () => startPostgresServer(),
    startProxy: startPostgresProxy,
    async detach(primary, onCaughtUp) {
      const standby = await startPostgresServer(primary);
      await caughtUp(standby, primary);
      onCaughtUp();
      await caughtUp(standby, primary);
      await promote(standby);
      return standby;
    },
  },
};

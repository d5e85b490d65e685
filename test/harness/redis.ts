import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, vi } from "vitest";
import { launch } from "./cli.js";
import { startFaultProxy } from "./proxy.js";
import { scratch } from "./scratch.js";

/** Whether a program is installed. Where it is not, its suites are skipped, or under J17_TEST_ALL they fail. */
export function isInstalled(program, versionFlag = "--version", debianPackage = program) {
  if (!spawnSync(program, [versionFlag]).error) return true;
  const message = `${program} is not installed. On Debian: apt-get install ${debianPackage}`;
  if (process.env.J17_TEST_ALL === "1") throw new Error(message);
  console.warn(`Some tests are skipped: ${message}`);
  return false;
}

export const hasRedis = isInstalled("redis-server");

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export const eventually = (check, timeout = 60_000) => vi.waitFor(check, { timeout, interval: 50 });

/** A Redis on a loopback port, which syncs every write unless `config` says otherwise. */
export async function startRedis(config = [], { port, isSentinel = false } = {}) {
  port ??= await freePort();
  const durable = isSentinel ? [] : ["appendonly yes", "appendfsync always", 'save ""', "repl-diskless-sync-delay 0"];
  const folder = scratch({ "redis.conf": [`port ${port}`, "bind 127.0.0.1", ...durable, ...config, ""].join("\n") });
  const redis = {
    port,
    folder,
    url: `redis://127.0.0.1:${port}`,
    async start() {
      redis.process = launch("redis-server", [join(folder, "redis.conf"), ...(isSentinel ? ["--sentinel"] : [])], {
        cwd: folder,
      });
      await redis.process.printed(/Ready to accept|Sentinel ID/);
    },
    kill: () => redis.process.stop("SIGKILL"),
    call: async (...args) => (await launch("redis-cli", ["-p", port, ...args].map(String)).ended).stdout.trim(),
  };
  await redis.start();
  return redis;
}

/** A replica that has caught up. */
export async function startReplica(primary, config = []) {
  const replica = await startRedis([`replicaof 127.0.0.1 ${primary.port}`, ...config]);
  await eventually(async () => expect(await replica.call("info", "replication")).toContain("master_link_status:up"));
  // The primary sends further writes only once it has had an acknowledgement.
  await primary.call("set", "replicated", replica.port);
  await eventually(async () => expect(await replica.call("get", "replicated")).toBe(String(replica.port)));
  return replica;
}

export async function startCluster() {
  const nodes = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383],
  ]) {
    const bus = await freePort();
    const node = await startRedis(["cluster-enabled yes", `cluster-port ${bus}`]);
    await node.call("cluster", "addslotsrange", first, last);
    for (const other of nodes) await other.call("cluster", "meet", "127.0.0.1", node.port, bus);
    nodes.push(node);
  }
  for (const node of nodes)
    await eventually(
      async () =>
        (await node.call("cluster", "info")).includes("cluster_state:ok") ||
        Promise.reject(new Error("no cluster yet")),
    );
  return { nodes, url: `redis+cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`).join(",")}` };
}

const WIRE = {
  isCommit: (bytes) => bytes.includes(":sender:"),
  isVerdict: (bytes) => /^\$\d+\r\n\d+ [01]+\r\n/m.test(bytes),
  urlAt: (port) => `redis://127.0.0.1:${port}`,
};

/** A proxy that injects faults between a runtime and this Redis: see `startFaultProxy`. */
export const startProxy = (redis, options) => startFaultProxy(redis, WIRE, options);

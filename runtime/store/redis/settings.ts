/** What a Redis is set to, as far as it lets us see. */
import type { Redis } from "ioredis";

export type Settings = ReadonlyMap<string, string>;

export async function settingsOf(redis: Redis): Promise<Settings> {
  // Hosted services often forbid CONFIG, and an ACL may forbid INFO.
  const info = await redis.info().catch(() => "");
  const settings = new Map(
    Array.from(info.matchAll(/^(\w+):(.*?)\r?$/gm), ([, name = "", value = ""]) => [name, value]),
  );
  for (const name of ["appendfsync", "no-appendfsync-on-rewrite"]) {
    const [, value] = ((await redis.config("GET", name).catch(() => [])) ?? []) as string[];
    if (value) settings.set(name, value);
  }
  return settings;
}

/**
 * Whether the server is one of several members of a cluster. A member learns its own address from the others, so one
 * that is alone announces none, and a cluster client cannot find it.
 */
export async function hasPeers(redis: Redis): Promise<boolean> {
  // A plain server refuses the command.
  const info = await redis.cluster("INFO").catch(() => "");
  return Number(/cluster_known_nodes:(\d+)/.exec(info)?.[1]) > 1;
}

/** The ways in which a Redis with these settings could lose a write that was acknowledged. */
export function risksOf(settings: Settings, replicas: number): string[] {
  if (!settings.has("aof_enabled"))
    return ["does not answer INFO, so its durability cannot be checked, and a failover may go unnoticed"];
  const policy = settings.get("maxmemory_policy");
  const appendfsync = settings.get("appendfsync");
  const risks: string[] = [];
  if (settings.get("aof_enabled") !== "1")
    risks.push("has no append-only file, so a restart loses events. Set appendonly yes");
  else if (appendfsync === undefined) {
    risks.push(
      "does not let j17 read appendfsync. Unless that is set to always, a power cut may lose the latest events. To have it checked, add +config|get to the user's ACL",
    );
  } else if (appendfsync !== "always")
    risks.push(`has appendfsync ${appendfsync}, so a power cut may lose the latest events. Set appendfsync always`);
  if (settings.get("aof_enabled") === "1" && settings.get("no-appendfsync-on-rewrite") === "yes") {
    risks.push(
      "has no-appendfsync-on-rewrite yes, so a power cut during a snapshot or a rewrite may lose events. Set it to no",
    );
  }
  if (policy !== "noeviction") {
    risks.push(
      `has maxmemory-policy ${policy}, so it may evict ${policy?.startsWith("volatile") ? "idempotency keys" : "events"}. Set it to noeviction`,
    );
  }
  if (replicas === 0 && Number(settings.get("connected_slaves")) > 0) {
    risks.push("has replicas that are not waited for, so a failover may lose the latest events. Pass --wait-replicas");
  }
  return risks;
}

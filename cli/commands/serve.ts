import { resolve } from "node:path";
import type { Command } from "commander";
import type { LoadOptions, RuntimeOptions } from "../../runtime/index.js";
import { adminOptions } from "../admin-options.js";
import { addContainerOptions, type ContainerFlags, containerOptions } from "../container-options.js";
import { Failure } from "../failure.js";
import { addLimitOptions, type LimitFlags } from "../limit-options.js";
import { addListenOptions, environmentOption, integer, type ListenFlags, option, parseRateLimit } from "../options.js";

interface Flags
  extends ListenFlags,
    ContainerFlags,
    LimitFlags,
    Pick<
      RuntimeOptions,
      | "backupDir"
      | "domain"
      | "rateLimit"
      | "trustProxy"
      | "postgres"
      | "postgresSchema"
      | "postgresConnections"
      | "redis"
      | "redisPrefix"
      | "waitReplicas"
      | "allowPrivateWebhooks"
    > {
  readonly env: LoadOptions["environment"];
  readonly force?: boolean;
  readonly cacheMb: number;
}

export function addServe(program: Command): void {
  // Empty variables are deleted before the flags are parsed, but these two would then silently choose another store.
  const emptyVariables = ["J17_POSTGRES", "J17_REDIS"].filter((name) => process.env[name] === "");
  const serve = program
    .command("serve")
    .description("serve a compiled spec")
    .argument("[compiled]", "the output folder of spec compile; without it, what has been deployed is served");
  addListenOptions(serve)
    .addOption(option("--postgres <url>", "store in PostgreSQL, in place of SQLite").conflicts(["data", "redis"]))
    .addOption(option("--postgres-schema <name>", "the PostgreSQL schema that holds the tables (default: j17)"))
    .addOption(
      option(
        "--postgres-connections <n>",
        "the most PostgreSQL connections for reads and writes (default: 10)",
      ).argParser(integer(2, 1000)),
    )
    .addOption(option("--redis <url>", "store in Redis, in place of SQLite").conflicts("data"))
    .addOption(option("--redis-prefix <prefix>", "what every Redis key starts with").default("j17"))
    .addOption(
      option("--wait-replicas <n>", "how many Redis replicas must have a write before it is acknowledged").argParser(
        integer(0, 64),
      ),
    )
    .addOption(option("--backup-dir <dir>", "where backups are kept (default: backups, in the data folder)"))
    .addOption(environmentOption("the environment to serve").default("prod"))
    .addOption(option("--force", "outside prod: serve the folder even if it breaks what is stored"))
    .addOption(
      option("--allow-private-webhooks", "let listeners and offsite backups reach loopback and private addresses"),
    )
    .addOption(option("--domain <domain>", "let hosts such as shop-staging.<domain> pick the instance and environment"))
    .addOption(
      option("--rate-limit <key,ip[,write]>", 'requests per minute, or "off" (default: 500,2000,60000000)').argParser(
        parseRateLimit,
      ),
    )
    .addOption(
      option("--trust-proxy <n>", "how many proxies in front add to X-Forwarded-For").argParser(integer(0, 16)),
    )
    .addOption(option("--cache-mb <n>", "memory for cached states").default(128).argParser(integer(1, 1_000_000)))
    .action((compiled: string | undefined, flags: Flags) => run(compiled, flags, emptyVariables));
  addLimitOptions(serve);
  addContainerOptions(serve);
}

/** An empty URL is usually a secret that did not arrive, and falling back to SQLite would start a second history. */
function checkStoreChoice({ postgres, redis }: Flags, emptyVariables: readonly string[]): void {
  if (postgres?.trim() === "") throw new Failure("--postgres is empty. Give it the URL of the database.", 2);
  if (postgres !== undefined || redis !== undefined) return;
  if (emptyVariables.includes("J17_POSTGRES"))
    throw new Failure("J17_POSTGRES is set but empty. Give it the URL of the database, or unset it to use SQLite.", 2);
  // The first release took this to mean SQLite, so it cannot be refused.
  if (emptyVariables.includes("J17_REDIS")) {
    console.error(
      "warning: J17_REDIS is set but empty, so this node stores in SQLite and does not see what is in Redis. Give it the URL, or unset it.",
    );
  }
}

/** It leaves out the URL, which may hold a password. */
function describeStore({ postgres, postgresSchema = "j17", redis, redisPrefix, data }: Flags): string {
  if (postgres !== undefined) return `PostgreSQL, in the schema ${postgresSchema}`;
  if (redis !== undefined) return `Redis, under the prefix ${redisPrefix}`;
  return `SQLite, in the folder ${resolve(data)}`;
}

async function run(compiled: string | undefined, flags: Flags, emptyVariables: readonly string[]): Promise<void> {
  checkStoreChoice(flags, emptyVariables);
  const { createRuntime } = await import("../../runtime/index.js");
  const { closingOnFailure, listen, listeningJson } = await import("../listen.js");
  const runtime = await createRuntime({
    ...flags,
    ...adminOptions(),
    containers: containerOptions(flags),
    cacheBytes: flags.cacheMb * 1024 * 1024,
  });
  await closingOnFailure(runtime, async () => {
    const loaded = await runtime.load({
      compiled,
      instance: flags.instance,
      environment: flags.env,
      force: flags.force,
      apiKey: process.env.J17_API_KEY || undefined,
    });
    const url = await listen(runtime, flags);
    if (!flags.json) console.error(`The store is ${describeStore(flags)}`);
    // The key is shown only once, so it is not created until the server has started.
    if (!(await loaded.hasKeys())) {
      console.error(
        `Made an API key for ${flags.instance} (${loaded.environment}). It is shown only this once:\n  ${await loaded.createKey()}`,
      );
    }
    console.log(
      flags.json ? listeningJson(url, loaded) : `Serving ${flags.instance} (${loaded.environment}) on ${url}`,
    );
  });
}

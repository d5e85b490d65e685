/** What a program that embeds the runtime gives it, and gets. */
import type { Hono } from "hono";
import type { Logger } from "./base/log.js";
import type { Compiler } from "./contract/compiler.js";
import type { KeyScope } from "./control/api-keys.js";
import type { ContainerOptions } from "./control/containers/engine.js";
import type { EnvironmentName } from "./engine/environment.js";
import type { LimitOptions } from "./engine/limits.js";
import type { RateLimits } from "./http/rate-limit.js";

export interface RuntimeOptions extends LimitOptions {
  /** The folder of the SQLite database. The default is `.j17`. */
  readonly data?: string | undefined;
  /** Where backups are kept. The default is `backups` in the data folder. Nodes that share a store should share it. */
  readonly backupDir?: string | undefined;
  /** The URL of a PostgreSQL database to use in place of SQLite. Any number of runtimes may share it. */
  readonly postgres?: string | undefined;
  /** The PostgreSQL schema that holds the tables. It is created if it is missing. The default is `j17`. */
  readonly postgresSchema?: string | undefined;
  /** The most PostgreSQL connections that this runtime's reads and writes share. The default is 10. */
  readonly postgresConnections?: number | undefined;
  /** The URL of a Redis to use in place of SQLite. Any number of runtimes may share it. */
  readonly redis?: string | undefined;
  /** What every Redis key starts with. The default is `j17`. */
  readonly redisPrefix?: string | undefined;
  /** How many Redis replicas must have a write before it is acknowledged. The default is none. */
  readonly waitReplicas?: number | undefined;
  /** Requests per minute. The default is 500 for a read key and 2,000 for an address, and leaves write keys free. */
  readonly rateLimit?: RateLimits | "off" | undefined;
  /** With it, `shop.<domain>` and `shop-staging.<domain>` pick the instance and the environment. */
  readonly domain?: string | undefined;
  /** How many proxies stand in front. Without any, `X-Forwarded-For` is ignored. */
  readonly trustProxy?: number | undefined;
  /** Roughly how much memory cached states may take. The default is 128 MiB. */
  readonly cacheBytes?: number | undefined;
  /** From `createCompiler` in `j17/compiler`. Without it, there are no deploys over HTTP, and no check for breaking changes. */
  readonly compiler?: Compiler | undefined;
  /** Becomes the first platform admin, if there is none. */
  readonly admin?: { readonly email: string; readonly password: string } | undefined;
  /** Signs admins' tokens. Without it, a secret is made and stored. */
  readonly jwtSecret?: string | undefined;
  /** Lets listeners, offsite backups and the fetch of an issuer's keys reach loopback and private addresses. */
  readonly allowPrivateWebhooks?: boolean | undefined;
  /** Without it, a spec that has containers is refused. */
  readonly containers?: ContainerOptions | undefined;
  /** Turns on the routes under `/_internal`. */
  readonly nodeSecret?: string | undefined;
  /** A bearer token that opens `/_metrics`, and nothing else. */
  readonly metricsToken?: string | undefined;
  /** The default writes JSON lines to stderr. */
  readonly log?: Logger | undefined;
}

export interface LoadOptions {
  /** The output folder of `j17 spec compile`, or the files that `compile` gave. It is deployed unless it was the last one loaded. */
  readonly compiled?: string | ReadonlyMap<string, string> | undefined;
  /** Outside prod: deploy it even if it has breaking changes, or cannot replay the stored events. */
  readonly force?: boolean | undefined;
  /** The default is `default`. */
  readonly instance?: string | undefined;
  /** The default is `prod`. */
  readonly environment?: EnvironmentName | undefined;
  /** A write key for the environment. It replaces the one that was given last time. */
  readonly apiKey?: string | undefined;
}

export interface LoadedEnvironment {
  readonly instanceId: string;
  readonly environment: EnvironmentName;
  hasKeys(): Promise<boolean>;
  /** Makes a key. Only its hash is stored, so this is the one time that it is seen. */
  createKey(options?: { readonly name?: string; readonly scope?: KeyScope }): Promise<string>;
}

export interface Runtime {
  /** Serve its `fetch`, or mount it with `route` in your own Hono app. */
  readonly app: Hono;
  /** Sets up an environment, and keeps its data. Those that were set up earlier are served without it. */
  load(options: LoadOptions): Promise<LoadedEnvironment>;
  /** Ends live streams and refuses new ones. Call it when shutting down: a server waits for them otherwise. */
  endLiveStreams(): void;
  /** Finishes the writes that are under way, and releases the store. Stop taking requests first. */
  close(): Promise<void>;
}

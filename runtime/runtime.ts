import type { Hono } from "hono";
import { MODULE_FILE } from "./contract.js";
import { ApiKeys, type Scope } from "./control/api-keys.js";
import { ensureInstance } from "./control/instances.js";
import { Registry } from "./control/registry.js";
import { ENVIRONMENT_NAMES, type EnvironmentName } from "./engine/environment.js";
import { DEFAULT_CACHE_BYTES, StateCache } from "./engine/state-cache.js";
import { SetupError } from "./errors.js";
import { Followers } from "./feed/followers.js";
import { createApp } from "./http/app.js";
import { createGate } from "./http/gate.js";
import { LiveStreams } from "./http/live.js";
import { DEFAULT_RATE_LIMITS, RateLimiter, type RateLimits } from "./http/rate-limit.js";
import { createLogger, type Logger } from "./log.js";
import { evaluateModule, readModule } from "./module-loader.js";
import type { Store } from "./store/store.js";

export interface RuntimeOptions {
  /** The folder of the SQLite database. The default is `.j17`. */
  readonly data?: string | undefined;
  /** The URL of a Redis to use in place of SQLite. Any number of runtimes may share it. */
  readonly redis?: string | undefined;
  /** What every Redis key starts with. The default is `j17`. */
  readonly redisPrefix?: string | undefined;
  /** How many Redis replicas must have a write before it is acknowledged. The default is none. */
  readonly waitReplicas?: number | undefined;
  /** Requests per minute. The default is 500 for a key and 2,000 for an address. */
  readonly rateLimit?: RateLimits | "off" | undefined;
  /** With it, `shop.<domain>` and `shop-staging.<domain>` pick the instance and the environment. */
  readonly domain?: string | undefined;
  /** How many proxies stand in front. Without any, `X-Forwarded-For` is ignored. */
  readonly trustProxy?: number | undefined;
  /** Roughly how much memory cached states may take. The default is 128 MiB. */
  readonly cacheBytes?: number | undefined;
  /** The default writes JSON lines to stderr. */
  readonly log?: Logger | undefined;
}

export interface LoadOptions {
  /** The output folder of `j17 spec compile`, or the files that `compile` gave. */
  readonly compiled: string | ReadonlyMap<string, string>;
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
  createKey(options?: { readonly name?: string; readonly scope?: Scope }): Promise<string>;
}

export interface Runtime {
  /** Serve its `fetch`, or mount it with `route` in your own Hono app. */
  readonly app: Hono;
  /** Serves a compiled spec. Loading an environment again swaps its spec and keeps its data. */
  load(options: LoadOptions): Promise<LoadedEnvironment>;
  /** Ends live streams and refuses new ones. Call it when shutting down: a server waits for them otherwise. */
  endLiveStreams(): void;
  /** Finishes the writes that are under way, and releases the store. Stop taking requests first. */
  close(): Promise<void>;
}

async function openStore(
  { data = ".j17", redis, redisPrefix, waitReplicas }: RuntimeOptions,
  log: Logger,
): Promise<Store> {
  if (redis !== undefined) {
    const { RedisStore } = await import("./store/redis/store.js");
    return RedisStore.open({ url: redis, prefix: redisPrefix, replicas: waitReplicas, log });
  }
  const { SqliteStore } = await import("./store/sqlite/store.js");
  return new SqliteStore(data);
}

export async function createRuntime(options: RuntimeOptions = {}): Promise<Runtime> {
  return (await assembleRuntime(options)).runtime;
}

/** What a runtime is made of. This is not part of the package's interface. */
export interface RuntimeParts {
  readonly runtime: Runtime;
  readonly registry: Registry;
  readonly followers: Followers;
}

export async function assembleRuntime(options: RuntimeOptions): Promise<RuntimeParts> {
  const {
    rateLimit = DEFAULT_RATE_LIMITS,
    trustProxy = 0,
    cacheBytes = DEFAULT_CACHE_BYTES,
    log = createLogger(),
  } = options;
  const cache = new StateCache(cacheBytes);
  const store = await openStore(options, log);
  const system = store.space("system");
  const keys = new ApiKeys(system);
  const registry = new Registry(store, cache);
  const limiter = rateLimit === "off" ? undefined : new RateLimiter(rateLimit, store);
  const gate = createGate({ keys, registry, limiter, domain: options.domain?.toLowerCase(), proxies: trustProxy });

  const live = new LiveStreams(keys);
  const followers = new Followers(log);

  const runtime: Runtime = {
    app: createApp({ gate, store, live, followers, log }),

    async load({ compiled, instance: name = "default", environment = "prod", apiKey }) {
      if (!ENVIRONMENT_NAMES.includes(environment)) throw new SetupError("An environment is prod, staging or test.");
      const module = evaluateModule(
        typeof compiled === "string" ? await readModule(compiled) : (compiled.get(MODULE_FILE) ?? ""),
      );
      const instance = await ensureInstance(system, name);
      const owner = { instance_id: instance.id, environment };
      if (apiKey !== undefined) await keys.configure(owner, apiKey);
      registry.load(instance, environment, module);
      return {
        instanceId: instance.id,
        environment,
        hasKeys: () => keys.hasAny(owner),
        createKey: async ({ name = "default", scope = "write" } = {}) => (await keys.create(owner, name, scope)).secret,
      };
    },

    endLiveStreams: () => live.close(),

    async close() {
      live.close();
      await followers.stop();
      await store.close();
    },
  };
  return { runtime, registry, followers };
}

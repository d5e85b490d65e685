import { resolve } from "node:path";
import type { Hono } from "hono";
import { anchorAllThatAreDue } from "./audit/automatic.js";
import { ledgerCopyFeature } from "./backups/ledger-copies.js";
import { sweepRestores } from "./backups/unfinished.js";
import { startChores } from "./chores.js";
import { type ContainerOptions, imageFeature, lazyEngine } from "./containers/engine.js";
import { type Compiler, MODULE_FILE } from "./contract.js";
import { ApiKeys, type Scope } from "./control/api-keys.js";
import { deploy } from "./control/deploy.js";
import { Instances } from "./control/instances.js";
import { Registry } from "./control/registry.js";
import { Tokens } from "./control/tokens.js";
import { Usage } from "./control/usage.js";
import { Users } from "./control/users.js";
import { ENVIRONMENT_NAMES, type EnvironmentName } from "./engine/environment.js";
import { DEFAULT_CACHE_BYTES, StateCache } from "./engine/state-cache.js";
import { erasureFeature } from "./erasure/executor.js";
import { ApiError, SetupError } from "./errors.js";
import { Followers } from "./feed/followers.js";
import { geoFeature } from "./geo/feature.js";
import { createApp } from "./http/app.js";
import { LiveStreams } from "./http/live.js";
import { DEFAULT_RATE_LIMITS, RateLimiter, type RateLimits } from "./http/rate-limit.js";
import { listenerFeature } from "./listeners/dispatcher.js";
import { type Egress, systemResolver } from "./listeners/post.js";
import { createLogger, type Logger } from "./log.js";
import { readModule } from "./module-loader.js";
import { Activity } from "./monitoring/activity.js";
import { ErrorLog } from "./monitoring/error-log.js";
import { Metrics } from "./monitoring/metrics.js";
import { projectionsFeature } from "./projections/feature.js";
import { sagaFeature } from "./sagas/runner.js";
import { scheduleCounters } from "./schedules/counters.js";
import { scheduleFeature } from "./schedules/scheduler.js";
import type { Services } from "./services.js";
import type { Store } from "./store/store.js";

export interface RuntimeOptions {
  /** The folder of the SQLite database. The default is `.j17`. */
  readonly data?: string | undefined;
  /** Where backups are kept. The default is `backups` in the data folder. Nodes that share a Redis should share it. */
  readonly backupDir?: string | undefined;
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
  /** From `createCompiler` in `j17/compiler`. Without it, there are no deploys over HTTP, and no check for breaking changes. */
  readonly compiler?: Compiler | undefined;
  /** Becomes the first platform admin, if there is none. */
  readonly admin?: { readonly email: string; readonly password: string } | undefined;
  /** Signs admins' tokens. Without it, a secret is made and stored. */
  readonly jwtSecret?: string | undefined;
  /** Lets listeners and offsite backups reach loopback and private addresses. */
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
  createKey(options?: { readonly name?: string; readonly scope?: Scope }): Promise<string>;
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

const DEFAULT_DATA = ".j17";

async function openStore(
  { data = DEFAULT_DATA, redis, redisPrefix, waitReplicas }: RuntimeOptions,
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

async function createServices(options: RuntimeOptions, egress?: Partial<Egress>): Promise<Services> {
  const {
    rateLimit = DEFAULT_RATE_LIMITS,
    cacheBytes = DEFAULT_CACHE_BYTES,
    log = createLogger(),
    compiler,
    nodeSecret,
  } = options;
  const cache = new StateCache(cacheBytes);
  const store = await openStore(options, log);
  const system = store.space("system");
  const metrics = new Metrics();
  const containers = options.containers && lazyEngine(options.containers);
  const [keys, users] = [new ApiKeys(system), new Users(system)];
  const tokens = new Tokens(system, users, options.jwtSecret || undefined);
  return {
    settings: {
      domain: options.domain?.toLowerCase(),
      proxies: options.trustProxy ?? 0,
      nodeSecret: nodeSecret || undefined,
      metricsToken: options.metricsToken || undefined,
      backupDir: options.backupDir ? resolve(options.backupDir) : resolve(options.data ?? DEFAULT_DATA, "backups"),
      home: undefined,
    },
    egress: {
      allowPrivate: options.allowPrivateWebhooks ?? false,
      timeoutMs: 10_000,
      resolve: systemResolver,
      ...egress,
    },
    store,
    log,
    metrics,
    activity: new Activity(system),
    errors: new ErrorLog(system, log),
    usage: new Usage(system),
    compiler,
    containers,
    keys,
    users,
    registry: new Registry({ store, cache, compiler, containers, log, counters: scheduleCounters(metrics) }),
    instances: new Instances(system),
    tokens,
    limiter: rateLimit === "off" ? undefined : new RateLimiter(rateLimit, store),
    followers: new Followers(log),
    live: new LiveStreams(keys, tokens),
  };
}

/** Outside a request, a refusal is for whoever set the runtime up. */
function asSetupError(error: unknown): never {
  throw error instanceof ApiError ? new SetupError(error.message, { cause: error }) : error;
}

async function load(services: Services, options: LoadOptions): Promise<LoadedEnvironment> {
  const { instances, keys, settings } = services;
  const { compiled, environment = "prod", apiKey, force = false } = options;
  if (!ENVIRONMENT_NAMES.includes(environment)) throw new SetupError("An environment is prod, staging or test.");
  const module =
    typeof compiled === "string" ? await readModule(compiled) : compiled && (compiled.get(MODULE_FILE) ?? "");
  const instance = await instances.ensure(options.instance ?? "default");
  const site = { instance_id: instance.id, environment };
  if (module !== undefined) await deploy(services, { instance, environment, module, force, by: undefined });
  if (apiKey !== undefined) await keys.configure(site, apiKey);
  settings.home ??= site;
  return {
    instanceId: instance.id,
    environment,
    hasKeys: () => keys.hasAny(site),
    createKey: async ({ name = "default", scope = "write" } = {}) => (await keys.create(site, name, scope)).secret,
  };
}

/** The runtime with its parts, which are not part of the package's interface. */
export async function assembleRuntime(
  options: RuntimeOptions,
  egress?: Partial<Egress>,
): Promise<{ runtime: Runtime } & Services> {
  const services = await createServices(options, egress);
  const { store, registry, users, followers, live } = services;
  registry.features.push(
    { deactivate: (environment) => live.end(environment) },
    { deactivate: (environment) => followers.stop(environment) },
    projectionsFeature(services),
    geoFeature(services),
    erasureFeature(services),
  );

  registry.features.push(
    scheduleFeature(followers),
    sagaFeature(followers),
    listenerFeature(followers, services.egress),
    ledgerCopyFeature(services),
  );
  if (services.containers) registry.features.push(imageFeature(services.containers, services.log));

  const stopChores = startChores([() => anchorAllThatAreDue(registry, services.log), () => sweepRestores(services)]);
  const runtime: Runtime = {
    app: createApp(services),
    load: (loadOptions) => load(services, loadOptions).catch(asSetupError),
    endLiveStreams: () => live.close(),
    async close() {
      live.close();
      await stopChores();
      await services.containers?.close();
      await registry.close();
      await services.usage.close();
      await services.activity.close();
      await store.close();
    },
  };
  try {
    if (options.admin) await users.ensureFirstAdmin(options.admin.email, options.admin.password);
    await registry.start();
  } catch (error) {
    await runtime.close();
    asSetupError(error);
  }
  return { runtime, ...services };
}

import { resolve } from "node:path";
import { startChores } from "./base/chores.js";
import { type Egress, systemResolver } from "./base/egress.js";
import { ApiError, messageOf, SetupError } from "./base/errors.js";
import { createLogger } from "./base/log.js";
import { MODULE_FILE } from "./contract/module.js";
import { ApiKeys, secretPartOf } from "./control/api-keys.js";
import { lazyEngine } from "./control/containers/lazy-engine.js";
import { deploy } from "./control/deploy.js";
import { sitePath } from "./control/deployments.js";
import { DevTokens } from "./control/end-users/dev-tokens.js";
import { EndUsers } from "./control/end-users/end-users.js";
import { type Instance, Instances } from "./control/instances.js";
import { readModule } from "./control/module-loader.js";
import { Activity } from "./control/monitoring/activity.js";
import { Metrics } from "./control/monitoring/metrics.js";
import { scheduleCounters } from "./control/monitoring/schedule-counters.js";
import { Recovery } from "./control/recovery.js";
import { Registry } from "./control/registry.js";
import { logReport } from "./control/review/log-report.js";
import { Tokens } from "./control/tokens.js";
import { Usage } from "./control/usage.js";
import { Users } from "./control/users.js";
import { MIN_JWT_SECRET_LENGTH, warnIfShort } from "./control/weak-secrets.js";
import { type Collections, impersonal } from "./engine/collections.js";
import { ENVIRONMENT_NAMES, type Site } from "./engine/environment.js";
import { Followers } from "./engine/feed/followers.js";
import { notesFor } from "./engine/feed/rewritten.js";
import { limitsOf } from "./engine/limits.js";
import { DEFAULT_CACHE_BYTES, StateCache } from "./engine/state-cache.js";
import { FEATURES } from "./features.js";
import { createApp } from "./http/app.js";
import { ErrorLog } from "./http/error-log.js";
import type { Feature } from "./http/feature.js";
import { LiveStreams } from "./http/live.js";
import { DEFAULT_RATE_LIMITS, RateLimiter } from "./http/rate-limit.js";
import type { Services } from "./http/services.js";
import { Traffic } from "./http/traffic.js";
import { DEFAULT_DATA, openStore } from "./open-store.js";
import type { LoadedEnvironment, LoadOptions, Runtime, RuntimeOptions } from "./public-types.js";

interface InternalOptions extends RuntimeOptions {
  /** For `j17 dev` and the test server: it makes tokens for any claims, and logs what access rules refuse. */
  readonly isDevelopment?: boolean;
}

export async function createRuntime(options: RuntimeOptions = {}): Promise<Runtime> {
  return (await assembleRuntime({ ...options, isDevelopment: false })).runtime;
}

/** A follower that builds derived records also has a collection of notes, which name the streams that were erased. */
function collectionsOf({ collections, followers = [] }: Feature): Collections[] {
  return [...collections, ...followers.flatMap(({ name, builds }) => (builds ? impersonal(notesFor(name)) : []))];
}

async function createServices(
  options: InternalOptions,
  features: readonly Feature[],
  egressOverrides?: Partial<Egress>,
): Promise<Services> {
  const {
    rateLimit = DEFAULT_RATE_LIMITS,
    cacheBytes = DEFAULT_CACHE_BYTES,
    log = createLogger(),
    compiler,
    nodeSecret,
  } = options;
  const limits = limitsOf(options);
  warnIfShort(log, "J17_JWT_SECRET", options.jwtSecret, MIN_JWT_SECRET_LENGTH);
  warnIfShort(log, "J17_NODE_SECRET", nodeSecret);
  warnIfShort(log, "J17_METRICS_TOKEN", options.metricsToken);
  const cache = new StateCache(cacheBytes, log);
  const store = await openStore(options, log);
  const system = store.space("system");
  const metrics = new Metrics();
  const activity = new Activity(system);
  const containers = options.containers && lazyEngine(options.containers);
  const keys = new ApiKeys(system);
  const users = new Users(system);
  const tokens = new Tokens(system, users, options.jwtSecret || undefined);
  const instances = new Instances(system);
  const registry = new Registry({
    store,
    cache,
    limits,
    compiler,
    containers,
    log,
    counters: scheduleCounters(metrics),
  });
  const egress = {
    allowPrivate: options.allowPrivateWebhooks ?? false,
    timeoutMs: 10_000,
    resolve: systemResolver,
    ...egressOverrides,
  };
  const endUsers = new EndUsers({ egress, log, devTokens: options.isDevelopment ? new DevTokens(system) : undefined });
  async function prepareSignIn(): Promise<void> {
    if (options.admin) await users.ensureFirstAdmin(options.admin.email, options.admin.password);
    await tokens.prepare();
  }
  return {
    features,
    collections: features.flatMap(collectionsOf),
    settings: {
      domain: options.domain?.toLowerCase(),
      proxies: options.trustProxy ?? 0,
      writeKeysApart: rateLimit !== "off" && rateLimit.write !== undefined,
      nodeSecret: nodeSecret || undefined,
      metricsToken: options.metricsToken || undefined,
      backupDir: options.backupDir ? resolve(options.backupDir) : resolve(options.data ?? DEFAULT_DATA, "backups"),
      home: undefined,
    },
    egress,
    endUsers,
    store,
    log,
    metrics,
    activity,
    traffic: new Traffic(metrics, activity),
    errors: new ErrorLog(system, log),
    usage: new Usage(system),
    compiler,
    containers,
    keys,
    users,
    registry,
    recovery: new Recovery({ registry, instances, keys, log, prepareSignIn }),
    instances,
    tokens,
    limiter:
      rateLimit === "off"
        ? undefined
        : new RateLimiter({ ...rateLimit, write: rateLimit.write ?? rateLimit.key, user: rateLimit.key }, store),
    followers: new Followers(log),
    live: new LiveStreams(keys, tokens, endUsers),
  };
}

function startFeatures(services: Services): void {
  const { features, registry, followers, live } = services;
  registry.hooks.push(
    services.recovery,
    { deactivate: (environment) => live.end(environment) },
    {
      async activate(environment, module, text) {
        for (const definition of features.flatMap((feature) => feature.followers ?? []))
          await followers.activate(definition, { environment, module, text }, services);
      },
      deactivate: (environment) => followers.stop(environment),
    },
    ...features.flatMap((feature) => feature.start?.(services) ?? []),
  );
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
  let site: Site = { instance_id: instance.id, environment };
  const deployTo =
    module === undefined
      ? undefined
      : (target: Instance) => deploy(services, { instance: target, environment, module, force, by: undefined });
  const deployed = await deployTo?.(instance);
  if (deployed) logReport(services.log, deployed);
  if (apiKey !== undefined) {
    await keys.configure(site, apiKey);
    warnIfShort(services.log, "J17_API_KEY", secretPartOf(apiKey));
  }
  settings.home ??= site;
  function onNewId(next: Site): void {
    if (settings.home && sitePath(settings.home) === sitePath(site)) settings.home = next;
    site = next;
  }
  if (!services.store.exclusive)
    await services.recovery.watch({ instance, environment, apiKey, deploy: deployTo, onNewId });
  return {
    get instanceId() {
      return site.instance_id;
    },
    environment,
    hasKeys: () => keys.hasAny(site),
    createKey: async ({ name = "default", scope = "write" } = {}) => (await keys.create(site, name, scope)).secret,
  };
}

/** The runtime with its parts, which are not part of the package's interface. */
export async function assembleRuntime(
  options: InternalOptions,
  egress?: Partial<Egress>,
  features: readonly Feature[] = FEATURES,
): Promise<{ runtime: Runtime } & Services> {
  const services = await createServices(options, features, egress);
  const { store, registry, users, live, log } = services;
  startFeatures(services);
  const chores = features.flatMap((feature) => feature.chores ?? []).map((chore) => () => chore(services));
  const stopChores = startChores(chores, log);
  const runtime: Runtime = {
    app: createApp(services),
    load: (loadOptions) => load(services, loadOptions).catch(asSetupError),
    endLiveStreams: () => live.close(),
    async close() {
      live.close();
      await stopChores();
      await services.recovery.close();
      await services.containers?.close();
      await registry.close();
      await services.usage.close();
      await services.activity.close();
      await store.close();
    },
  };
  try {
    if (options.admin) await users.ensureFirstAdmin(options.admin.email, options.admin.password);
    // A node may start on a store that refuses writes. Signing in then tries again.
    await services.tokens.prepare().catch((error) => services.log.warn({}, messageOf(error)));
    await registry.start();
  } catch (error) {
    await runtime.close();
    asSetupError(error);
  }
  return { runtime, ...services };
}

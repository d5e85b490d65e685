/**
 * Notices when a shared store has lost what this node serves, as a Redis does that comes back empty, or a
 * PostgreSQL whose schema is made anew.
 *
 * If the store held no events, the node sets up again what it was started with. Otherwise that would begin a second
 * history in silence, and stand in the way of a restore. The node then only lets the admin back in, and reports trouble
 * until the data is back, a backup is restored, or someone deploys a spec.
 */
import { ApiError } from "../base/errors.js";
import { type Logger, loggable } from "../base/log.js";
import type { Environment, EnvironmentName, Site } from "../engine/environment.js";
import type { ApiKeys } from "./api-keys.js";
import type { Instance, Instances } from "./instances.js";
import type { EnvironmentHooks, Registry } from "./registry.js";

const CHECK_EVERY_MS = 500;

export interface RecoveryParts {
  readonly registry: Registry;
  readonly instances: Instances;
  readonly keys: ApiKeys;
  readonly log: Logger;
  /** Stores the first admin and the secret of admins' tokens, where they are missing. */
  prepareSignIn(): Promise<void>;
}

/** An environment that the node was told to serve. */
export interface Served {
  readonly instance: Instance;
  readonly environment: EnvironmentName;
  readonly apiKey: string | undefined;
  /** Deploys the compiled folder that the node was given, if there is one. */
  readonly deploy: ((instance: Instance) => Promise<unknown>) | undefined;
  /** An instance that had to be made again has a new id. */
  onNewId(site: Site): void;
}

/** What was last seen of it in the store. */
interface Watched extends Omit<Served, "instance"> {
  instance: Instance;
  /** Of its deployment, if it has one. */
  version?: number | undefined;
  /** Whether the spec in force came from a compiled folder, and not through the API. */
  isFromFolder?: boolean;
  isKeyInForce?: boolean;
  isLost?: boolean;
}

const siteOf = ({ instance, environment }: Served): Site => ({ instance_id: instance.id, environment });

export class Recovery implements EnvironmentHooks {
  readonly #parts: RecoveryParts;
  /** By the names of the instance and the environment. */
  readonly #watched = new Map<string, Watched>();
  /** Ends the wait for an environment's first event. */
  readonly #unwatch = new Map<Environment, () => void>();
  #hadSpecs = false;
  #hadEvents = false;
  #checking: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: RecoveryParts) {
    this.#parts = parts;
  }

  async watch(served: Served): Promise<void> {
    const watched = { ...served };
    await this.#checkOne(watched);
    this.#watched.set(`${served.instance.name}/${served.environment}`, watched);
    this.#timer ??= setInterval(() => this.#checkInBackground(), CHECK_EVERY_MS).unref();
  }

  /** Looks at the store, and sets up again what it safely can. Callers that come together share one check. */
  check(): Promise<void> {
    const checkAll = async (): Promise<void> => {
      for (const watched of this.#watched.values()) await this.#checkOne(watched);
    };
    this.#checking ??= checkAll().finally(() => {
      this.#checking = undefined;
    });
    return this.#checking;
  }

  /** Throws if the last check found something lost. Ask before telling a caller that their key or spec does not exist. */
  assertIntact(): void {
    for (const { isLost, instance, environment } of this.#watched.values()) {
      if (!isLost) continue;
      const advice = "Bring its data back or restore a backup. To start empty, restart this server.";
      throw new ApiError("unavailable", `The store has lost ${instance.name} (${environment}). ${advice}`);
    }
  }

  async activate(environment: Environment): Promise<void> {
    this.#hadSpecs = true;
    if (this.#hadEvents || environment.exclusive || this.#unwatch.has(environment)) return;
    // Checks find events too, but the store could be emptied between the very first event and the next check.
    const unwatch = environment.space.watch((events) => events?.length && this.#noteEvents());
    this.#unwatch.set(environment, unwatch);
  }

  deactivate(environment: Environment): void {
    this.#unwatch.get(environment)?.();
    this.#unwatch.delete(environment);
    if (this.#timer) this.#checkInBackground();
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await Promise.allSettled([this.#checking]);
  }

  #noteEvents(): void {
    this.#hadEvents = true;
    for (const unwatch of this.#unwatch.values()) unwatch();
    this.#unwatch.clear();
  }

  #checkInBackground(): void {
    this.check().catch((error) => {
      // Requests and the health check report an unreachable store, so it is not logged here.
      if (!(error instanceof ApiError) || error.status !== 503)
        this.#parts.log.error({}, `The store's contents could not be checked: ${loggable(error).message}`);
    });
  }

  async #checkOne(watched: Watched): Promise<void> {
    const { registry, instances, keys, log } = this.#parts;
    const site = siteOf(watched);
    // The key is read first: if the store is emptied meanwhile, it must not pass for revoked.
    const key = watched.apiKey === undefined ? undefined : await keys.find(watched.apiKey, Date.now());
    const [instance, deployment] = await Promise.all([
      instances.find(site.instance_id),
      registry.deployments.get(site),
    ]);
    if (!watched.isLost && (!instance || (watched.version !== undefined && !deployment))) {
      watched.isLost = true;
      log.error(site, `The store has lost ${watched.instance.name} (${watched.environment}).`);
    }
    if (watched.isLost) return this.#recover(watched);

    watched.isKeyInForce = key !== undefined;
    if (deployment?.version !== watched.version) {
      watched.isFromFolder = (await registry.deployments.history(site)).at(-1)?.deployed_by === "serve";
      watched.version = deployment?.version;
    }
    if (this.#hadEvents) return;
    const positions = await Promise.all(registry.environments.map(({ space }) => space.position()));
    if (positions.some((position) => position > 0)) this.#noteEvents();
  }

  async #recover(watched: Watched): Promise<void> {
    const { registry, instances, keys, log, prepareSignIn } = this.#parts;
    await prepareSignIn();
    const instance = await instances.ensure(watched.instance.name);
    const site = siteOf({ ...watched, instance });
    watched.onNewId(site);

    const isBack =
      watched.version === undefined
        ? !this.#hadSpecs || (await registry.deployments.all()).length > 0
        : (await registry.deployments.get(site)) !== undefined;
    if (!isBack) {
      if (this.#hadEvents || !watched.deploy || !watched.isFromFolder || !watched.isKeyInForce) return;
      await watched.deploy(instance);
    }
    if (watched.apiKey !== undefined && watched.isKeyInForce) await keys.configure(site, watched.apiKey);
    await registry.sync();
    watched.instance = instance;
    watched.isLost = false;
    log.warn(site, `Serving ${instance.name} (${watched.environment}) again.`);
  }
}

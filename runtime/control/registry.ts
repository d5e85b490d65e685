import { setTimeout } from "node:timers/promises";
import type { Awaitable } from "../base/awaitable.js";
import { ApiError, messageOf } from "../base/errors.js";
import type { Logger } from "../base/log.js";
import type { Compiler } from "../contract/compiler.js";
import { type CompiledModule, MODULE_FILE } from "../contract/module.js";
import { Contention } from "../engine/contention.js";
import type { CounterName, Environment, EnvironmentName } from "../engine/environment.js";
import { Tail } from "../engine/feed/tail.js";
import { fenceAssertion } from "../engine/fence.js";
import type { Limits } from "../engine/limits.js";
import type { StateCache } from "../engine/state-cache.js";
import type { Store } from "../store/store.js";
import { Timeline } from "../store/timeline.js";
import type { ContainerEngine } from "./containers/engine.js";
import { linksIn, withLinks } from "./custom/links.js";
import { type Deployment, Deployments, sitePath, spaceName } from "./deployments.js";
import { loadModule } from "./module-loader.js";
import { withDefinitions } from "./projection-definitions.js";

/**
 * The longest that a node uses cached keys and deployments without checking the store. So a change holds on every node
 * once this long has passed, and requests need no round trip.
 */
export const TRUST_MS = 1000;

const POLL_MS = 250;

/** For code that keeps something of each environment in memory, or runs beside it. */
export interface EnvironmentHooks {
  /** Called before this node first uses the module in the environment, and again for each new module. */
  activate?(environment: Environment, module: CompiledModule, text: string): Promise<void>;
  /** Called when the deployment has changed but still uses the same space. */
  amended?(environment: Environment, previous: Deployment, next: Deployment): void;
  /** Called when the environment has been reset, or the runtime closes. */
  deactivate?(environment: Environment): Awaitable<void>;
}

export interface RegistryParts {
  readonly store: Store;
  readonly cache: StateCache;
  readonly limits: Limits;
  readonly compiler: Compiler | undefined;
  readonly containers: ContainerEngine | undefined;
  readonly log: Logger;
  readonly counters: Readonly<Record<CounterName, (environment: Environment, amount?: number) => void>>;
}

interface Loaded {
  readonly deployment: Deployment;
  readonly environment: Environment;
  /** The tail's `forksSeen` from just before the environment was last activated. */
  readonly forksSeen: number;
}

/** The environments that this process serves: a copy of the stored deployments, kept up to date. */
export class Registry {
  readonly deployments: Deployments;
  readonly hooks: EnvironmentHooks[] = [];
  readonly #parts: RegistryParts;
  readonly #loaded = new Map<string, Loaded>();
  readonly #ids = new Map<string, string>();
  /** Why an environment's module cannot be loaded. */
  readonly #broken = new Map<string, string>();
  #epoch: string | undefined;
  /** The id of the system space's timeline. */
  #timeline = "";
  #readAt = -Infinity;
  #syncing: Promise<void> = Promise.resolve();
  #nextSync: Promise<void> | undefined;
  #poll: NodeJS.Timeout | undefined;

  constructor(parts: RegistryParts) {
    this.#parts = parts;
    this.deployments = new Deployments(parts.store.space("system"));
  }

  async start(): Promise<void> {
    await this.sync();
    // A failed poll is not logged: requests then sync for themselves, and report an unreachable store.
    if (!this.#parts.store.exclusive) this.#poll = setInterval(() => this.sync().catch(() => {}), POLL_MS).unref();
  }

  async close(): Promise<void> {
    clearInterval(this.#poll);
    // Whoever asked for that sync gets its error.
    await this.#nextSync?.catch(() => {});
    await this.#syncing;
    await Promise.all(this.environments.map((environment) => this.#deactivate(environment)));
  }

  get environments(): Environment[] {
    return Array.from(this.#loaded.values(), ({ environment }) => environment);
  }

  get(instanceId: string, name: EnvironmentName): Environment | undefined {
    const path = `${instanceId}/${name}`;
    const broken = this.#broken.size > 0 && this.#broken.get(path);
    if (broken) throw new ApiError("unavailable", `This environment's spec cannot be loaded: ${broken}`);
    return this.#loaded.get(path)?.environment;
  }

  /** Only instances that have a spec are known here. */
  idOf(instanceName: string): string | undefined {
    return this.#ids.get(instanceName);
  }

  /** Await this before a request looks anything up. It returns at once unless polling has fallen behind. */
  trusted(): Awaitable<void> {
    return this.#parts.store.exclusive || performance.now() - this.#readAt < TRUST_MS ? undefined : this.sync();
  }

  /** Resolves once every node has seen the changes that were committed before the call. */
  async spread(): Promise<void> {
    await Promise.all([this.sync(), this.#parts.store.exclusive || setTimeout(TRUST_MS)]);
  }

  /** Loads the changes that were committed before the call. Calls made during one sync share the next one. */
  sync(): Promise<void> {
    this.#nextSync ??= this.#syncing.then(() => {
      this.#nextSync = undefined;
      const syncing = this.#sync();
      // This copy only orders the syncs. The callers get the error from the promise that is returned.
      this.#syncing = syncing.catch(() => {});
      return syncing;
    });
    return this.#nextSync;
  }

  /** Changes a deployment other than by a new spec. Other nodes follow within `TRUST_MS`. */
  async amend({ instanceId, name }: Environment, change: (current: Deployment) => Partial<Deployment>): Promise<void> {
    for (;;) {
      const current = await this.deployments.get({ instance_id: instanceId, environment: name });
      if (!current || (await this.deployments.replace(current, { ...current, ...change(current) }))) return this.sync();
    }
  }

  async #sync(): Promise<void> {
    const startedAt = performance.now();
    const [timeline, epoch] = await Promise.all([
      Timeline.of(this.#parts.store.space("system")),
      this.deployments.epoch(),
    ]);
    // After a failover, a deploy may be lost and its version number reused. Records written by activating it may be
    // lost too.
    const hasForked = ({ environment, forksSeen }: Loaded): boolean =>
      timeline.id !== this.#timeline || environment.tail.forksSeen !== forksSeen;
    if (epoch !== this.#epoch || [...this.#loaded.values()].some(hasForked)) {
      const deployments = await this.deployments.all();
      for (const deployment of deployments) await this.#apply(deployment, hasForked);
      this.#unloadAllBut(new Set(deployments.map(sitePath)));
    }
    this.#epoch = epoch;
    this.#timeline = timeline.id;
    this.#readAt = startedAt;
  }

  /** Deployments are never deleted, but a store can lose them. */
  #unloadAllBut(paths: ReadonlySet<string>): void {
    for (const [path, { environment }] of this.#loaded) {
      if (paths.has(path)) continue;
      this.#loaded.delete(path);
      void this.#deactivate(environment);
    }
  }

  async #apply(deployment: Deployment, hasForked: (loaded: Loaded) => boolean): Promise<void> {
    const path = sitePath(deployment);
    const known = this.#loaded.get(path);
    const forksSeen = known?.environment.tail.forksSeen ?? 0;
    const isSameSpec = known?.deployment.version === deployment.version && !hasForked(known);
    const isSameData = known?.deployment.generation === deployment.generation;
    this.#ids.set(deployment.instance_name, deployment.instance_id);
    const loaded =
      isSameSpec && isSameData ? { module: known.environment.module, text: "" } : await this.#moduleOf(deployment);
    if (!loaded) {
      if (known) this.#loaded.set(path, { ...known, forksSeen });
      return;
    }
    const { module, text } = loaded;

    const environment = isSameData ? known.environment : this.#createEnvironment(deployment, module);
    if (!isSameSpec || !isSameData) for (const hooks of this.hooks) await hooks.activate?.(environment, module, text);
    environment.module = module;
    environment.uniqueIndexes = deployment.unique_indexes ?? {};
    environment.fence = fenceAssertion(deployment.fence ?? null);
    const site = { instance_id: deployment.instance_id, environment: deployment.environment };
    module.host?.setTrace(
      deployment.wasm_trace ? (call) => this.#parts.log.info({ ...site, ...call }, "Called WASM") : undefined,
    );
    environment.clockOffsetMs = deployment.clock_offset_ms;
    this.#loaded.set(path, { deployment, environment, forksSeen });
    if (isSameData) for (const hooks of this.hooks) hooks.amended?.(environment, known.deployment, deployment);
    // Not awaited: a follower that is being stopped may itself be waiting for this sync.
    if (known && !isSameData) void this.#deactivate(known.environment);
  }

  async #deactivate(environment: Environment): Promise<void> {
    await Promise.all(this.hooks.map((hooks) => hooks.deactivate?.(environment)));
  }

  /** A module that this runtime cannot run is compiled again from its source. One that still fails stops only its own environment. */
  async #moduleOf(deployment: Deployment): Promise<{ module: CompiledModule; text: string } | undefined> {
    const { containers, log } = this.#parts;
    const stored = (await this.deployments.module(deployment)) ?? "";
    this.#broken.delete(sitePath(deployment));
    try {
      return { module: await loadModule(stored, containers), text: stored };
    } catch (error) {
      const source = (await this.deployments.source(deployment, deployment.version)) ?? "";
      try {
        return await this.#recompile(withDefinitions(source, deployment.projections), stored);
      } catch (cause) {
        const reason = `${messageOf(error)} Compiling its spec again failed too: ${messageOf(cause)}`;
        this.#broken.set(sitePath(deployment), reason);
        log.error({ instance_id: deployment.instance_id, environment: deployment.environment }, reason);
        return undefined;
      }
    }
  }

  async #recompile(source: string, stored: string): Promise<{ module: CompiledModule; text: string }> {
    const { compiler, containers } = this.#parts;
    if (!compiler) throw new Error("this runtime has no compiler");
    const compiled = await compiler.compile(source, { partial: true, stored: "unchanged" });
    if (!compiled.ok) throw new Error(compiled.diagnostics.find(({ severity }) => severity === "error")?.message);
    const text = withLinks(compiled.files.get(MODULE_FILE) ?? "", linksIn(stored));
    return { module: await loadModule(text, containers), text };
  }

  #createEnvironment(deployment: Deployment, module: CompiledModule): Environment {
    const { store, cache, limits, counters } = this.#parts;
    const space = store.space(spaceName(deployment));
    const environment: Environment = {
      instanceId: deployment.instance_id,
      instanceName: deployment.instance_name,
      name: deployment.environment,
      space,
      tail: new Tail(space),
      cache,
      limits,
      exclusive: store.exclusive,
      module,
      uniqueIndexes: deployment.unique_indexes ?? {},
      fence: fenceAssertion(deployment.fence ?? null),
      contention: store.exclusive ? undefined : new Contention(space),
      adoptFence: (token) =>
        this.amend(environment, ({ generation }) => {
          if (generation === deployment.generation) return { fence: token ?? undefined };
          throw new ApiError("unavailable", "The environment was reset or restored.");
        }),
      clockOffsetMs: 0,
      count(name, amount) {
        counters[name](this, amount);
      },
      syncSpec: async () => (store.exclusive ? undefined : this.sync()),
    };
    return environment;
  }
}

/** Carries out an environment's executing tombstones, on whichever node has the lease. */
import { setTimeout } from "node:timers/promises";
import { loggable } from "../../base/log.js";
import { type Tombstone, tombstones } from "../../control/erasure/tombstone.js";
import type { EnvironmentHooks } from "../../control/registry.js";
import { type Environment, siteOf } from "../../engine/environment.js";
import { LEASE_MS, Lease } from "../../engine/feed/lease.js";
import { perRuntime } from "../../http/feature.js";
import type { Services } from "../../http/services.js";

const IDLE_MS = 250;
const MAX_BACKOFF_MS = 60_000;

class Executor {
  readonly #services: Services;
  readonly #environment: Environment;
  readonly #stopping = new AbortController();
  #running: Promise<void> = Promise.resolve();

  constructor(services: Services, environment: Environment) {
    this.#services = services;
    this.#environment = environment;
  }

  /** It runs until no tombstone is executing, and costs nothing afterwards. */
  resume(): void {
    this.#running = this.#running
      .then(() => this.#run())
      .catch((error) => {
        // Stopping aborts its pauses, which is no failure.
        if (!this.#stopping.signal.aborted) this.#warn("The erasure worker stopped", error);
      });
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#running;
  }

  #warn(what: string, error: unknown): void {
    this.#services.log.warn(siteOf(this.#environment), `${what}: ${loggable(error).message}`);
  }

  async #run(): Promise<void> {
    const { space, exclusive, instanceId, name } = this.#environment;
    const { signal } = this.#stopping;
    const lease = exclusive ? undefined : new Lease(space, "erasures");
    for (let failures = 0; !signal.aborted; ) {
      try {
        const executing = await tombstones.find(space, "status", "executing", 100);
        const tombstone = executing[failures % executing.length];
        if (!tombstone) return await lease?.release();
        if (lease && !(await lease.hold())) await setTimeout(IDLE_MS, undefined, { signal });
        else await this.#execute(tombstone, lease);
      } catch (error) {
        if (signal.aborted) return lease?.release();
        const pauseMs = Math.min(IDLE_MS * 2 ** failures++, MAX_BACKOFF_MS);
        const fields = { instance_id: instanceId, environment: name, retry_in_ms: pauseMs };
        this.#services.log.error(fields, `An erasure failed: ${loggable(error).message}`);
        await setTimeout(pauseMs, undefined, { signal });
      }
    }
  }

  async #execute(tombstone: Tombstone, lease: Lease | undefined): Promise<void> {
    const { space } = this.#environment;
    const { Execution } = await import("./execution.js");
    const renewal =
      lease &&
      setInterval(
        () => lease.hold().catch((error) => this.#warn("The erasure lease was not renewed", error)),
        LEASE_MS / 5,
      );
    try {
      await new Execution(this.#services, this.#environment, tombstone, this.#stopping.signal).run();
    } catch (error) {
      const current = !this.#stopping.signal.aborted && (await tombstones.get(space, tombstone.id));
      if (current && current.status === "executing")
        await tombstones.replace(space, current, { ...current, last_error: loggable(error).message });
      throw error;
    } finally {
      clearInterval(renewal);
    }
  }
}

const executorsOf = perRuntime(() => new WeakMap<Environment, Executor>());

/** A request marks a tombstone as executing, and then tells the nodes. An outage or a crash may come in between. */
export async function resumeUntold(services: Services): Promise<void> {
  for (const environment of services.registry.environments) {
    const executing = await tombstones.find(environment.space, "status", "executing", 1);
    if (executing.length > 0) executorsOf(services).get(environment)?.resume();
  }
}

export function executorHooks(services: Services): EnvironmentHooks {
  const executors = executorsOf(services);
  return {
    async activate(environment) {
      // It is activated again after a failover, which may have turned a completed tombstone back into an executing one.
      const executor = executors.get(environment) ?? new Executor(services, environment);
      executors.set(environment, executor);
      executor.resume();
    },
    amended(environment, previous, next) {
      if (next.erasures_begun !== previous.erasures_begun) executors.get(environment)?.resume();
      if (next.erasures_done === previous.erasures_done) return;
      // Another node may have done the rewriting. Where there is only one node, it has dropped those states already.
      if (!environment.exclusive) environment.cache.forget(environment.space);
      environment.tail.forget();
      services.errors.forget();
    },
    deactivate: (environment) => executors.get(environment)?.stop(),
  };
}

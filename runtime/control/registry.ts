import type { CompiledModule } from "../contract.js";
import type { Environment, EnvironmentName } from "../engine/environment.js";
import type { StateCache } from "../engine/state-cache.js";
import { Tail } from "../feed/tail.js";
import type { Store } from "../store/store.js";
import type { Instance } from "./instances.js";

/** The environments that this process serves. */
export class Registry {
  readonly #store: Store;
  readonly #cache: StateCache;
  readonly #byInstance = new Map<string, Partial<Record<EnvironmentName, Environment>>>();
  readonly #ids = new Map<string, string>();

  constructor(store: Store, cache: StateCache) {
    this.#store = store;
    this.#cache = cache;
  }

  get(instanceId: string, name: EnvironmentName): Environment | undefined {
    return this.#byInstance.get(instanceId)?.[name];
  }

  idOf(instanceName: string): string | undefined {
    return this.#ids.get(instanceName);
  }

  load(instance: Instance, name: EnvironmentName, module: CompiledModule): Environment {
    const space = this.#store.space(`${instance.id}.${name}`);
    const environment = this.get(instance.id, name) ?? {
      instanceId: instance.id,
      name,
      space,
      tail: new Tail(space),
      cache: this.#cache,
      exclusive: this.#store.exclusive,
      module,
    };
    environment.module = module;
    this.#byInstance.set(instance.id, { ...this.#byInstance.get(instance.id), [name]: environment });
    this.#ids.set(instance.name, instance.id);
    return environment;
  }
}

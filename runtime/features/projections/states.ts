import { ApiError } from "../../base/errors.js";
import type { CompiledModule, State } from "../../contract/module.js";
import type { Environment } from "../../engine/environment.js";
import { aggregateOf } from "../../engine/ids.js";
import { exists } from "../../engine/lifecycle.js";
import { read } from "../../engine/read.js";
import { readUncached } from "../../engine/read-uncached.js";

/** Whether the error is caused by the data, so that a retry would not help. */
export const isRowFailure = (error: unknown): error is ApiError =>
  error instanceof ApiError && (error.code === "replay_failed" || error.code === "projection_failed");

/** The states that one group of rows is computed from. Each is read once, and none is older than this object. */
export class States {
  readonly module: CompiledModule;
  readonly #environment: Environment;
  readonly #passingOver: string | undefined;
  readonly #read = new Map<string, Promise<State | null>>();

  /** A pass over all aggregates of a type bypasses the cache, so that it does not evict those in use. */
  constructor(environment: Environment, module: CompiledModule, passingOver?: string) {
    this.#environment = environment;
    this.module = module;
    this.#passingOver = passingOver;
  }

  /**
   * Returns the state with its `id`, or null if the aggregate has no events. The result is shared, and must not be
   * changed.
   */
  get(type: string, id: string): Promise<State | null> {
    const stream = `${type}:${id}`;
    const state = this.#read.get(stream) ?? this.#load(type, id);
    this.#read.set(stream, state);
    return state;
  }

  async #load(type: string, id: string): Promise<State | null> {
    const state: State =
      type === this.#passingOver
        ? (await readUncached(this.#environment.space, `${type}:${id}`, aggregateOf(this.module, type))).state
        : JSON.parse((await read(this.#environment, type, id)).json);
    if (!exists(state)) return null;
    if (!Object.hasOwn(state, "id")) state.id = id;
    return state;
  }
}

import type { CompiledModule, State } from "../contract.js";
import type { Environment } from "../engine/environment.js";
import { read } from "../engine/read.js";
import { ApiError } from "../errors.js";

/** Whether the fault lies in the data, so that trying again would not help. */
export const isRowFailure = (error: unknown): error is ApiError =>
  error instanceof ApiError && (error.code === "replay_failed" || error.code === "projection_failed");

/** The states that one group of rows is computed from. Each is read once, and none is older than this object. */
export class States {
  readonly module: CompiledModule;
  readonly #environment: Environment;
  readonly #isReplayed: (type: string, id: string) => boolean;
  readonly #read = new Map<string, Promise<State | null>>();

  /** What `isReplayed` picks is read from its events, and stays out of the cache. */
  constructor(environment: Environment, module: CompiledModule, isReplayed: (type: string, id: string) => boolean) {
    this.#environment = environment;
    this.module = module;
    this.#isReplayed = isReplayed;
  }

  /** With its `id`, or null if it has no events. It is shared, and must not be changed. */
  get(type: string, id: string): Promise<State | null> {
    const stream = `${type}:${id}`;
    const state = this.#read.get(stream) ?? this.#load(type, id);
    this.#read.set(stream, state);
    return state;
  }

  async #load(type: string, id: string): Promise<State | null> {
    const { json, head } = await read(this.#environment, type, id, { synchronous: this.#isReplayed(type, id) });
    if (head.length === 0) return null;
    const state: State = JSON.parse(json);
    if (!Object.hasOwn(state, "id")) state.id = id;
    return state;
  }
}

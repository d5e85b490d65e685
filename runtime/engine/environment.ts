import type { CompiledModule } from "../contract.js";
import type { Tail } from "../feed/tail.js";
import type { Space } from "../store/store.js";
import type { StateCache } from "./state-cache.js";

export const ENVIRONMENT_NAMES = ["prod", "staging", "test"] as const;
export type EnvironmentName = (typeof ENVIRONMENT_NAMES)[number];

/** One environment of one instance: a spec, and the data that it is applied to. */
export interface Environment {
  readonly instanceId: string;
  readonly name: EnvironmentName;
  readonly space: Space;
  readonly tail: Tail;
  readonly cache: StateCache;
  /** Whether this process is the store's only writer. */
  readonly exclusive: boolean;
  /** Replaced when a new spec is loaded. Cached states notice by their reducers' version. */
  module: CompiledModule;
}

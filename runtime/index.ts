export type { ContainerOptions } from "./containers/engine.js";
export {
  createRuntime,
  type LoadedEnvironment,
  type LoadOptions,
  type Runtime,
  type RuntimeOptions,
} from "./runtime.js";

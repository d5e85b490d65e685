export type { ContainerOptions } from "./containers/engine.js";
export type { LoadedEnvironment, LoadOptions, Runtime, RuntimeOptions } from "./public-types.js";
export { createRuntime } from "./runtime.js";

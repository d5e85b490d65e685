/** For the command line: the parts of a server that `j17/runtime` does not export. */

export { createLogger } from "../base/log.js";
export type { ApiKeys } from "../control/api-keys.js";
export { createSignInCode } from "../control/sign-in-codes.js";
export { directFetch } from "../http/incoming.js";
export { assembleRuntime } from "../runtime.js";

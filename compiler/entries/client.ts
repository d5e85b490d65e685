/** For the command line: the HTTP client that generated SDKs are built on. */

export { Connection } from "../support/connection.js";
export { J17Error } from "../support/errors.js";
export { withToken } from "../support/token.js";

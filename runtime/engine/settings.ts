/** The values that a spec takes from the server's environment variables, with `{"env": "NAME"}`. */
import type { Setting } from "../contract/access.js";
import type { Environment } from "./environment.js";

/** The server's environment variable that `{"env": name}` stands for in a spec. */
export const variableFor = (name: string, environment: Environment): string =>
  `J17_SECRET_${environment.instanceName.replaceAll("-", "_").toUpperCase()}__${environment.name.toUpperCase()}__${name}`;

/** Throws an error that names the variable, if it is not set. */
export function settingOf(setting: Setting, environment: Environment): string {
  if (typeof setting === "string") return setting;
  const variable = variableFor(setting.env, environment);
  const value = process.env[variable];
  if (!value) throw new Error(`${variable} is not set`);
  return value;
}

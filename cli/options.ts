/** Flags that several commands share. Each flag has a `J17_*` variable. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { RuntimeOptions } from "../runtime/index.js";

export function option(flags: string, description: string): Option {
  const made = new Option(flags, description);
  return made.env(`J17_${made.name().toUpperCase().replaceAll("-", "_")}`);
}

export const integer =
  (least: number, most: number) =>
  (text: string): number => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };

export function parseRateLimit(text: string): RuntimeOptions["rateLimit"] {
  if (text === "off") return text;
  const [, key, ip, write] = /^([1-9]\d*),\s*([1-9]\d*)(?:,\s*([1-9]\d*))?$/.exec(text) ?? [];
  if (key && ip) return { key: Number(key), ip: Number(ip), write: write === undefined ? undefined : Number(write) };
  throw new InvalidArgumentError(
    'It must be "off", or requests per minute for a key and an address, like 500,2000. A third number is for write keys alone.',
  );
}

export const environmentOption = (description: string): Option =>
  option("--env <env>", description).choices(["prod", "staging", "test"]);

export const emitOption = (): Option =>
  option(
    "--emit <language>",
    "TypeScript, or JavaScript with .d.ts files (default: what the folder holds, or ts)",
  ).choices(["ts", "js"]);

export function addReactOptions(command: Command): Command {
  return command
    .addOption(option("--react", "also write react.ts, with hooks (default: if the folder holds it)"))
    .addOption(new Option("--no-react", "do not write react.ts, and delete an earlier one"));
}

export const instanceOption = (): Option => option("--instance <name>", "the instance's name").default("default");

export interface ListenFlags {
  readonly port: number;
  readonly host: string;
  readonly data: string;
  readonly instance: string;
  /** In seconds. */
  readonly keepAlive: number;
  readonly json?: boolean;
}

export function addListenOptions(command: Command): Command {
  return command
    .addOption(
      option("--port <n>", "the port to listen on; 0 takes a free one").default(1717).argParser(integer(0, 65_535)),
    )
    .addOption(option("--host <host>", "the address to listen on").default("127.0.0.1"))
    .addOption(
      // Longer than most load balancers keep an idle connection, so that they never send on one that is being closed.
      option("--keep-alive <seconds>", "how long an idle connection stays open")
        .default(65)
        .argParser(integer(1, 86_400)),
    )
    .addOption(option("--data <dir>", "the folder of the SQLite database").default(".j17"))
    .addOption(instanceOption())
    .addOption(option("--json", "print one line of JSON once it listens"));
}

/** Deletes variables that are empty (a compose file's "unset") or false, since Commander reads any value as "on". */
export function forgetUnsetVariables(command: Command): void {
  for (const each of command.options) {
    const value = each.envVar && process.env[each.envVar];
    if (each.envVar && (value === "" || (each.isBoolean() && /^(0|false|no|off)$/i.test(value ?? ""))))
      delete process.env[each.envVar];
  }
  command.commands.forEach(forgetUnsetVariables);
}

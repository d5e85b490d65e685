import { type Command, Option } from "commander";
import type { SpecChange } from "../../runtime/contract.js";
import { environmentOption } from "../options.js";
import { addInstanceOptions, type InstanceFlags, instancePath } from "../remote/flags.js";
import { remotely } from "../remote/session.js";
import { readSpec, showDiagnostics } from "../spec-file.js";
import { printable } from "../terminal.js";

interface Flags extends InstanceFlags {
  readonly env?: string;
  readonly force?: boolean;
}

interface Deployed {
  readonly environment: string;
  readonly version: number;
  readonly changes: readonly SpecChange[];
}

export function addSpecDeploy(spec: Command): void {
  const command = spec
    .command("deploy")
    .description("put a spec in place on a running server")
    .argument("<spec>", "the spec's file")
    .addOption(environmentOption('the environment to deploy to (default: the file\'s "environment", or prod)'))
    // Not from J17_FORCE: a variable that was set for `serve` must not turn off a deploy's checks.
    .addOption(new Option("--force", "outside prod: deploy it even if it breaks what is stored"));
  addInstanceOptions(command).action(run);
}

async function run(file: string, flags: Flags): Promise<void> {
  const source = await readSpec(file);
  const { validate } = await import("../../compiler/analyse.js");
  const { readDocument } = await import("../../compiler/parse/file.js");
  const { toJson } = await import("../../compiler/parse/document.js");
  const { bareSpec, memberOf } = await import("../../compiler/diff/json.js");

  // The server checks it too, but only here can a problem be shown in its line.
  const validation = validate(source);
  const { document } = readDocument(source);
  if (!flags.json) showDiagnostics(validation, file, source);
  if (!validation.ok || !document) {
    const details = { diagnostics: validation.diagnostics };
    if (flags.json)
      console.log(JSON.stringify({ ok: false, error: "The spec is not valid", code: "invalid_spec", details }));
    process.exitCode = 1;
    return;
  }

  const json = toJson(document);
  const body = { environment: flags.env ?? memberOf(json, "environment"), force: flags.force, spec: bareSpec(json) };
  await remotely(
    flags,
    (session) => session.call<Deployed>("POST", `${instancePath(flags.instance)}/spec`, body),
    ({ environment, version, changes }) =>
      [
        ...changes.map(({ severity, message }) => `${severity.padEnd(10)} ${printable(message)}`),
        `Deployed version ${version} to ${flags.instance} (${environment})`,
      ].join("\n"),
  );
}

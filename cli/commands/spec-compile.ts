import type { Command } from "commander";
import type { Language } from "../../compiler/index.js";
import { MODULE_FILE } from "../../runtime/contract/module.js";
import { builder } from "../build.js";
import { addReactOptions, emitOption, option } from "../options.js";
import { differences, hasReact, languageOf, writeOutput } from "../output-folder.js";
import { defaultOutput } from "../spec-file.js";
import { watch } from "../watch.js";

interface Flags {
  readonly out?: string;
  readonly emit?: Language;
  readonly react?: boolean;
  readonly watch?: boolean;
  readonly check?: boolean;
  readonly strict?: boolean;
  readonly json?: boolean;
}

export function addSpecCompile(spec: Command): void {
  const compile = spec
    .command("compile")
    .description("compile a spec to types, reducers, validators, a client and a module for the server")
    .argument("<spec>", "the spec's file")
    .addOption(option("--out <dir>", "where to write (default: generated/<name>)"))
    .addOption(emitOption());
  addReactOptions(compile)
    .addOption(option("--watch", "compile again on each save").conflicts("check"))
    .addOption(option("--check", "write nothing, and fail if the output is out of date"))
    .addOption(option("--strict", "treat warnings as errors"))
    .addOption(option("--json", "print the result as JSON"))
    .action(run);
}

async function run(file: string, flags: Flags): Promise<void> {
  const { out = defaultOutput(file), json, check, emit = languageOf(out), react = hasReact(out) } = flags;
  const build = builder(file, { strict: flags.strict ?? false, quiet: json, emit, react });

  async function compileOnce(): Promise<void> {
    const started = performance.now();
    const result = await build();
    if (!result) return;
    const { diagnostics, files } = result;
    if (result.ok && !check) await writeOutput(out, files);
    // The module is a bundle that git ignores, so a checkout without it is up to date.
    const stale = (check ? await differences(out, files) : []).filter(
      ({ name, current }) => current !== undefined || name !== MODULE_FILE,
    );
    const ok = result.ok && stale.length === 0;
    if (!flags.watch) process.exitCode = ok ? 0 : 1;

    if (json)
      console.log(JSON.stringify({ ok, diagnostics, out, ...(check && { stale: stale.map(({ name }) => name) }) }));
    else if (stale.length > 0)
      console.error(`Out of date: ${stale.map(({ path }) => path).join(", ")}\nCompile ${file} again.`);
    else if (ok)
      console.log(
        check ? `${out} is up to date` : `Compiled ${file} to ${out} in ${Math.round(performance.now() - started)} ms`,
      );
  }

  await compileOnce();
  if (flags.watch) watch(build.inputs, compileOnce);
}

import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { compile, createCompiler, formatDiagnostics } from "../../compiler/index.js";
import { projectRoot, scratch } from "./scratch.js";

export const shopSpec = JSON.parse(readFileSync(join(projectRoot, "examples/shop/spec.json"), "utf8"));

export const specOf = (aggregate_types, rest = {}) => ({ agent_types: ["user"], aggregate_types, ...rest });

/** A spec of one type, `thing`, with these events. A bare handler stands for an event that takes any object. */
export function thingSpec(events, rest = {}) {
  const definitions = Object.entries(events).map(([name, event]) => [
    name,
    Array.isArray(event) ? { schema: { type: "object" }, handler: event } : event,
  ]);
  return specOf({ thing: { events: Object.fromEntries(definitions) } }, rest);
}

export const closed = (properties, required = Object.keys(properties)) => ({
  type: "object",
  properties,
  required,
  additionalProperties: false,
});

export async function compiled(spec, options) {
  const source = JSON.stringify(spec, null, 1);
  const { ok, diagnostics, files } = await compile(source, options);
  if (!ok) throw new Error(formatDiagnostics(diagnostics, "spec.json", source));
  return files;
}

/** For a server's `compiler` option. The real one starts a process for each deploy, which takes a second or two. */
export const inProcessCompiler = { ...createCompiler(), compile };

/** What `index.ts` exports, bundled for a browser as an app would. */
export function bundleOf(files) {
  const entryPoints = [join(scratch(files), "index.ts")];
  const [bundle] = buildSync({
    entryPoints,
    bundle: true,
    write: false,
    platform: "browser",
    globalName: "sdk",
  }).outputFiles;
  return bundle.text;
}

export const sdkOf = (files) => new Function(`"use strict";${bundleOf(files)};return sdk;`)();

/** Runs tsc on the files, with strict options and without Node's types. Returns its errors, or "" if there are none. */
export function typeErrors(files, extra = {}, options = {}) {
  const folder = scratch(new Map([...files, ...Object.entries(extra), ["package.json", '{"type":"module"}']]));
  const compilerOptions = {
    target: "es2022",
    module: "nodenext",
    types: [],
    noEmit: true,
    strict: true,
    noUncheckedIndexedAccess: true,
    exactOptionalPropertyTypes: true,
    noPropertyAccessFromIndexSignature: true,
    noUnusedLocals: true,
    noUnusedParameters: true,
    noImplicitOverride: true,
    noFallthroughCasesInSwitch: true,
    verbatimModuleSyntax: true,
    erasableSyntaxOnly: true,
    ...options,
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  const tsc = join(projectRoot, "node_modules/typescript/bin/tsc");
  const { stdout, stderr, status } = spawnSync(process.execPath, [tsc, "--pretty", "false"], {
    cwd: folder,
    encoding: "utf8",
    maxBuffer: 1 << 26,
  });
  const withLine = (message, file, line) =>
    `${message.slice(0, 300)}\n    > ${readFileSync(join(folder, file), "utf8").split("\n")[line - 1].trim().slice(0, 400)}`;
  return status === 0
    ? ""
    : `${stdout.replaceAll(/^ .*\n/gm, "").replaceAll(/^(\S+)\((\d+),\d+\):.*$/gm, withLine)}${stderr}` || "tsc failed";
}

/** The back half of the compiler: from a checked program to the files of its output. */

import { MODULE_EXPORT, MODULE_FILE } from "../../runtime/contract/module.js";
import type { Program } from "../analyse.js";
import { emitWebhooks } from "../reactions/webhooks.js";
import { bundle } from "./bundle.js";
import { emitClient, emitCodes, emitIndex } from "./client.js";
import { HEADER } from "./header.js";
import { toJavaScript } from "./javascript.js";
import { moduleSources } from "./module.js";
import { assignNames } from "./names.js";
import { emitOpenApi } from "./openapi/document.js";
import { type Files, withForwarders, withSupport } from "./packaging.js";
import { emitReducers } from "./reducers.js";
import { emitStores, REACT } from "./stores.js";
import { emitTypes } from "./types.js";
import { COMPILED_SCHEMAS, emitTypedValidators, nativeRegExp, patternsSource, validatorSources } from "./validators.js";

/** TypeScript source, or JavaScript with declaration files. */
export type Language = "ts" | "js";

const UNCHECKED =
  "/* eslint-disable */\n// @ts-nocheck: this is bundled JavaScript, and validators.ts gives it types.\n";

export async function emitOutput(program: Program, language: Language = "ts", react = false): Promise<Files> {
  const { spec } = program;
  const names = assignNames(spec);
  const validators = validatorSources(spec, names);
  const forApps = new Map([...validators, ["patterns.ts", patternsSource(spec, nativeRegExp)]]);
  const forRuntime = new Map([...validators, ...moduleSources(program, names)]);
  const [validatorBundle, moduleBundle] = await Promise.all([
    bundle("validators.ts", forApps, { format: "esm" }),
    bundle("module.ts", forRuntime, { format: "iife", globalName: "compiled" }),
  ]);
  const sources = withSupport(
    new Map([
      ["types.ts", await emitTypes(program, names)],
      ["reducers.ts", emitReducers(program, names)],
      ["validators.ts", emitTypedValidators(spec, names)],
      ["client.ts", emitClient(program, names)],
      ["live-stores.ts", emitStores(spec, names)],
      ...(react ? [["react.ts", REACT] as const] : []),
      ["webhooks.ts", emitWebhooks(spec, names)],
      ["index.ts", emitIndex()],
      ["support/codes.ts", emitCodes(spec)],
      // Named .ts so that tsc carries it to its --outDir.
      [`${COMPILED_SCHEMAS}.ts`, `${HEADER}${UNCHECKED}\n${validatorBundle}`],
    ]),
  );
  const files = new Map([
    ...sources,
    ["openapi.json", emitOpenApi(program, names)],
    [MODULE_FILE, `${HEADER}\n${moduleBundle}${MODULE_EXPORT}`],
  ]);
  if (language === "js") return toJavaScript(files);
  // Apps import this file from plain JavaScript, and copy it in their builds.
  return withForwarders(files.set("validators.js", `${HEADER}\n${validatorBundle}`));
}

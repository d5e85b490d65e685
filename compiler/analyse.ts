/** The front half of the compiler: from a spec's text to its IR, its inferred types and its diagnostics. */

import { lintAccess } from "./access/lint.js";
import { lowerSpec } from "./check/spec.js";
import type { Origin } from "./check/tick-version.js";
import { type ReadBlob, readBlobs } from "./custom/blobs.js";
import { catalogue, type DiagnosticCode, type Severity } from "./diagnostics/catalogue.js";
import type { Diagnostic, Reporter } from "./diagnostics/reporter.js";
import { lintGeo } from "./geo/lint.js";
import { type Inference, inferState } from "./infer/state.js";
import type { Aggregate, Spec } from "./ir.js";
import { lintAggregate } from "./lint/aggregate.js";
import { readSpecDocument } from "./parse/assemble.js";
import type { ReadFile } from "./parse/files.js";
import { type TypedProjection, typeProjection } from "./projections/lint.js";
import { lintReactions } from "./reactions/lint.js";

export interface CheckOptions {
  /** Treat warnings as errors. */
  readonly strict?: boolean;
  /** Only warn when `agent_types` or an event's `schema` is missing. */
  readonly partial?: boolean;
  /** The spec comes from a server's store, perhaps with projections added, and must keep the meaning that it had. */
  readonly stored?: "unchanged" | "with projections";
  /** Gives the bytes of a blob that the spec names, if they are at hand. They are checked, and go into the module. */
  readonly readBlob?: ReadBlob | undefined;
  /** Reads a file that an `$include` or a `$ref` names. Without it, naming a file is an error. */
  readonly readFile?: ReadFile | undefined;
}

export interface Validation {
  readonly ok: boolean;
  readonly diagnostics: readonly Diagnostic[];
}

export interface TypedAggregate {
  readonly aggregate: Aggregate;
  readonly declared: Inference;
  readonly valid: Inference;
}

export interface Program {
  readonly spec: Spec;
  readonly aggregates: readonly TypedAggregate[];
  readonly projections: readonly TypedProjection[];
  readonly blobs?: ReadonlyMap<string, Uint8Array> | undefined;
}

type Analysis = Validation & { program?: Program };

export function analyse(source: string | Uint8Array, options: CheckOptions): Analysis {
  const analysis = analyseAs(options.stored ? "stored" : "new", source, options);
  if (analysis.ok || options.stored !== "unchanged") return analysis;
  // It compiled when it was stored, so its projections may hold data that now spells an operator.
  const earlier = analyseAs("version 1", source, options);
  return earlier.ok ? earlier : analysis;
}

function analyseAs(origin: Origin, source: string | Uint8Array, options: CheckOptions): Analysis {
  const { document, reporter } = readSpecDocument(source, {
    readFile: options.readFile,
    severityOf: (code) => severityOf(code, options),
  });
  const spec = document && lowerSpec(document, reporter, origin);
  const aggregates = spec?.aggregates
    .filter(({ complete }) => complete)
    .map((each) => typeAggregate(spec, each, reporter));
  const projections = spec?.projections.map((each) => typeProjection(each, aggregates ?? [], reporter)) ?? [];

  if (spec && aggregates) lintReactions(spec, aggregates, reporter);
  if (spec && aggregates) lintAccess(spec, aggregates, projections, reporter);

  const blobs = spec && options.readBlob && readBlobs(spec, options.readBlob, reporter);

  const { diagnostics } = reporter;
  if (!spec || !aggregates || diagnostics.some(({ severity }) => severity === "error"))
    return { ok: false, diagnostics };
  return { ok: true, diagnostics, program: { spec, aggregates, projections, blobs } };
}

/** Checks a spec without compiling it. */
export function validate(source: string | Uint8Array, options: CheckOptions = {}): Validation {
  const { ok, diagnostics } = analyse(source, options);
  return { ok, diagnostics };
}

function severityOf(code: DiagnosticCode, { strict, partial }: CheckOptions): Severity {
  if (strict) return "error";
  return partial && (code === "missing_agent_types" || code === "missing_schema")
    ? "warning"
    : catalogue[code].severity;
}

function typeAggregate(spec: Spec, aggregate: Aggregate, reporter: Reporter): TypedAggregate {
  const types = { declared: inferState(spec, aggregate, "declared"), valid: inferState(spec, aggregate, "valid") };
  lintAggregate(spec, aggregate, types, reporter);
  lintGeo({ aggregate, ...types }, reporter);
  return { aggregate, ...types };
}

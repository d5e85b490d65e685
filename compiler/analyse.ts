/** The front half of the compiler: from a spec's text to its IR, its inferred types and its diagnostics. */
import { lowerSpec } from "./check/spec.js";
import { catalogue, type DiagnosticCode, type Severity } from "./diagnostics/catalogue.js";
import type { Diagnostic, Reporter } from "./diagnostics/reporter.js";
import { isReachable } from "./infer/narrow.js";
import { afterGuards, type Inference, inferState } from "./infer/state.js";
import type { Aggregate, Spec } from "./ir.js";
import { lintOperations } from "./lint/handler.js";
import { lintPredicate } from "./lint/predicate.js";
import type { Site } from "./lint/site.js";
import { readDocument } from "./parse/file.js";

export interface CheckOptions {
  /** Treat warnings as errors. */
  readonly strict?: boolean;
  /** Only warn when `agent_types` or an event's `schema` is missing. */
  readonly partial?: boolean;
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
}

export function analyse(source: string | Uint8Array, options: CheckOptions): Validation & { program?: Program } {
  const { document, reporter } = readDocument(source, (code) => severityOf(code, options));
  const spec = document && lowerSpec(document, reporter);
  const aggregates = spec?.aggregates
    .filter(({ complete }) => complete)
    .map((each) => typeAggregate(spec, each, reporter));

  const { diagnostics } = reporter;
  if (!spec || !aggregates || diagnostics.some(({ severity }) => severity === "error"))
    return { ok: false, diagnostics };
  return { ok: true, diagnostics, program: { spec, aggregates } };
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
  const declared = inferState(spec, aggregate, "declared");
  const valid = inferState(spec, aggregate, "valid");
  for (const event of aggregate.events) {
    const name = `${aggregate.name}.${event.name}`;
    const site: Site = { reporter, event: name, declared: declared.factsFor(event), valid: valid.factsFor(event) };
    for (const guard of event.guards) lintPredicate(guard.require, site);
    const admitted = afterGuards(event, site.declared);
    lintOperations(event.handler, isReachable(admitted) ? { ...site, declared: admitted } : site);
  }
  return { aggregate, declared, valid };
}

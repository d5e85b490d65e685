import { catalogue } from "../diagnostics/catalogue.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { isReachable } from "../infer/narrow.js";
import { ofObject } from "../infer/shape.js";
import { afterGuards, type Inference, inferState } from "../infer/state.js";
import type { Aggregate, Spec } from "../ir.js";
import { lintQueries } from "../queries/lint.js";
import { handledEvents } from "../versions.js";
import { lintOperations } from "./handler.js";
import { lintPredicate } from "./predicate.js";
import { lintSimilarTargets } from "./similar-targets.js";
import type { Site } from "./site.js";
import { lintUnique } from "./unique.js";
import { lintUpcasts } from "./upcast.js";

type Types = Readonly<Record<"declared" | "valid", Inference>>;
type Finding = Parameters<Reporter["report"]>;

export function lintAggregate(spec: Spec, aggregate: Aggregate, types: Types, reporter: Reporter): void {
  const findings = withoutEchoes(findingsOf(aggregate, types), spec, aggregate);
  for (const finding of findings) reporter.report(...finding);
  // A handler that always fails writes nothing, so its fields would look misspelt in a constraint or a query.
  if (!findings.some(isError)) {
    lintUnique(aggregate, types, reporter);
    const shapes = { declared: ofObject(types.declared.state), valid: ofObject(types.valid.state), isRow: false };
    lintQueries(aggregate.queries, shapes, reporter);
  }
  lintUpcasts(aggregate, types, reporter);
  lintSimilarTargets(aggregate, ofObject(types.declared.state), reporter);
}

function findingsOf(aggregate: Aggregate, { declared, valid }: Types): Finding[] {
  const findings: Finding[] = [];
  const reporter = { report: (...finding: Finding) => void findings.push(finding) };
  for (const event of handledEvents(aggregate)) {
    const name = `${event.isEarlier ? `version ${event.version} of ` : ""}${aggregate.name}.${event.name}`;
    const noState = event.creates ? { reason: `${event.name} creates the aggregate`, root: "$.data" } : undefined;
    const site: Site = {
      reporter,
      event: name,
      noState,
      declared: declared.factsFor(event),
      valid: valid.factsFor(event),
    };
    for (const guard of event.guards) lintPredicate(guard.require, site);
    const admitted = afterGuards(event, site.declared);
    lintOperations(event.handler, isReachable(admitted) ? { ...site, declared: admitted } : site);
  }
  return findings;
}

const keyOf = ([span, code]: Finding): string => `${span.offset} ${code}`;
const isError = ([, code]: Finding): boolean => catalogue[code].severity === "error";

/**
 * Leaves out findings that are only consequences of others. A handler that always fails, or a branch that is never
 * taken, writes nothing, so every read of its fields looks wrong too. To tell the two apart, inference runs again as if
 * each mistake were fixed: the consequences go away, and the mistakes themselves are still found.
 */
function withoutEchoes(findings: Finding[], spec: Spec, aggregate: Aggregate): Finding[] {
  if (findings.length < 2) return findings;
  const forgiving = {
    declared: inferState(spec, aggregate, "declared", true),
    valid: inferState(spec, aggregate, "valid", true),
  };
  const remaining = new Set(findingsOf(aggregate, forgiving).map(keyOf));
  const causes = findings.filter((finding) => remaining.has(keyOf(finding)));
  // Two mistakes can each look like a consequence of the other. Dropping both would let a broken spec pass.
  return causes.length > 0 && causes.some(isError) === findings.some(isError) ? causes : findings;
}

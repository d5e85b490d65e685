import { catalogue } from "../diagnostics/catalogue.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { isReachable } from "../infer/narrow.js";
import { afterGuards, type Inference, inferState } from "../infer/state.js";
import type { Aggregate, Spec } from "../ir.js";
import { lintOperations } from "./handler.js";
import { lintPredicate } from "./predicate.js";
import type { Site } from "./site.js";

type Types = Readonly<Record<"declared" | "valid", Inference>>;
type Finding = Parameters<Reporter["report"]>;

export function lintAggregate(spec: Spec, aggregate: Aggregate, types: Types, reporter: Reporter): void {
  for (const finding of withoutEchoes(findingsOf(aggregate, types), spec, aggregate)) reporter.report(...finding);
}

function findingsOf(aggregate: Aggregate, { declared, valid }: Types): Finding[] {
  const findings: Finding[] = [];
  const reporter = { report: (...finding: Finding) => void findings.push(finding) };
  for (const event of aggregate.events) {
    const name = `${aggregate.name}.${event.name}`;
    const site: Site = { reporter, event: name, declared: declared.factsFor(event), valid: valid.factsFor(event) };
    for (const guard of event.guards) lintPredicate(guard.require, site);
    const admitted = afterGuards(event, site.declared);
    lintOperations(event.handler, isReachable(admitted) ? { ...site, declared: admitted } : site);
  }
  return findings;
}

const keyOf = ([span, code]: Finding): string => `${span.offset} ${code}`;
const isError = ([, code]: Finding): boolean => catalogue[code].severity === "error";

/**
 * A handler that always fails, or a branch that is never taken, writes nothing, so all that reads its fields looks
 * wrong too. Such findings go away when inference forgives the mistakes, and the mistakes themselves stay.
 */
function withoutEchoes(findings: Finding[], spec: Spec, aggregate: Aggregate): Finding[] {
  if (findings.length < 2) return findings;
  const forgiving = {
    declared: inferState(spec, aggregate, "declared", true),
    valid: inferState(spec, aggregate, "valid", true),
  };
  const remaining = new Set(findingsOf(aggregate, forgiving).map(keyOf));
  const causes = findings.filter((finding) => remaining.has(keyOf(finding)));
  // Mistakes can excuse each other, and that must not let a spec pass.
  return causes.length > 0 && causes.some(isError) === findings.some(isError) ? causes : findings;
}

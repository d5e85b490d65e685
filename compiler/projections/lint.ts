/** Checks the paths of projections against the inferred state types. */
import type { TypedAggregate } from "../analyse.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { bind, itemsShape } from "../infer/resolve.js";
import { anyObject, hasValues, ofObject, type Shape } from "../infer/shape.js";
import type { Projection, Source, Template } from "../ir/projections.js";
import type { Path } from "../ir.js";
import { lintName, lintPath } from "../lint/path.js";
import { lintText } from "../lint/path-as-text.js";
import { type Site, withFacts } from "../lint/site.js";
import { lintValue, warnUnless } from "../lint/value.js";
import { lintQueries } from "../queries/lint.js";
import { factsOf, rowShape, type StateOf, withElement, withResult } from "./infer.js";

export interface TypedProjection {
  readonly projection: Projection;
  readonly row: Shape;
}

export function typeProjection(
  projection: Projection,
  aggregates: readonly TypedAggregate[],
  reporter: Reporter,
): TypedProjection {
  const statesIn =
    (assumption: "declared" | "valid"): StateOf =>
    (type) =>
      aggregates.find(({ aggregate }) => aggregate.name === type)?.[assumption].state ?? anyObject;
  const declared = statesIn("declared");
  const valid = statesIn("valid");
  const site: Site = {
    reporter: {
      // A projection reads states, so an unknown field is one that no handler writes, and not a schema's fault.
      report: (span, code, ...text) =>
        reporter.report(span, code === "path_not_in_schema" ? "state_never_written" : code, ...text),
    },
    event: "$.data",
    declared: factsOf(projection, declared),
    valid: factsOf(projection, valid),
  };
  for (const source of projection.sources) lintSource(source, ofObject(declared(source.type)), site);
  lintTemplate(projection.select, site);
  const row = rowShape(projection, declared);
  if (projection.queries.length > 0)
    lintQueries(projection.queries, { declared: row, valid: rowShape(projection, valid), isRow: true }, reporter);
  return { projection, row };
}

function startingAt({ root }: Path, shape: Shape, site: Site): Site {
  return typeof root === "object" ? withFacts(site, (facts) => bind(facts, root, shape)) : site;
}

function lintSource({ type, reference, many, span }: Source, state: Shape, outer: Site): void {
  if (reference.kind === "query") lintName(state, reference.keys, span, outer, ` in ${type}`);
  if (reference.kind === "literal") lintText({ kind: "constant", value: reference.id, span }, outer);
  if (reference.kind !== "path") return;
  let site = outer;
  for (const [index, part] of reference.parts.entries()) {
    lintPath(part, site, false);
    const next = reference.parts[index + 1];
    const effect = next || many ? "it names no aggregate" : 'it names no aggregate; several need "mode": "array"';
    warnUnless(part, next ? ["array"] : many ? ["string", "object", "array"] : ["string", "object"], effect, site);
    if (next) site = startingAt(next, itemsShape(part, site.declared), site);
  }
}

function lintTemplate({ transforms, value }: Template, outer: Site): void {
  let site = outer;
  for (const transform of transforms) {
    const { array, where = [], each } = transform;
    lintValue(array, site, false);
    warnUnless(array, ["array"], "it has no elements", site);
    const element = itemsShape(array, site.declared);
    for (const field of where) {
      lintValue(field.value, site, false);
      lintName(element, [field.name], field.span, site, " in these elements");
    }
    if (hasValues(element))
      lintTemplate(
        each,
        withFacts(site, (facts) => withElement(facts, transform)),
      );
    site = withFacts(site, (facts) => withResult(facts, transform));
  }
  lintValue(value, site, false);
}

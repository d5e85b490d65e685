import { didYouMean, quote } from "../diagnostics/wording.js";
import type { Selector } from "../ir.js";
import type { Node } from "../parse/document.js";
import { hasPredicateShape, lowerPredicate, predicateNames } from "./predicate.js";
import { readObject } from "./reader.js";
import type { Scope } from "./scope.js";
import { lowerValue } from "./value.js";

type Element = ReturnType<Scope["withItem"]>;

/** The values are resolved before any element is at hand, so they are read in the outer scope. */
export function lowerFieldMatch(node: Node | undefined, outer: Scope, { item }: Element): Selector | undefined {
  const object = readObject(outer.reporter, node, "a field match");
  if (!object) return undefined;
  if (object.members.size === 0) {
    const hint = 'Name a field and its value, like {"id": "$.data.id"}.';
    return outer.reporter.report(object.span, "missing_key", "this match names no field", hint);
  }
  const fields = Array.from(object.members, ([name, member]) => ({
    name,
    value: lowerValue(member.node, outer),
    span: member.keySpan,
  }));
  return { kind: "fields", item, fields };
}

export function lowerPredicateMatch(node: Node | undefined, { scope, item }: Element): Selector | undefined {
  const predicate = lowerPredicate(node, scope);
  return predicate && { kind: "predicate", item, predicate };
}

/** A `match` is a predicate if it is laid out as one, and otherwise names fields. */
export function lowerMatch(node: Node | undefined, outer: Scope, element: Element): Selector | undefined {
  if (node && hasPredicateShape(node)) return lowerPredicateMatch(node, element);
  for (const [name, { keySpan, node: argument }] of node?.kind === "object" ? node.members : []) {
    if (argument.kind === "scalar") continue;
    const hint = predicateNames.includes(name)
      ? `As a predicate, ${quote(name)} is the only key, and takes other arguments.`
      : didYouMean(name, predicateNames);
    if (hint) outer.reporter.report(keySpan, "suspicious_literal", `${quote(name)} is read as a field's name`, hint);
  }
  return lowerFieldMatch(node, outer, element);
}

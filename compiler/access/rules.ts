/** What a rule reads, and which rule applies to an event. */
import { type Facts, valueShape } from "../infer/resolve.js";
import { existing, hasValues } from "../infer/shape.js";
import type { Related, Rule, TypeAccess } from "../ir/access.js";
import type { EventType, Path, Step, Value } from "../ir.js";
import { isPublic } from "../lifecycle.js";
import { pathsIn, valuesOfPredicate } from "../traverse.js";

/** The rule for writing an event. No rule applies to one that no API key may write. */
export const writeRuleOf = (access: TypeAccess, event: EventType): Rule | undefined =>
  isPublic(event) ? (access.events.get(event.name) ?? access.write) : undefined;

export const ownPathsOf = ({ test }: Rule): Path[] =>
  typeof test === "boolean" ? [] : pathsIn(valuesOfPredicate(test));

/** The entries of `with` that a rule needs, directly or for the id of another, in their order. */
export function relatedOf(rule: Rule, all: readonly Related[]): Related[] {
  const roots = new Set(ownPathsOf(rule).map(({ root }) => root));
  for (const { binding, id } of all.toReversed())
    if (roots.has(binding)) for (const { root } of pathsIn([id])) roots.add(root);
  return all.filter(({ binding }) => roots.has(binding));
}

/** The paths that a rule's verdict depends on: its own, and those in the ids of the aggregates that it reads. */
export function pathsOf(rule: Rule, all: readonly Related[]): Path[] {
  return [...ownPathsOf(rule), ...pathsIn(relatedOf(rule, all).map(({ id }) => id))];
}

/**
 * Like `pathsOf`, for one event on one state. Of a `$coalesce` in an id, only the first operand that can have a value
 * counts: the later ones are not read when it has one, and a writer sees to that if it is part of their data.
 */
export function decidingPathsOf(rule: Rule, all: readonly Related[], facts: Facts): Path[] {
  const mayHaveValue = (value: Value): boolean =>
    (value.kind === "path" && typeof value.root === "object") || hasValues(existing(valueShape(value, facts, true)));
  const ids = relatedOf(rule, all).flatMap(({ id }) =>
    id.kind === "coalesce" ? (id.operands.find(mayHaveValue) ?? []) : id,
  );
  return [...ownPathsOf(rule), ...pathsIn(ids)];
}

/** The names of a path's steps, up to the first that is no field. */
export function fieldsIn(steps: readonly Step[]): string[] {
  const names: string[] = [];
  for (const step of steps) {
    if (step.kind !== "field") break;
    names.push(step.name);
  }
  return names;
}

/** Whether one list of keys starts with the other, so that they name the same field or one inside the other. */
export const overlap = (a: readonly string[], b: readonly string[]): boolean =>
  a.every((key, depth) => depth >= b.length || key === b[depth]);

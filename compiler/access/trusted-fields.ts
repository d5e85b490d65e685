/** Finds the fields that a rule trusts, while an event that end users may write lets them choose the value. */
import type { TypedAggregate } from "../analyse.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import { type Facts, pathShape } from "../infer/resolve.js";
import { hasValues } from "../infer/shape.js";
import type { Rule, TypeAccess } from "../ir/access.js";
import type { Operation, Path, Span, Spec, Step, Value } from "../ir.js";
import { operationsOfScope, partsOf } from "../traverse.js";
import { decidingPathsOf, fieldsIn, overlap, ownPathsOf, pathsOf, writeRuleOf } from "./rules.js";

const ADDS_TO_LIST: readonly Operation["kind"][] = ["append", "append_unique", "upsert"];

type Keys = readonly string[];

/** A part of the event that the writer chooses, and where a handler reads it. */
interface Chosen {
  readonly keys: Keys;
  readonly span: Span;
}

export function lintTrustedFields(spec: Spec, aggregates: readonly TypedAggregate[], reporter: Reporter): void {
  const types = spec.access?.types ?? [];
  for (const access of types) {
    const typed = aggregates.find(({ aggregate }) => aggregate.name === access.type);
    const trusted = new Map(trustedIn(access.type, types).map((keys) => [keys.join("."), keys]));
    for (const event of typed?.aggregate.events ?? []) {
      const rule = writeRuleOf(access, event);
      if (!typed || !rule?.test) continue;
      const facts = typed.valid.factsFor(event);
      const deciding = decidingPathsOf(rule, access.related, facts);
      const keysUnder = (start: Path["root"]): Keys[] =>
        deciding.flatMap(({ root, steps }) => (root === start ? [fieldsIn(steps)] : []));
      const checked = keysUnder("event");
      const stateRead = keysUnder("state");
      for (const [field, keys] of trusted) {
        // Adding to a list is how an owner lets others in, where the event's own rule asks for another field than that list.
        const isGranted =
          access.events.has(event.name) && stateRead.length > 0 && !stateRead.some((other) => overlap(other, keys));
        const chosen = chosenIn(
          isGranted ? event.handler.filter(({ kind }) => !ADDS_TO_LIST.includes(kind)) : event.handler,
          keys,
          facts,
        );
        const free = chosen.find((each) => !checked.some((path) => path.length > 1 && overlap(path, each.keys)));
        if (!free) continue;
        const source = `$.${free.keys.join(".")}`;
        reporter.report(
          free.span,
          "rule_trusts_input",
          `a rule trusts the field ${quote(field)} of ${access.type}, and an end user can set it through ${source} of ${event.name}`,
          `Check ${quote(source)} in this event's rule, or keep it out of the state. If the user may choose it, add {"exists": ${quote(source)}} to the rule.`,
        );
      }
    }
  }
}

/** The fields of a type that its own rules read, and those that other types' rules read through `with`. */
function trustedIn(type: string, types: readonly TypeAccess[]): Keys[] {
  const found = types.flatMap((access) => {
    const rules = [access.read, access.history, access.write, ...access.events.values(), ...access.queries.values()];
    const isOfType = ({ root }: Path): boolean =>
      root === "state"
        ? access.type === type
        : access.related.some((related) => related.binding === root && related.type.text === type);
    const paths = rules.flatMap((rule) => (rule ? pathsOf(rule, access.related) : [])).filter(isOfType);
    const queried = access.type === type ? [...access.queries.values()].flatMap(queriedFields) : [];
    return [...paths.map(({ steps }) => fieldsIn(steps)), ...queried];
  });
  return found.filter((keys) => keys.length > 0);
}

/** A query's rule trusts the fields that it reads from `$.where`: whoever sets one decides whose list shows the aggregate. */
function queriedFields(rule: Rule): Keys[] {
  return ownPathsOf(rule).flatMap(({ root, steps }) => {
    const [first, ...rest] = fieldsIn(steps);
    return root === "event" && first === "where" ? [rest] : [];
  });
}

/** The parts of the event that a handler can leave at these keys of the state. */
function chosenIn(handler: readonly Operation[], keys: Keys, facts: Facts): Chosen[] {
  const last = handler.findLastIndex((operation) => overwrites(operation, keys));
  return operationsOfScope(handler.slice(Math.max(0, last))).flatMap((operation) => {
    if (!("target" in operation) || !overlap(operation.target.keys, keys)) return [];
    const rest = keys.slice(operation.target.keys.length);
    const key = "key" in operation ? operation.key : undefined;
    const ofKey = key && operation.kind !== "remove_at" ? chosenAt(key, [], facts) : [];
    if (operation.kind === "increment") return [...ofKey, ...chosenAt(operation.by, [], facts)];
    if (!("value" in operation)) return [];
    const isAtTarget = (operation.kind === "set" || operation.kind === "merge") && !key;
    return [...ofKey, ...chosenAt(operation.value, isAtTarget ? rest : [], facts)];
  });
}

/** Whether an operation always replaces what earlier ones have put at these keys. */
function overwrites(operation: Operation, keys: Keys): boolean {
  if ((operation.kind !== "set" && operation.kind !== "merge") || operation.key) return false;
  const { target, value } = operation;
  if (target.keys.length > keys.length || !overlap(target.keys, keys)) return false;
  if (operation.kind === "merge") return setsField(value, keys[target.keys.length]);
  return !isOptionalPath(value);
}

const isOptionalPath = (value: Value): boolean => value.kind === "path" && value.optional;

const setsField = (value: Value, name: string | undefined): boolean =>
  value.kind === "object" && value.fields.some(([key, field]) => key === name && !isOptionalPath(field));

/** `keys` go on from the value, into what it holds. */
function chosenAt(value: Value, keys: Keys, facts: Facts): Chosen[] {
  const [first, ...rest] = keys;
  const within = (parts: readonly Value[], inner: Keys): Chosen[] =>
    parts.flatMap((part) => chosenAt(part, inner, facts));
  switch (value.kind) {
    case "path": {
      const steps = [...value.steps, ...keys.map((name): Step => ({ kind: "field", name }))];
      const [part, member] = fieldsIn(steps);
      const isWritersChoice = part === "data" || (part === "metadata" && member !== "actor" && member !== "timestamp");
      const isPossible = value.root === "event" && hasValues(pathShape({ root: "event", steps }, facts));
      return isWritersChoice && isPossible ? [{ keys: fieldsIn(steps), span: value.span }] : [];
    }
    case "object":
      return value.fields.flatMap(([name, field]) => ((first ?? name) === name ? chosenAt(field, rest, facts) : []));
    case "merge":
      return within(
        value.parts.slice(
          Math.max(
            0,
            value.parts.findLastIndex((part) => setsField(part, first)),
          ),
        ),
        keys,
      );
    case "coalesce":
      return within(value.operands, keys);
    case "call": {
      if (value.name !== "omit") return within(value.operands, []);
      const [object, ...omitted] = value.operands;
      return omitted.some((key) => key.kind === "constant" && key.value === first) ? [] : chosenAt(object, keys, facts);
    }
    default:
      return within(partsOf(value), []);
  }
}

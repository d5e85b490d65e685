import { didYouMean, quote } from "../diagnostics/wording.js";
import { operandKind } from "../functions.js";
import { elementOf, objectOf } from "../infer/lattice.js";
import { bind, valueShape } from "../infer/resolve.js";
import { fieldOf, hasValues, isNever, isOpaque, type Kind, kindsOf, may, type Shape } from "../infer/shape.js";
import type { Call, Span, Value } from "../ir.js";
import { orNull, round } from "../support/checks.js";
import { parseNumber } from "../support/functions.js";
import { partsOf, pathOf } from "../traverse.js";
import { describeKinds } from "./describe.js";
import { lintPath } from "./path.js";
import { lintNamedText, lintText } from "./path-as-text.js";
import { expectKind, type Site, withFacts } from "./site.js";

export const nameOf = (value: Value): string => pathOf(value)?.text ?? "this value";

export function expectValue(value: Value, kind: Kind, site: Site): void {
  expectKind({ what: nameOf(value), span: value.span, kind, shapeIn: (facts) => valueShape(value, facts) }, site);
}

/** Warns if a value can never be one of `kinds`. That is no failure at run time, and `effect` says what happens instead. */
export function warnUnless(value: Value, kinds: readonly Kind[], effect: string, site: Site): void {
  const shape = valueShape(value, site.declared);
  const actual = kindsOf(shape);
  if (actual.length === 0 || kinds.some((kind) => may(shape, kind))) return;
  const message = `${nameOf(value)} is ${describeKinds(actual)}, not ${describeKinds(kinds)}, so ${effect}`;
  site.reporter.report(value.span, "type_mismatch", message);
}

/** `needed` is true where a missing required path fails the handler. In predicates and templates it reads as null. */
export function lintValue(value: Value, site: Site, needed: boolean): void {
  if (value.kind === "path") {
    lintPath(value, site, needed);
    return;
  }
  if (value.kind === "constant") lintText(value, site);
  if (value.kind === "object") for (const [name, field] of value.fields) lintNamedText(name, field, site);
  const forgiving = value.kind === "merge" || value.kind === "coalesce";
  for (const part of value.kind === "sum" ? [value.array] : partsOf(value)) lintValue(part, site, needed && !forgiving);

  switch (value.kind) {
    case "merge":
      for (const part of value.parts) warnUnless(part, ["object"], "it is skipped", site);
      return;
    case "arithmetic":
    case "round":
      for (const part of partsOf(value)) expectValue(part, "number", site);
      if (value.kind === "arithmetic" && value.operator === "divide") {
        const zero = value.operands.slice(1).find((part) => part.kind === "constant" && part.value === 0);
        if (zero) site.reporter.report(zero.span, "always_fails", "this divides by zero", "Divide by another number.");
      }
      if (value.kind === "round") lintDigits("$round", value.digits, site);
      return;
    case "call":
      lintCall(value, site);
      return;
    case "concat":
      for (const part of value.operands) lintConcatenated(part, site);
      return;
    case "count":
      expectValue(value.array, "array", site);
      return;
    case "sum": {
      expectValue(value.array, "array", site);
      const inner = withFacts(site, (facts) => bind(facts, value.item, elementOf(valueShape(value.array, facts))));
      if (isNever(elementOf(valueShape(value.array, site.declared)))) return;
      lintValue(value.of, inner, true);
      expectValue(value.of, "number", inner);
      return;
    }
  }
}

function lintCall(call: Call, site: Site): void {
  for (const [position, part] of call.operands.entries()) expectValue(part, operandKind(call, position), site);
  const [first, second] = call.operands;
  if (call.name === "fixed" && second) lintDigits("$fixed", second, site);
  if (
    call.name === "at" &&
    second?.kind === "constant" &&
    typeof second.value === "number" &&
    !Number.isInteger(second.value)
  )
    site.reporter.report(
      second.span,
      "always_fails",
      `${second.value} is no index`,
      "Give a whole number, like 0 or -1.",
    );
  if (call.name === "number" && first.kind === "constant" && typeof first.value === "string") {
    const text = first.value;
    if (orNull(() => parseNumber(text, "", "")) === null)
      site.reporter.report(
        first.span,
        "always_fails",
        `${quote(text)} is no number`,
        'Give a path, like "$.data.amount".',
      );
  }
  if (call.name === "omit") {
    const object = valueShape(first, site.declared);
    for (const key of call.operands.slice(1)) {
      if (key.kind === "constant" && typeof key.value === "string") lintOmitted(key.value, key.span, object, site);
    }
  }
}

/** A misspelt key would leave in a field that was meant to be kept out. */
function lintOmitted(key: string, span: Span, shape: Shape, site: Site): void {
  const object = objectOf(shape);
  if (!object || hasValues(fieldOf(object, key))) return;
  const hint = didYouMean(key, object.fields.keys());
  if (hint) site.reporter.report(span, "path_not_in_schema", `this object has no field ${quote(key)} to omit`, hint);
}

const TEXTUAL: readonly Kind[] = ["string", "number", "boolean"];

function lintConcatenated(part: Value, site: Site): void {
  const shape = valueShape(part, site.declared);
  const wrong = kindsOf(shape).filter((kind) => !TEXTUAL.includes(kind));
  if (wrong.length === 0 || isOpaque(shape)) return;
  const valid = valueShape(part, site.valid);
  const fails = !valid.absent && !TEXTUAL.some((kind) => may(valid, kind));
  const message = `${nameOf(part)} ${fails ? "is" : "may be"} ${describeKinds(wrong)}, which "$concat" refuses`;
  const hint = wrong.includes("null")
    ? 'Give it a fallback with "$coalesce".'
    : "It takes strings, numbers and booleans.";
  site.reporter.report(part.span, fails ? "always_fails" : "type_mismatch", message, hint);
}

/** Calls the function that the reducer will call, so that the lint and the reducer cannot disagree. */
function lintDigits(operator: string, digits: Value, site: Site): void {
  if (digits.kind !== "constant" || typeof digits.value !== "number") return;
  try {
    round(0, digits.value, "");
  } catch {
    // It throws only for a bad number of digits, which the diagnostic says in the spec's terms.
    site.reporter.report(
      digits.span,
      "always_fails",
      `"${operator}" cannot keep ${digits.value} digits`,
      "Give a whole number, like 2.",
    );
  }
}

/** A missing field is indexed as null, so a query on a misspelt field would find nothing, or sort by id, in silence. */
import type { Reporter } from "../diagnostics/reporter.js";
import { nearest, quote } from "../diagnostics/wording.js";
import { nameOf, shapeAt, stepsOf } from "../infer/field.js";
import { existing, hasValues, isOpaque, may, type Shape } from "../infer/shape.js";
import type { Query } from "../ir/queries.js";
import type { Target } from "../ir.js";
import { fieldNames, findDeadEnd } from "../lint/path.js";
import { matchableOf, scalarsOf } from "./fields.js";

/** The shape of what is listed: from declared fields only, and from whatever the schemas accept. */
export interface ItemShapes {
  readonly declared: Shape;
  readonly valid: Shape;
  readonly isRow: boolean;
}

export function lintQueries(queries: readonly Query[], shapes: ItemShapes, reporter: Reporter): void {
  for (const { by, orderBy } of queries) {
    for (const field of by) if (isWritten(field, shapes, reporter)) lintMatched(field, shapes, reporter);
    if (orderBy && isWritten(orderBy, shapes, reporter)) lintOrder(orderBy, shapes, reporter);
  }
}

/** Reports a field that never has a value. */
function isWritten(field: Target, { declared, valid, isRow }: ItemShapes, reporter: Reporter): boolean {
  const end = findDeadEnd(declared, stepsOf(field));
  const isNeverSet = !hasValues(existing(shapeAt(valid, field)));
  if (!end && !isNeverSet) return true;
  const meant = end && nearest(field.keys[end.index] ?? "", fieldNames(end.parent));
  let hint = isRow ? 'Add it to "select".' : "Write it in a handler.";
  if (end && meant !== undefined) hint = `Did you mean ${quote(field.keys.with(end.index, meant).join("."))}?`;
  else if (end?.parent.array)
    hint = "A query cannot look into an array's elements. Keep their values in an array of its own.";
  const message = `no ${isRow ? "row" : "handler"} gives ${quote(nameOf(field))} a value, so it would always be null`;
  // An open schema may still let the field through undeclared, which makes this only a warning.
  reporter.report(field.span, isNeverSet ? "invalid_query" : "state_never_written", message, hint);
  return false;
}

function lintMatched(field: Target, { declared }: ItemShapes, reporter: Reporter): void {
  const shape = shapeAt(declared, field);
  // A field of a free-form object has no declared values, and may hold any.
  if (!hasValues(existing(shape)) || hasValues(existing(matchableOf(shape)))) return;
  const message = `${quote(nameOf(field))} holds ${may(shape, "array") ? "no elements but objects or arrays" : "an object"}, and a query matches only text, numbers and booleans`;
  reporter.report(field.span, "invalid_query", message, hintToGoInto(field, shape));
}

function lintOrder(field: Target, { declared }: ItemShapes, reporter: Reporter): void {
  const shape = shapeAt(declared, field);
  if (isOpaque(shape) || !(may(shape, "array") || may(shape, "object"))) return;
  const name = quote(nameOf(field));
  const kind = may(shape, "array") ? "an array" : "an object";
  if (hasValues(existing(scalarsOf(shape))))
    reporter.report(field.span, "type_mismatch", `${name} may be ${kind}, which sorts as null`, "Give it one type.");
  else
    reporter.report(field.span, "invalid_query", `${name} is ${kind}, which has no order`, hintToGoInto(field, shape));
}

function hintToGoInto(field: Target, shape: Shape): string {
  const [inner] = fieldNames(shape);
  if (inner === undefined) return "Keep the value in a field of its own.";
  return `Name one of its fields, like ${quote(`${nameOf(field)}.${inner}`)}.`;
}

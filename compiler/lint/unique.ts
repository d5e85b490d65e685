/** A missing field claims nothing, so a constraint on a misspelt field would never refuse a write. */
import type { Reporter } from "../diagnostics/reporter.js";
import { nearest, quote } from "../diagnostics/wording.js";
import { nameOf, shapeAt, stepsOf } from "../infer/field.js";
import { existing, hasValues, isOpaque, may, ofObject, type Shape } from "../infer/shape.js";
import type { Inference } from "../infer/state.js";
import type { Aggregate } from "../ir.js";
import { fieldNames, findDeadEnd } from "./path.js";

export function lintUnique(
  { unique }: Aggregate,
  { declared, valid }: Readonly<Record<"declared" | "valid", Inference>>,
  reporter: Reporter,
): void {
  for (const { name, fields } of unique) {
    for (const target of fields) {
      const { keys, span } = target;
      const shapeIn = ({ state }: Inference): Shape => existing(shapeAt(ofObject(state), target));
      const field = quote(nameOf(target));
      const end = findDeadEnd(ofObject(declared.state), stepsOf(target));
      const isNeverSet = !hasValues(shapeIn(valid));
      if (end || isNeverSet) {
        const meant = end && nearest(keys[end.index] ?? "", fieldNames(end.parent));
        const hint =
          end && meant !== undefined
            ? `Did you mean ${quote(keys.with(end.index, meant).join("."))}?`
            : "Write it in a handler.";
        const message = `no handler gives ${field} a value, so the constraint ${quote(name)} would never apply`;
        // An open schema may still let the field through undeclared, which makes this only a warning.
        reporter.report(span, isNeverSet ? "invalid_unique" : "state_never_written", message, hint);
      } else if (!isOpaque(shapeIn(declared)) && may(shapeIn(declared), "array")) {
        const message = `${field} is an array, which is compared as a whole: two aggregates may still share an element`;
        reporter.report(
          span,
          "type_mismatch",
          message,
          "To make each element unique, give each an aggregate of its own.",
        );
      }
    }
  }
}

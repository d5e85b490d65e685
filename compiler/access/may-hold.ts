/** Whether a rule can be true for some caller, given the types of what it reads. In doubt the answer is yes. */
import { elementOf, overlaps } from "../infer/lattice.js";
import { isReachable, narrow } from "../infer/narrow.js";
import { bind, type Facts, valueShape } from "../infer/resolve.js";
import { existing, hasValues, type Shape } from "../infer/shape.js";
import type { Predicate, Value } from "../ir.js";
import { valuesOfPredicate } from "../traverse.js";

export const mayHold = (predicate: Predicate, facts: Facts): boolean =>
  mayGive(true, predicate, facts) && isReachable(narrow(facts, predicate, true));

/** A comparison with a missing or null operand is unknown, so it gives neither true nor false. */
function mayGive(outcome: boolean, predicate: Predicate, facts: Facts): boolean {
  const known = (value: Value): Shape => existing(valueShape(value, facts, true));
  switch (predicate.kind) {
    case "not":
      return mayGive(!outcome, predicate.operand, facts);
    case "and":
    case "or": {
      const gives = (operand: Predicate): boolean => mayGive(outcome, operand, facts);
      return outcome === (predicate.kind === "and") ? predicate.operands.every(gives) : predicate.operands.some(gives);
    }
    case "exists":
      return !outcome || hasValues(known(predicate.value));
    case "every":
    case "some": {
      const array = known(predicate.array);
      // An empty array gives this outcome, whatever the match is.
      if (outcome === (predicate.kind === "every")) return hasValues(array);
      const element = elementOf(array);
      return hasValues(element) && mayGive(outcome, predicate.match, bind(facts, predicate.item, element));
    }
    case "equals":
      if (outcome) return overlaps(known(predicate.left), known(predicate.right));
      break;
    case "includes":
      if (outcome) return overlaps(existing(elementOf(known(predicate.array))), known(predicate.value));
      break;
    default:
  }
  return valuesOfPredicate(predicate).every((value) => hasValues(known(value)));
}

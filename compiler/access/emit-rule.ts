/** A rule's predicate as an expression that gives true, false, or undefined for "unknown". See `support/rules.ts`. */
import { arrow, Code, chain, inlineArray, js } from "../emit/code.js";
import { readPath } from "../emit/reducer/path.js";
import { type Frame, startFrame, withVariable } from "../emit/reducer/term.js";
import { emitValue } from "../emit/reducer/value.js";
import { bind } from "../infer/resolve.js";
import { anything } from "../infer/shape.js";
import { AUTH, type Related } from "../ir/access.js";
import type { Binding, Predicate, Value } from "../ir.js";
import { requiredPaths } from "../traverse.js";
import { fieldsIn } from "./rules.js";

export const RULES_IMPORT = 'import * as rules from "./support/rules.js";';

const withAnything = (frame: Frame, binding: Binding, code: Code): Frame =>
  withVariable(frame, binding, { code, type: anything }, bind(frame.facts, binding, anything));

/** A function of `(state, event, auth, related)`. It assumes nothing about any of them, and cannot throw. */
export function ruleFunction(related: readonly Related[], plainKeys: Set<string>, emit: (frame: Frame) => Code): Code {
  const start = startFrame(
    { eventType: anything, server: { assign: js`rules.assign`, plainKeys } },
    {
      facts: {
        event: anything,
        state: anything,
        inElement: false,
        bindings: new Map(),
        settled: true,
        forgiving: false,
      },
      root: { code: js`state`, type: anything },
      owned: undefined,
      label: "access",
    },
  );
  for (const name of ["rules", "auth", "related", "order"]) start.body.locals.claim(name);
  const frame = related.reduce(
    (inner, { binding }, index) => withAnything(inner, binding, js`related[${index}]`),
    withAnything(start, AUTH, js`auth`),
  );
  return js`(state, event, auth, related) => (${emit(frame)})`;
}

/** A value that is built from a missing or null one is missing itself, so that `[missing]` never equals `[missing]`. */
export function emitOperand(value: Value, frame: Frame): Code {
  if (value.kind === "path") return readPath(value, frame).code;
  const { code } = emitValue(value, frame, { lenient: true });
  const tests = requiredPaths(value).map((path) => js`exists(${readPath(path, frame).code})`);
  return tests.length > 0 ? js`(${chain(tests, "&&")} ? ${code} : undefined)` : code;
}

/**
 * An operand that stands where an array is expected. In a list that is written out, a missing element is unknown by
 * itself, and the others still count. A query's rule runs once for each value of a field of `$.where`, so there such
 * a field is a list of one.
 */
function emitList(value: Value, frame: Frame): Code {
  const isWhereField = value.kind === "path" && value.root === "event" && fieldsIn(value.steps)[0] === "where";
  const items = value.kind === "array" ? value.items : isWhereField ? [value] : undefined;
  return items ? inlineArray(items.map((item) => emitOperand(item, frame))) : emitOperand(value, frame);
}

export function emitRule(predicate: Predicate, frame: Frame): Code {
  const operand = (value: Value): Code => emitOperand(value, frame);
  const list = (value: Value): Code => emitList(value, frame);
  const ordered = (left: Code, operator: string, right: Value): Code =>
    js`rules.isOrdered(${left}, ${operand(right)}, (order) => order ${new Code(operator)} 0)`;
  switch (predicate.kind) {
    case "not":
      return js`rules.not(${emitRule(predicate.operand, frame)})`;
    case "and":
    case "or": {
      const [first = js`${predicate.kind === "and"}`, ...rest] = predicate.operands.map((each) =>
        emitRule(each, frame),
      );
      return rest.reduce((left, right) => js`rules.${new Code(predicate.kind)}(${left}, ${right})`, first);
    }
    case "exists":
      return js`exists(${operand(predicate.value)})`;
    case "equals":
      return js`rules.isEqual(${operand(predicate.left)}, ${operand(predicate.right)})`;
    case "compare":
      return ordered(operand(predicate.left), predicate.operator, predicate.right);
    case "length":
      return ordered(js`rules.lengthOf(${list(predicate.array)})`, predicate.operator, predicate.bound);
    case "includes":
      return js`rules.isIn(${operand(predicate.value)}, ${list(predicate.array)})`;
    case "subset":
      return js`rules.isSubset(${list(predicate.items)}, ${list(predicate.array)})`;
    case "expired":
      return js`rules.hasExpired(${operand(predicate.timestamp)}, ${operand(predicate.maxAge)}, ${operand(predicate.now)})`;
    case "every":
    case "some": {
      const item = frame.body.locals.claim(predicate.item.name);
      const test = arrow(item, emitRule(predicate.match, withAnything(frame, predicate.item, item)));
      return js`rules.${new Code(predicate.kind)}(${list(predicate.array)}, ${test})`;
    }
  }
}

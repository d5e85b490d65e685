/** Arithmetic, `$round`, `$concat`, `$count` and `$sum`. */

import { elementOf } from "../../infer/lattice.js";
import { bind, pathShape } from "../../infer/resolve.js";
import { hasValues, is, isAbsent, number, optional, present, string, unknown } from "../../infer/shape.js";
import type { Value } from "../../ir.js";
import { optionalHead } from "../../traverse.js";
import { arrayCode, type Code, chain, js, namesRead, operand } from "../code.js";
import { readPath } from "./path.js";
import { emptyTerm } from "./slot.js";
import { checked, type Frame, known, orElse, type Term, withVariable } from "./term.js";
import { plainElement } from "./typing.js";
import { emitValue, missing, nameOf } from "./value.js";

type Computed = Value & { kind: "arithmetic" | "round" | "concat" | "count" | "sum" };

const operators = { add: "+", subtract: "-", multiply: "*", divide: "/" } as const;

export function emitComputed(value: Computed, frame: Frame): Term {
  const result = value.kind === "concat" ? string : number;
  const head = optionalHead(value);
  if (!head || frame.assured.includes(head) || !pathShape(head, frame.facts).absent) {
    return { code: compute(value, frame), shape: result, type: result };
  }
  const tested = readPath(head, frame);
  if (isAbsent(tested.shape)) return missing;
  const code = compute(value, { ...frame, assured: [...frame.assured, head] });
  return {
    code: js`${operand(tested.code)} !== undefined ? ${code} : undefined`,
    shape: optional(result),
    type: optional(result),
  };
}

/** An operand that an optional path leaves out stands as `neutral`. */
function operandOr(value: Value, neutral: string | number, frame: Frame, convert: (term: Term) => Code): Code {
  const term = emitValue(value, frame);
  if (isAbsent(term.shape)) return js`${neutral}`;
  const code = convert({ ...term, shape: present(term.shape) });
  return term.shape.absent ? js`(${operand(term.code)} !== undefined ? ${code} : ${neutral})` : operand(code);
}

function compute(value: Computed, frame: Frame): Code {
  const { label } = frame;
  const numeric = (part: Value, neutral: number, at = frame): Code =>
    operandOr(part, neutral, at, (term) => checked(term, "number", nameOf(part), at).code);

  switch (value.kind) {
    case "arithmetic": {
      const { operator, operands } = value;
      const neutral = operator === "add" || operator === "subtract" ? 0 : 1;
      const parts = operands.map((part) => numeric(part, neutral));
      return js`finite(${chain(parts, operators[operator])}, ${label}, ${`$${operator}`})`;
    }
    case "round":
      return js`round(${numeric(value.value, 0)}, ${numeric(value.digits, 0)}, ${label})`;
    case "concat": {
      const text = (part: Value): Code =>
        operandOr(part, "", frame, (term) =>
          is(term.shape, "string")
            ? known(term, "string", frame).code
            : js`asText(${term.code}, ${label}, ${nameOf(part)})`,
        );
      return js`concat(${arrayCode(value.operands.map(text))}, ${label})`;
    }
    case "count":
    case "sum": {
      const source = emitValue(value.array, frame);
      const array = checked(
        optionalHead(value.array) ? orElse(source, emptyTerm("array")) : source,
        "array",
        nameOf(value.array),
        frame,
      );
      const element = elementOf(array.shape);
      if (value.kind === "count" || !hasValues(element)) return js`${operand(array.code)}.length`;
      const [total, item] = [frame.body.locals.parameter("total"), frame.body.locals.parameter(value.item.name)];
      const variable = { code: item, type: plainElement(array.type) ?? unknown };
      const term = numeric(
        value.of,
        0,
        withVariable(frame, value.item, variable, bind(frame.facts, value.item, element)),
      );
      const parameters = namesRead(term).has(item.text) ? js`${total}, ${item}` : total;
      return js`finite(${operand(array.code)}.reduce<number>((${parameters}) => ${total} + ${term}, 0), ${label}, "$sum")`;
    }
  }
}

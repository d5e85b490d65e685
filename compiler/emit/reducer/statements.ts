/** A handler as straight-line statements. What inference finds that no run reaches is left out. */

import { isReachable, narrow } from "../../infer/narrow.js";
import type { Facts } from "../../infer/resolve.js";
import { insideMap, run } from "../../infer/run.js";
import { anything, optional } from "../../infer/shape.js";
import type { Binding, Operation, OperationOf } from "../../ir.js";
import { operandsOfSelector, operationsOfScope, optionalHead } from "../../traverse.js";
import { block, type Code, js, lines, namesRead, operand } from "../code.js";
import {
  emitAppend,
  emitAppendUnique,
  emitFilter,
  emitMap,
  emitUpdateWhere,
  emitUpsert,
  type Replace,
} from "./arrays.js";
import { emitIncrement, emitMerge, emitRemoveAt, emitSet } from "./assignments.js";
import { detached } from "./path.js";
import { emitPredicate } from "./predicate.js";
import { callback, type Element, elementIn, withSelector } from "./selector.js";
import { emptyTerm } from "./slot.js";
import { spineOf } from "./spine.js";
import { checked, type Frame, orElse, type Typed } from "./term.js";
import { emitValue, nameOf } from "./value.js";

/** The operations of a handler or of a `map`, with the variables that they declare. */
export function emitScope(operations: readonly Operation[], outer: Frame): Code[] {
  const lets = operationsOfScope(operations).filter((operation) => operation.kind === "let");
  const variables = new Map(outer.variables);
  const declarations: Code[] = [];
  const constants = new Set<Binding>();
  for (const operation of lets) {
    const { binding } = operation;
    if (variables.has(binding)) continue;
    const code = outer.body.locals.claim(binding.name);
    variables.set(binding, { code, type: anything });
    const once = lets.every((other) => other === operation || other.binding !== binding);
    if (once && operations.includes(operation) && !operandsOfSelector(operation.selector).some(optionalHead)) {
      constants.add(binding);
    } else {
      const shadowed = binding.shadows && outer.variables.get(binding.shadows);
      declarations.push(shadowed ? js`let ${code}: unknown = ${shadowed.code};` : js`let ${code}: unknown;`);
    }
  }

  const statements = [...declarations, ...emitList(operations, { ...outer, variables }, { variables, constants })];
  const read = namesRead(lines(statements));
  const declared = (code: Code): boolean =>
    statements.some(({ text }) => new RegExp(`^(let|const) ${code.text}\\b`).test(text));
  const unread = [...variables].filter(
    ([binding, { code }]) => !outer.variables.has(binding) && !read.has(code.text) && declared(code),
  );
  return [...statements, ...unread.map(([, { code }]) => js`void ${code};`)];
}

interface Variables {
  /** A constant's type is known only once its `let` is emitted. */
  readonly variables: Map<Binding, Typed>;
  readonly constants: ReadonlySet<Binding>;
}

function emitList(operations: readonly Operation[], start: Frame, scope: Variables): Code[] {
  const statements: Code[] = [];
  let { facts } = start;
  for (const operation of operations) {
    if (!isReachable(facts)) break;
    const frame = { ...start, facts, label: operation.label };
    statements.push(...frame.body.locals.statement(() => emitOperation(operation, frame, scope)));
    facts = run(operation, facts);
  }
  return statements;
}

function emitOperation(operation: Operation, frame: Frame, scope: Variables): Code[] {
  switch (operation.kind) {
    case "set":
      return emitSet(operation, frame);
    case "merge":
      return emitMerge(operation, frame);
    case "increment":
      return emitIncrement(operation, frame);
    case "remove_at":
      return emitRemoveAt(operation, frame);
    case "append":
      return emitAppend(operation, frame);
    case "append_unique":
      return emitAppendUnique(operation, frame);
    case "filter":
      return emitFilter(operation, frame);
    case "upsert":
      return emitUpsert(operation, frame);
    case "update_where":
      return emitUpdateWhere(operation, frame);
    case "map":
      return emitMap(operation, frame, (element, replace) => emitApply(operation, element, replace));
    case "let":
      return emitLet(operation, frame, scope);
    case "if":
      return emitIf(operation, frame, scope);
  }
}

function emitIf(operation: OperationOf<"if">, frame: Frame, scope: Variables): Code[] {
  const holds = emitPredicate(operation.condition, frame);
  const branch = (outcome: boolean): Code[] =>
    emitList(
      outcome ? operation.then : operation.else,
      { ...frame, facts: narrow(frame.facts, operation.condition, outcome) },
      scope,
    );
  const [then, otherwise] = [branch(true), branch(false)];
  if (then.length + otherwise.length === 0) return [];
  return [
    otherwise.length > 0 ? js`if (${holds}) ${block(then)} else ${block(otherwise)}` : js`if (${holds}) ${block(then)}`,
  ];
}

function emitApply(operation: OperationOf<"map">, { item, frame: outer }: Element, replace: Replace): Code[] {
  const depth = outer.depth + operation.target.keys.length + 1;
  const frame = {
    ...outer,
    facts: { ...insideMap(operation, outer.facts), state: item.shape },
    root: item,
    owned: undefined,
    depth,
  };

  function onCopy(operations: readonly Operation[], facts: Facts): Code[] {
    const owned = spineOf(operations);
    const root = { code: outer.body.locals.parameter("element"), type: item.type };
    const statements = emitScope(operations, { ...frame, facts, root, owned });
    if (statements.length === 0) return [];
    return [
      js`let ${root.code}: typeof ${item.code} = ${detached(item, owned, outer).code};`,
      ...statements,
      replace(root),
    ];
  }

  // Most maps change some elements only, and the others need no copy.
  const [only, another] = operation.apply;
  if (only?.kind !== "if" || only.else.length > 0 || another) return onCopy(operation.apply, frame.facts);
  const condition = emitPredicate(only.condition, frame);
  const statements = onCopy(only.then, narrow(frame.facts, only.condition, true));
  return statements.length > 0 ? [js`if (${condition}) ${block(statements)}`] : [];
}

/** Elements are never changed in place, so the variable keeps the match as it was without a copy. */
function emitLet({ binding, array, selector }: OperationOf<"let">, frame: Frame, scope: Variables): Code[] {
  const variable = scope.variables.get(binding)?.code ?? js`undefined`;
  return withSelector(selector, frame, (test) => {
    const isStateArray = array.kind === "path" && array.steps.every((step) => step.kind !== "entries");
    const destination = isStateArray ? undefined : { spine: undefined, depth: 0 };
    const source = emitValue(array.kind === "path" ? { ...array, optional: true } : array, frame, {
      lenient: true,
      destination,
    });
    const items = checked(orElse(source, emptyTerm("array")), "array", nameOf(array), frame);
    const element = elementIn(items, selector.item, frame);
    const found = element
      ? js`${operand(items.code)}.find(${callback(test, element, false)})`
      : js`${operand(items.code)}.at(0)`;
    if (!scope.constants.has(binding)) return [js`${variable} = ${found};`];
    scope.variables.set(binding, { code: variable, type: element ? optional(element.item.type) : anything });
    return [js`const ${variable} = ${found};`];
  });
}

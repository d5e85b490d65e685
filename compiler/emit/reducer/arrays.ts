/** Operations on arrays. Appending changes an array in place; the others replace it, so `@` stays as it was meanwhile. */
import { isReachable } from "../../infer/narrow.js";
import { withElement } from "../../infer/run.js";
import { isAbsent, ofArray, present, unknown } from "../../infer/shape.js";
import type { OperationOf } from "../../ir.js";
import { arrow, block, type Code, js, operand } from "../code.js";
import { patched } from "./assignments.js";
import { hoist, type OperandUse, withOperand } from "./operand.js";
import { emitEquality } from "./predicate.js";
import { callback, elementIn, type Test, withSelector } from "./selector.js";
import { container, emptyTerm, type Slot, withContainer, withExistingSlot, withSlot } from "./slot.js";
import { checked, type Frame, known, orElse, reference, step, storable, type Term } from "./term.js";
import { plainElement } from "./typing.js";
import { emitValue, nameOf } from "./value.js";

type Appending = OperationOf<"append" | "append_unique" | "upsert">;

const asElement = ({ target }: Appending, read: OperandUse["read"]): OperandUse => ({
  destination: { spine: undefined, depth: target.keys.length + 1 },
  read,
});

const push = (array: Term, value: Term): Code =>
  js`${operand(array.code)}.push(${storable(value, plainElement(array.type) ?? unknown)});`;

export function emitAppend(operation: OperationOf<"append">, frame: Frame): Code[] {
  return withOperand(operation.value, asElement(operation, "once"), frame, (value) =>
    withSlot(operation.target.keys, frame, (slot) => [push(container(slot, "array", frame), value)]),
  );
}

export function emitAppendUnique(operation: OperationOf<"append_unique">, frame: Frame): Code[] {
  const { field: name, target } = operation;
  const use = { ...asElement(operation, "any"), kind: name === undefined ? undefined : "object" } as const;
  return withOperand(operation.value, use, frame, (value) =>
    withSlot(target.keys, frame, (slot) =>
      withContainer(slot, "array", frame, (array) => {
        const element = elementIn(array, { name: "item" }, frame);
        if (!element) return [push(array, value)];
        const fieldOf = (term: Term): Term => step(term, { kind: "field", name: name ?? "" }, frame);
        const test: Test = ({ item }) => emitEquality(fieldOf(item), fieldOf(value), frame);
        const found =
          name === undefined
            ? js`includes(${array.code}, ${value.code})`
            : js`${operand(array.code)}.some(${callback(test, element, false)})`;
        return [js`if (!${found}) ${block([push(array, value)])}`];
      }),
    ),
  );
}

/** A new array of the elements that pass, or with `negated` of those that fail. */
function filtered(
  array: Term,
  operation: OperationOf<"filter" | "upsert">,
  test: Test,
  negated: boolean,
  frame: Frame,
): Term {
  const element = elementIn(array, operation.selector.item, frame);
  const code = element
    ? js`${operand(array.code)}.filter(${callback(test, element, negated)})`
    : js`${operand(array.code)}.slice()`;
  return { code, shape: array.shape, type: array.type };
}

const arrayIn = (slot: Slot, frame: Frame): Term => checked(slot, "array", slot.name, frame);

export function emitFilter(operation: OperationOf<"filter">, frame: Frame): Code[] {
  return withSelector(operation.selector, frame, (test) =>
    withExistingSlot(operation.target, frame, (slot) => [
      slot.write(filtered(arrayIn(slot, frame), operation, test, !operation.keep, frame)),
    ]),
  );
}

export function emitUpsert(operation: OperationOf<"upsert">, frame: Frame): Code[] {
  return withSelector(operation.selector, frame, (test) =>
    withOperand(operation.value, asElement(operation, "once"), frame, (value) =>
      withSlot(operation.target.keys, frame, (slot) => {
        const before = checked(orElse(slot, emptyTerm("array")), "array", slot.name, frame);
        const kept = filtered(before, operation, test, true, frame);
        const replace = slot.write(kept);
        // Nothing else holds the new array, so it may be changed in place.
        const after = reference({ code: slot.code, type: present(slot.type) }, kept.shape, frame);
        return [replace, push(known(after, "array", frame), value)];
      }),
    ),
  );
}

export function emitUpdateWhere({ selector, target, value }: OperationOf<"update_where">, outer: Frame): Code[] {
  return withSelector(selector, outer, (test) =>
    withExistingSlot(target, outer, (slot) => {
      const array = arrayIn(slot, outer);
      const element = elementIn(array, selector.item, outer);
      const unchanged = (): Code[] => hoist(array, "items", outer, () => []);
      if (!element) return unchanged();
      const { item } = element;
      const frame = { ...element.frame, facts: withElement(selector, item.shape, outer.facts, true) };
      if (!isReachable(frame.facts)) return unchanged();
      const picked = test(element, false);
      const patch = emitValue(value, frame, {
        destination: { spine: undefined, depth: target.keys.length + 1, isSpread: true },
      });
      if (isAbsent(patch.shape)) return unchanged();

      const fields = checked({ ...patch, shape: present(patch.shape) }, "object", nameOf(value), frame);
      const changed = storable(patched(item, fields, `${slot.name}[]`, frame), item.type);
      const condition = patch.shape.absent ? js`${operand(picked)} && ${operand(patch.code)} !== undefined` : picked;
      const each = js`(${item.code}): typeof ${item.code} =>\n  ${condition} ? ${changed} : ${item.code}`;
      return [slot.write({ code: js`${operand(array.code)}.map(${each})`, type: ofArray(item.type) })];
    }),
  );
}

/** `apply` emits the operations, given the frame whose root is the element. */
export function emitMap(
  operation: OperationOf<"map">,
  outer: Frame,
  apply: (item: Term, frame: Frame) => Code[],
): Code[] {
  return withExistingSlot(operation.target, outer, (slot) => {
    const array = arrayIn(slot, outer);
    const element = elementIn(array, operation.item, outer);
    if (!element) return hoist(array, "items", outer, () => []);
    const each = arrow(element.item.code, block(apply(element.item, element.frame)), true);
    return [slot.write({ code: js`${operand(array.code)}.map(${each})`, type: ofArray(element.item.type) })];
  });
}

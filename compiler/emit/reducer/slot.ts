/** The places that operations write to. */

import { join } from "../../infer/lattice.js";
import { narrow } from "../../infer/narrow.js";
import { stepInto } from "../../infer/resolve.js";
import { memberShape, targetShape } from "../../infer/run.js";
import {
  anything,
  emptyObject,
  existing,
  hasValues,
  isNullishOr,
  isOpaque,
  kindsOf,
  mayBeNullish,
  never,
  ofArray,
  ofObject,
  type Shape,
  unknown,
} from "../../infer/shape.js";
import type { Path, Target } from "../../ir.js";
import { access, block, type Code, js, operand } from "../code.js";
import { hoist } from "./operand.js";
import { readPath } from "./path.js";
import { checked, type Frame, storable, type Term, type Typed } from "./term.js";
import { fieldType, isAssignable, isInherited, plainObject, untracked } from "./typing.js";
import { constantTerm } from "./value.js";

export interface Slot extends Term {
  /** How errors name it. */
  readonly name: string;
  write(value: Typed): Code;
  /** An expression that fills the slot if it is missing or null, and gives what it then holds. */
  fill(value: Typed): Code;
}

const emptyShapes = { object: ofObject(emptyObject), array: ofArray(never) };

export const emptyTerm = (kind: "object" | "array"): Term => ({
  code: kind === "object" ? js`{}` : js`[]`,
  shape: emptyShapes[kind],
  type: emptyShapes[kind],
});

function assignable({ code, type }: Typed, shape: Shape, name: string, { body }: Frame): Slot {
  return {
    code,
    shape,
    name,
    type: body.reassigned.has(code.text) ? untracked : type,
    write(value) {
      // An assignment narrows a union, and a cast narrows it to nothing.
      const narrows =
        kindsOf(type).length > 1 || type.objects.length > 1 || (type.absent && !isAssignable(value.type, type));
      if (narrows && !type.unknown) body.reassigned.add(code.text);
      if (type.literals.size > 0) body.compared.add(code.text);
      return js`${code} = ${storable(value, type)};`;
    },
    fill: (value) => js`${code} ??= ${storable(value, type)}`,
  };
}

/** For a key that is computed, or that `Object.prototype` has too. */
export function keyedSlot(object: Term, key: Term, name: string): Slot {
  const code = js`own(${object.code}, ${key.code})`;
  return {
    code,
    name,
    shape: memberShape(object.shape, key.shape),
    type: anything,
    write: (value) => js`put(${object.code}, ${key.code}, ${value.code});`,
    fill: (value) => js`put(${object.code}, ${key.code}, ${code} ?? ${value.code})`,
  };
}

export function fieldSlot(object: Term, key: string, name: string, frame: Frame): Slot {
  if (isInherited(key)) return keyedSlot(object, constantTerm(key), name);
  const declared = plainObject(object.type);
  const type = declared && fieldType(declared, key);
  const code = access(type ? object.code : js`${operand(object.code)} as JsonObject`, key);
  return assignable(
    { code, type: type ?? anything },
    stepInto(object.shape, { kind: "field", name: key }, true),
    name,
    frame,
  );
}

/** The container in a slot, which is created if the slot is missing or null. */
export function container(slot: Slot, kind: "object" | "array", frame: Frame): Term {
  if (!mayBeNullish(slot.shape)) return checked(slot, kind, slot.name, frame);
  const empty = emptyTerm(kind);
  const filled = { code: slot.fill(empty), shape: join(existing(slot.shape), empty.shape), type: existing(slot.type) };
  return checked(filled, kind, slot.name, frame);
}

/** Gives `use` a container that it may mention more than once. */
export function withContainer(slot: Slot, kind: "object" | "array", frame: Frame, use: (term: Term) => Code[]): Code[] {
  const term = container(slot, kind, frame);
  return /^[\w$.!]+$/.test(term.code.text) ? use(term) : hoist(term, slot.name.split(".").at(-1) ?? kind, frame, use);
}

const rootName = (frame: Frame): string => (frame.facts.inElement ? "element" : "state");

/** The slot of a target. The objects on the way to it are created. */
export function withSlot(keys: readonly string[], frame: Frame, use: (slot: Slot) => Code[]): Code[] {
  const descend = (slot: Slot, depth: number): Code[] => {
    const key = keys[depth];
    if (key === undefined) return use(slot);
    const name = keys.slice(0, depth + 1).join(".");
    return withContainer(slot, "object", frame, (object) => descend(fieldSlot(object, key, name, frame), depth + 1));
  };
  return descend(assignable(frame.root, frame.facts.state, rootName(frame), frame), 0);
}

/**
 * For operations that do nothing where their target is missing or null. `use` gets what is there, and a function that
 * replaces it.
 */
export function withExisting(
  { keys, span }: Target,
  kind: "object" | "array",
  frame: Frame,
  use: (current: Term, replace: (value: Typed) => Code[]) => Code[],
): Code[] {
  if (!hasValues(existing(targetShape(keys, frame.facts)))) return [];
  const steps = keys.map((name) => ({ kind: "field", name }) as const);
  const path: Path = { kind: "path", root: "state", steps, optional: true, text: keys.join("."), span };
  const inside = { ...frame, facts: narrow(frame.facts, { kind: "exists", value: path }, true) };
  const replace = (value: Typed): Code[] => withSlot(keys, inside, (slot) => [slot.write(value)]);

  return hoist(readPath(path, frame), keys.at(-1) ?? "current", frame, ({ code, shape, type }) => {
    const isTruthy = isNullishOr(shape, kind);
    const found = {
      code,
      shape: isOpaque(shape) ? unknown : existing(shape),
      type: isTruthy && mayBeNullish(shape) ? existing(type) : type,
    };
    const statements = use(checked(found, kind, path.text || rootName(frame), frame), replace);
    if (!mayBeNullish(shape) || statements.length === 0) return statements;
    return [js`if (${isTruthy ? code : js`exists(${code})`}) ${block(statements)}`];
  });
}

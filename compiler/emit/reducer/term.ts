/** Expressions, and the checks and casts that they need. */

import { join } from "../../infer/lattice.js";
import { type Facts, stepInto } from "../../infer/resolve.js";
import {
  anyObject,
  anything,
  existing,
  hasValues,
  is,
  isAbsent,
  isNullishOr,
  isOpaque,
  mayBeNullish,
  number,
  ofArray,
  ofObject,
  optional,
  type Shape,
  string,
  unknown,
} from "../../infer/shape.js";
import type { Binding, Path, Step } from "../../ir.js";
import { access, asserted, type Code, js, operand } from "../code.js";
import type { Locals } from "../names.js";
import { isPlainKey } from "./plain-keys.js";
import type { Spine } from "./spine.js";
import { fieldType, isAssignable, isInherited, plainElement, plainObject, untracked } from "./typing.js";

export interface Typed {
  readonly code: Code;
  /** What TypeScript believes it is. This decides casts. */
  readonly type: Shape;
}

export interface Term extends Typed {
  /** What it can really be. This decides checks. */
  readonly shape: Shape;
  /** For an object literal: its members, which a spread can take in place of the whole. */
  readonly members?: readonly Code[];
}

/** One generated function. */
export interface Body {
  readonly locals: Locals;
  readonly eventType: Shape;
  /** The aggregate type's `Object.assign`. */
  readonly assign: Code;
  /** Given where the code is not type-checked. It collects the keys that are read from values of any kind. */
  readonly plainKeys: Set<string> | undefined;
  /** Where the id starts in `event.key`. */
  readonly idOffset: number;
  /** References that TypeScript may have narrowed to fewer literals. Comparing them again could be a type error. */
  readonly compared: Set<string>;
  /** References that TypeScript may have narrowed to fewer kinds. */
  readonly reassigned: Set<string>;
}

/** One point in a generated function. */
export interface Frame {
  readonly body: Body;
  readonly facts: Facts;
  /** The state, or inside `map` the element. */
  readonly root: Typed;
  readonly owned: Spine | undefined;
  /** How deep `root` lies in the state. */
  readonly depth: number;
  readonly variables: ReadonlyMap<Binding, Typed>;
  /** Paths that an enclosing condition has found to exist. */
  readonly assured: readonly Path[];
  /** The operation, as errors name it. */
  readonly label: string;
}

export function withVariable(frame: Frame, binding: Binding, variable: Typed, facts: Facts): Frame {
  return { ...frame, facts, variables: new Map(frame.variables).set(binding, variable) };
}

export function reference({ code, type }: Typed, shape: Shape, { body }: Frame): Term {
  if (isAbsent(shape)) return { code: js`undefined`, shape, type: untracked };
  return { code, shape, type: body.reassigned.has(code.text) ? untracked : type };
}

export function step(term: Term, next: Step, frame: Frame): Term {
  const shape = stepInto(term.shape, next, true);
  return reference(stepCode(term, next, frame.body), shape, frame);
}

function stepCode({ code, shape, type }: Term, next: Step, { plainKeys }: Body): Typed {
  if (next.kind === "entries") return { code: js`entriesOf(${code})`, type: anything };
  const nullish = mayBeNullish(type) || mayBeNullish(shape);
  if (next.kind === "index") {
    const element = isNullishOr(shape, "array") ? plainElement(type) : undefined;
    const [array, dot] = element ? [operand(code), nullish] : [js`itemsOf(${code})`, false];
    const read =
      next.index < 0
        ? js`${access(array, "at", dot)}(${next.index})`
        : js`${array}${dot ? js`?.` : js``}[${next.index}]`;
    return { code: read, type: optional(element ?? unknown) };
  }
  if (isInherited(next.name)) return { code: js`own(fieldsOf(${code}), ${next.name})`, type: anything };
  const object = isNullishOr(shape, "object") ? plainObject(type) : undefined;
  const field = object && fieldType(object, next.name);
  if (!field && plainKeys && isPlainKey(next.name)) {
    plainKeys.add(next.name);
    return { code: access(code, next.name, true), type: anything };
  }
  if (!field) return { code: access(js`fieldsOf(${code})`, next.name), type: anything };
  return { code: access(code, next.name, nullish), type: nullish ? optional(field) : field };
}

export type Wanted = "object" | "array" | "number" | "string";

const loose: Record<Wanted, { readonly type: Shape; readonly name: Code; readonly check: Code }> = {
  object: { type: ofObject(anyObject), name: js`JsonObject`, check: js`asObject` },
  array: { type: ofArray(unknown), name: js`unknown[]`, check: js`asArray` },
  number: { type: number, name: js`number`, check: js`asNumber` },
  string: { type: string, name: js`string`, check: js`asString` },
};

function onlyKind(shape: Shape, kind: Wanted): Shape {
  if (is(shape, kind)) return shape;
  if (isOpaque(shape)) return loose[kind].type;
  if (kind === "array" && shape.array) return { ...loose.array.type, array: shape.array };
  return kind === "object" && shape.objects.length > 0
    ? { ...loose.object.type, objects: shape.objects }
    : loose[kind].type;
}

/** A term that is known to be of one kind, typed so that TypeScript agrees. */
export function known(term: Term, kind: Wanted, { body }: Frame): Term {
  const { code, type } = term;
  const shape = onlyKind(term.shape, kind);
  const plain =
    kind === "object" ? plainObject(type) : kind === "array" ? plainElement(type) : is(existing(type), kind);
  if (plain) return mayBeNullish(type) ? { code: asserted(code), shape, type: existing(type) } : { ...term, shape };
  const from = type.unknown && !body.compared.has(code.text) ? operand(code) : js`${operand(code)} as unknown`;
  return { code: js`${from} as ${loose[kind].name}`, shape, type: loose[kind].type };
}

/** A term that must be of one kind, with a check unless it is known to be. `what` names it in the error. */
export function checked(term: Term, kind: Wanted, what: string, frame: Frame): Term {
  if (is(term.shape, kind)) return known(term, kind, frame);
  const { type, check } = loose[kind];
  return { code: js`${check}(${term.code}, ${frame.label}, ${what})`, shape: onlyKind(term.shape, kind), type };
}

/** The term, or `fallback` where it is missing or null. */
export function orElse(term: Term, fallback: Term): Term {
  if (!mayBeNullish(term.shape)) return term;
  if (!hasValues(existing(term.shape))) return fallback;
  const shape = join(existing(term.shape), fallback.shape);
  const type = term.type.unknown ? unknown : isAssignable(fallback.type, term.type) ? existing(term.type) : untracked;
  return { code: js`${operand(term.code)} ?? ${fallback.code}`, shape, type };
}

/** The code of a term that is stored where `slot` is the type. */
export function storable({ code, type }: Typed, slot: Shape): Code {
  return isAssignable(type, slot) ? code : js`${operand(code)} as never`;
}

/** Intersection of shapes, for schemas that apply to the same value. The result may hold more than both do, never less. */
import { elementAt, holds, join, limitVariants } from "./lattice.js";
import { type ArrayShape, isNever, isOpaque, never, type ObjectShape, optional, present, type Shape } from "./shape.js";

export function meet(a: Shape, b: Shape): Shape {
  const shared = { absent: a.absent && b.absent, description: a.description ?? b.description };
  if (a.unknown || b.unknown) return { ...(a.unknown ? b : a), ...shared };
  if (isOpaque(a) || isOpaque(b)) return { ...(isOpaque(a) ? a : b), ...shared };
  const objects = a.objects.flatMap((left) => b.objects.flatMap((right) => meetObjects(left, right) ?? []));
  return {
    ...never,
    ...shared,
    string: a.string && b.string,
    number: a.number && b.number,
    literals: new Set([...a.literals, ...b.literals].filter((value) => holds(a, value) && holds(b, value))),
    array: a.array && b.array && meetArrays(a.array, b.array),
    objects: limitVariants(objects),
  };
}

function meetArrays(a: ArrayShape, b: ArrayShape): ArrayShape {
  const length = Math.max(a.prefix.length, b.prefix.length);
  const prefix = Array.from({ length }, (_, index) => meet(elementAt(a, index), elementAt(b, index)));
  return { prefix, item: meet(a.item, b.item), minLength: Math.max(a.minLength, b.minLength) };
}

function meetObjects(a: ObjectShape, b: ObjectShape): ObjectShape | undefined {
  const fields = new Map<string, Shape>();
  for (const [own, other] of [
    [a, b],
    [b, a],
  ] as const) {
    for (const [key, field] of own.fields) {
      if (fields.has(key)) continue;
      // An open object puts no bound on a field that it does not declare.
      const bound = other.fields.get(key) ?? (other.open ? undefined : other.rest);
      const both = bound ? meet(field, bound) : field;
      if (isNever(both)) return undefined;
      fields.set(key, both);
    }
  }
  let rest = a.open ? b.rest : a.rest;
  if (a.open === b.open) rest = a.open ? join(a.rest, b.rest) : optional(meet(present(a.rest), present(b.rest)));
  return { fields, rest, open: a.open && b.open, freeform: a.freeform && b.freeform };
}

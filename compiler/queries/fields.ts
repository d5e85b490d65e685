/** What a query's fields can hold, by the inferred type of the state or the row. */

import { nameOf, shapeAt } from "../infer/field.js";
import { elementOf, join } from "../infer/lattice.js";
import { existing, hasValues, isOpaque, may, never, type Shape } from "../infer/shape.js";
import type { Query } from "../ir/queries.js";
import type { Spec, Target } from "../ir.js";

export const hasQueries = ({ aggregates, projections }: Spec): boolean =>
  [...aggregates, ...projections].some(({ queries }) => queries.length > 0);

const anyScalar: Shape = { ...never, string: true, number: true, literals: new Set([true, false, null]) };

/** The shape without its arrays and objects. A missing value counts as null. */
export function scalarsOf(shape: Shape): Shape {
  if (isOpaque(shape)) return anyScalar;
  const literals = new Set([...shape.literals, ...(shape.absent ? [null] : [])]);
  return { ...never, string: shape.string, number: shape.number, literals };
}

/** The values by which a `by` field can be found: its own, and those of its elements. */
export const matchableOf = (shape: Shape): Shape =>
  may(shape, "array") && !isOpaque(shape) ? join(scalarsOf(shape), scalarsOf(elementOf(shape))) : scalarsOf(shape);

export interface TypedField {
  readonly name: string;
  /** The values that a caller may give for it. It holds only strings, numbers, booleans and null. */
  readonly values: Shape;
}

export function fieldsOf(query: Query, item: Shape): { by: TypedField[]; orderBy: TypedField | undefined } {
  function typed(field: Target, valuesOf: (shape: Shape) => Shape): TypedField {
    const values = valuesOf(shapeAt(item, field));
    // A field that only an open schema lets through has no declared type.
    return { name: nameOf(field), values: hasValues(existing(values)) ? values : anyScalar };
  }
  return {
    by: query.by.map((field) => typed(field, matchableOf)),
    orderBy: query.orderBy && typed(query.orderBy, scalarsOf),
  };
}

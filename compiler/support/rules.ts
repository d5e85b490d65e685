/**
 * The three-valued logic of access rules, as in SQL. `undefined` is "unknown": the result of comparing with a value that
 * is missing or null. Only `true` lets a caller in.
 */
import { compare, equals, exists, isExpired, itemsOf, mergeInto } from "./values.js";

type Verdict = boolean | undefined;

export const not = (verdict: Verdict): Verdict => (verdict === undefined ? undefined : !verdict);

export const and = (left: Verdict, right: Verdict): Verdict =>
  left === false || right === false ? false : left && right;

export const or = (left: Verdict, right: Verdict): Verdict => not(and(not(left), not(right)));

export const isEqual = (left: unknown, right: unknown): Verdict =>
  exists(left) && exists(right) ? equals(left, right) : undefined;

/** `holds` gets a number that is negative, zero or positive, or NaN for two values that have no order. */
export const isOrdered = (left: unknown, right: unknown, holds: (order: number) => boolean): Verdict =>
  exists(left) && exists(right) ? holds(compare(left, right)) : undefined;

export const lengthOf = (array: unknown): number | undefined => (exists(array) ? itemsOf(array).length : undefined);

export function some(array: unknown, test: (item: unknown) => Verdict): Verdict {
  if (!exists(array)) return undefined;
  let verdict: Verdict = false;
  for (const item of itemsOf(array)) {
    verdict = or(verdict, test(item));
    if (verdict) break;
  }
  return verdict;
}

export const every = (array: unknown, test: (item: unknown) => Verdict): Verdict =>
  not(some(array, (item) => not(test(item))));

export const isIn = (value: unknown, array: unknown): Verdict =>
  exists(value) ? some(array, (item) => isEqual(item, value)) : undefined;

export const isSubset = (items: unknown, array: unknown): Verdict =>
  exists(array) ? every(items, (item) => isIn(item, array)) : undefined;

export const hasExpired = (timestamp: unknown, maxAge: unknown, now: unknown): Verdict =>
  exists(timestamp) && exists(maxAge) && exists(now) ? isExpired(timestamp, maxAge, now) : undefined;

/** For `$merge`. */
export function assign(target: object, source: object): object {
  mergeInto(target, source);
  return target;
}

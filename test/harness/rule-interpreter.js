// Access rules, interpreted straight from a spec's JSON in three-valued logic. It shares no code with the compiler.
// The truth values are numbers, so that "and" is the minimum, "or" the maximum, and "not" the difference from 1.
import { isDeepStrictEqual } from "node:util";

const UNKNOWN = 0.5;
const isMissing = (value) => value === undefined || value === null;
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

function resolve(operand, scope) {
  if (Array.isArray(operand)) {
    const items = operand.map((item) => resolve(item, scope));
    return items.some((item, index) => isMissing(item) && operand[index] !== null) ? undefined : items;
  }
  if (typeof operand !== "string" || !/^[@$]/.test(operand)) return operand;
  const [root, ...keys] = operand.split(".");
  return keys.reduce(
    (value, key) => (isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    scope[root],
  );
}

const known = (operands, test) => (operands.some(isMissing) ? UNKNOWN : Number(test(...operands)));
const equal = (a, b) => known([a, b], isDeepStrictEqual);

/** Undefined for a missing list. */
function listOf(operand, scope) {
  if (Array.isArray(operand)) return operand.map((item) => resolve(item, scope));
  const value = resolve(operand, scope);
  return isMissing(value) ? undefined : Array.isArray(value) ? value : [];
}

const any = (list, test) => (list ? Math.max(0, ...list.map(test)) : UNKNOWN);
const all = (list, test) => (list ? Math.min(1, ...list.map(test)) : UNKNOWN);
const member = (value, list) => (isMissing(value) ? UNKNOWN : any(list, (item) => equal(item, value)));
const haveOrder = (a, b) => typeof a === typeof b && ["number", "string"].includes(typeof a);
const ordered = (test) => (pair, scope) =>
  known(
    pair.map((operand) => resolve(operand, scope)),
    (a, b) => haveOrder(a, b) && test(a, b),
  );

const predicates = {
  equals: ([a, b], scope) => equal(resolve(a, scope), resolve(b, scope)),
  not_equals: (pair, scope) => 1 - predicates.equals(pair, scope),
  gt: ordered((a, b) => a > b),
  lte: ordered((a, b) => a <= b),
  in: ([value, list], scope) => member(resolve(value, scope), listOf(list, scope)),
  not_in: (pair, scope) => 1 - predicates.in(pair, scope),
  exists: (path, scope) => Number(!isMissing(resolve(path, scope))),
  min_items: ({ array, min }, scope) =>
    known(
      [listOf(array, scope), resolve(min, scope)],
      (list, least) => typeof least === "number" && list.length >= least,
    ),
  subset_of: ({ items, array }, scope) =>
    listOf(array, scope) ? all(listOf(items, scope), (item) => member(item, listOf(array, scope))) : UNKNOWN,
  expired: ({ timestamp, maxAgeSeconds, now }, scope) =>
    known(
      [timestamp, maxAgeSeconds, now].map((operand) => resolve(operand, scope)),
      (at, age, time) => [at, age, time].every((each) => typeof each === "number") && time - at > age,
    ),
  some: (rule, scope) => any(listOf(rule.in, scope), (item) => truthOf(rule.match, { ...scope, $item: item })),
  every: (rule, scope) => all(listOf(rule.in, scope), (item) => truthOf(rule.match, { ...scope, $item: item })),
  not: (rule, scope) => 1 - truthOf(rule, scope),
  and: (rules, scope) => all(rules, (rule) => truthOf(rule, scope)),
  or: (rules, scope) => any(rules, (rule) => truthOf(rule, scope)),
};

function truthOf(rule, scope) {
  const [[name, argument]] = Object.entries(rule);
  return predicates[name](argument, scope);
}

/** Gives true, false, or undefined for unknown. `scope` holds the roots of paths, such as `@` and `$auth`. */
export function judge(rule, scope) {
  const truth = truthOf(rule, scope);
  return truth === UNKNOWN ? undefined : truth === 1;
}

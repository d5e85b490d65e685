/**
 * `value?.sku` reads a field of any JSON value correctly, as long as arrays, strings, numbers and booleans have no
 * `sku` of their own. That saves the runtime's reducers a test at every step.
 */
import { arrayCode, type Code, js, literal } from "../code.js";

/** Those that only later versions of Node have, so that the output does not depend on which one compiles. */
const NEWER_MEMBERS = ["group", "groupToMap", "isWellFormed", "toWellFormed"];

const BUILT_INS = [Array.prototype, String.prototype, Number.prototype];

export function isPlainKey(key: string): boolean {
  return !/^\d/.test(key) && !NEWER_MEMBERS.includes(key) && !BUILT_INS.some((prototype) => key in prototype);
}

/** Refuses to load where that does not hold: in a later Node, or beside a library that adds to the built-ins. */
export function plainKeysCheck(keys: Iterable<string>): Code {
  return js`for (const key of ${arrayCode([...keys].sort().map(literal))}) {
  if ([Array, String, Number, Boolean].some((type) => key in type.prototype)) {
    throw new Error("built-in values have a member called " + key + " here");
  }
}`;
}

/** Turns what a caller gives into plain JSON values, and refuses whatever JSON would change without a word. */
import { ValidationError } from "./errors.js";
import { type JsonObject, put } from "./values.js";

/** The server's limit is lower. This one ends a cycle. */
const MAX_DEPTH = 200;

/** Gives a copy. `toJSON` is honoured, so a date becomes text, and a member that is undefined is left out. */
export function toJson(given: unknown, path: string, depth = 0): unknown {
  if (typeof given === "string" || typeof given === "boolean" || given === null || Number.isFinite(given)) return given;
  if (typeof given !== "object") throw refusal(path, typeof given === "number" ? given : `of type ${typeof given}`);
  if (depth > MAX_DEPTH) throw refusal(path.slice(0, 80), "nested without end");
  const value = given as JsonObject;
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (typeof value["toJSON"] === "function") {
    const json: unknown = value["toJSON"]();
    if (json === null && kind === "Date") throw refusal(path, "an invalid Date");
    return toJson(json, path, depth + 1);
  }
  if (Array.isArray(given)) return Array.from(given, (item, index) => toJson(item, `${path}[${index}]`, depth + 1));

  const keys = Object.keys(value);
  const prototype: unknown = Object.getPrototypeOf(value);
  const isInstance = prototype !== null && Object.getPrototypeOf(prototype) !== null;
  // A Set, a Map and their like keep their content where JSON does not look.
  if (isInstance && (kind !== "Object" || keys.length === 0)) throw refusal(path, `a ${value.constructor?.name}`);
  const copy: JsonObject = {};
  for (const key of keys) {
    const member = value[key];
    if (member === undefined || (isInstance && typeof member === "function")) continue;
    put(copy, key, toJson(member, `${path}.${key}`, depth + 1));
  }
  return copy;
}

function refusal(path: string, what: unknown): ValidationError {
  return new ValidationError(400, { error: `${path} is ${what}, which JSON cannot hold`, code: "invalid_json", path });
}

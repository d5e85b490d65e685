/** The checks that reducers make where the types do not rule out a failure. Each returns its value or throws. */
import { isObject, type JsonObject } from "./values.js";

/** An event that its handler cannot apply. The server refuses to store such an event. */
export class HandlerError extends Error {
  override readonly name = "HandlerError";
  /** Like `set`. */
  readonly operation: string;
  /** Like `handler[1].then[0].set`. */
  readonly location: string;
  /** The path or target that was at fault. */
  readonly path: string;

  constructor(location: string, path: string, problem: string) {
    super(`${location}: ${path} ${problem}`);
    this.operation = location.slice(location.lastIndexOf(".") + 1);
    this.location = location;
    this.path = path;
  }
}

function mismatch(value: unknown, expected: string, location: string, path: string): never {
  const type = Array.isArray(value) ? "an array" : isObject(value) ? "an object" : `a ${typeof value}`;
  const problem = value === undefined ? "is missing" : `is ${value === null ? "null" : type}, not ${expected}`;
  throw new HandlerError(location, path, problem);
}

export function required<Value>(value: Value | undefined, location: string, path: string): Value {
  return value !== undefined ? value : mismatch(value, "", location, path);
}

export function asObject(value: unknown, location: string, path: string): JsonObject {
  return isObject(value) ? value : mismatch(value, "an object", location, path);
}

export function asArray(value: unknown, location: string, path: string): unknown[] {
  return Array.isArray(value) ? value : mismatch(value, "an array", location, path);
}

export function asNumber(value: unknown, location: string, path: string): number {
  return typeof value === "number" ? value : mismatch(value, "a number", location, path);
}

export function asString(value: unknown, location: string, path: string): string {
  return typeof value === "string" ? value : mismatch(value, "a string", location, path);
}

/** For `$concat`. */
export function asText(value: unknown, location: string, path: string): string {
  const fits = typeof value === "string" || typeof value === "number" || typeof value === "boolean";
  return fits ? String(value) : mismatch(value, "a string, number or boolean", location, path);
}

const MAX_TEXT_LENGTH = 4_194_304;

export function concat(parts: readonly string[], location: string): string {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length > MAX_TEXT_LENGTH) throw new HandlerError(location, "$concat", `would be ${length} characters long`);
  return parts.join("");
}

export function finite(value: number, location: string, path: string): number {
  if (!Number.isFinite(value)) throw new HandlerError(location, path, "would not be a finite number");
  return value;
}

/** Rounds the number as it is written in decimal, halves away from zero: 1.005 to two digits is 1.01. */
export function round(value: number, digits: number, location: string, operator = "$round"): number {
  if (!Number.isInteger(digits) || Math.abs(digits) > 15) {
    throw new HandlerError(location, operator, `needs a whole number of digits from -15 to 15, not ${digits}`);
  }
  const shift = (number: number, places: number): number => {
    const [mantissa, exponent] = number.toExponential().split("e");
    return Number(`${mantissa}e${Number(exponent) + places}`);
  };
  const scaled = shift(Math.abs(value), digits);
  if (scaled > Number.MAX_SAFE_INTEGER) return value;
  return Math.sign(value) * shift(Math.round(scaled), -digits) + 0;
}

const MAX_DEPTH = 128;
const MAX_CONTAINERS = 1_000_000;

/** Limits a part of the state that a handler copies deeper into the state, which could otherwise grow without end. */
export function bounded<Value>(value: Value, location: string, path: string): Value {
  if (typeof value !== "object") return value;
  let containers = 0;
  const fits = (part: unknown, depth: number): boolean =>
    typeof part !== "object" ||
    part === null ||
    (depth < MAX_DEPTH &&
      ++containers < MAX_CONTAINERS &&
      Object.values(part).every((child) => fits(child, depth + 1)));
  if (!fits(value, 0)) throw new HandlerError(location, path, "is too deep or too large to be nested further");
  return value;
}

/** In a predicate, a value that cannot be computed is null. */
export function orNull(compute: () => unknown): unknown {
  try {
    return compute();
  } catch (error) {
    if (error instanceof HandlerError) return null;
    throw error;
  }
}

/** An event that the spec does not define. The system's own, whose names start with `_`, change nothing. */
export function skipIfReserved({ type }: { type: string }): void {
  if (!type.startsWith("_")) throw new HandlerError("handler", JSON.stringify(type), "is no event type of the spec");
}

/** For a type with creating events: the first event must be one of them, and no later event may be. */
export function checkCreation(state: unknown, { type }: { type: string }, creating: readonly string[]): void {
  if (creating.includes(type) === !state) return;
  throw new HandlerError("creates", JSON.stringify(type), `cannot be ${state ? "a later" : "the first"} event`);
}

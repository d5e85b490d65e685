/**
 * How a query's entries are spelt: `<index> <value of each by field> <value of order_by> <id>`, joined by tabs. The last
 * two parts are the position, and the rest is the bucket. No part holds a tab, a line feed or a NUL.
 */
import { createHash } from "node:crypto";

export type Scalar = string | number | boolean | null;

export const isScalar = (value: unknown): value is Scalar =>
  value === null || typeof value === "string" || typeof value === "number" || typeof value === "boolean";

/** Databases limit the length of a key. So text sorts by this many characters, and longer text to match is hashed. */
const SORTED_CHARACTERS = 256;
const MAX_MATCHED_BYTES = 64;

export const INDEX_NAME_LENGTH = 8;

export const digestOf = (text: string, length: number): string =>
  createHash("sha256").update(text).digest("base64url").slice(0, length);

const bits = new DataView(new ArrayBuffer(8));
const hex = (word: number): string => (word >>> 0).toString(16).padStart(8, "0");

/** A double's bits sort like the number once a positive one has its sign flipped, and a negative one all of its bits. */
function sortableNumber(value: number): string {
  bits.setFloat64(0, value === 0 ? 0 : value);
  const high = bits.getUint32(0);
  const low = bits.getUint32(4);
  return value < 0 ? hex(~high) + hex(~low) : hex(high ^ 0x80000000) + hex(low);
}

const UNSAFE = /[\0-\v\uD7FF\p{Cs}]/gu;

/**
 * Characters up to the vertical tab are written after a vertical tab, which sorts above the separator. Lone surrogates,
 * which UTF-8 cannot hold, are written after U+D7FF. Both keep the order of code points.
 */
function escaped(character: string): string {
  const code = character.charCodeAt(0);
  return code <= 0x0b ? `\v${code.toString(16)}` : `\uD7FF${code.toString(16)}`;
}

/** Keys sort by their UTF-8 bytes like their values: null, false, true, numbers, and then text. */
export function sortKey(value: Scalar): string {
  if (typeof value === "number") return `3${sortableNumber(value)}`;
  if (typeof value !== "string") return value === null ? "0" : value ? "2" : "1";
  const start =
    value.length > SORTED_CHARACTERS
      ? [...value.slice(0, 2 * SORTED_CHARACTERS)].slice(0, SORTED_CHARACTERS).join("")
      : value;
  return `4${start.replace(UNSAFE, escaped)}`;
}

/** Equal only for equal values. */
export function matchKey(value: Scalar): string {
  const isLong = typeof value === "string" && Buffer.byteLength(value) > MAX_MATCHED_BYTES;
  return isLong ? `5${digestOf(JSON.stringify(value), 32)}` : sortKey(value);
}

/** The buckets for every way to take one of each field's keys. */
export function bucketsOf(index: string, keysByField: readonly (readonly string[])[]): string[] {
  let buckets = [index];
  for (const keys of keysByField) buckets = buckets.flatMap((start) => keys.map((key) => `${start}\t${key}`));
  return buckets;
}

export const bucketOf = (entry: string): string => entry.slice(0, entry.lastIndexOf("\t", entry.lastIndexOf("\t") - 1));

export const idAt = (position: string): string => position.slice(position.lastIndexOf("\t") + 1);

/** A short hash (FNV-1a), by which a journal names a bucket without holding its values. A collision only costs a read. */
export function tagOf(bucket: string): string {
  let hash = 0x811c9dc5;
  for (let index = 0; index < bucket.length; index++) hash = Math.imul(hash ^ bucket.charCodeAt(index), 0x01000193);
  return (hash >>> 2).toString(36);
}

/** Orders keys as a store does. JavaScript's own order puts surrogate pairs before U+E000 to U+FFFF. */
export function compareKeys(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a.charCodeAt(index) === b.charCodeAt(index)) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}

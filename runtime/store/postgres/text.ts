/** How the runtime's strings become PostgreSQL's `text`, which cannot hold a NUL and cannot be indexed when it is long. */
import { hash } from "node:crypto";

const ESCAPE = "\u0001";

/**
 * Writes U+0000 as U+0001 and "0", and U+0001 as U+0001 and "1", which keeps the order of keys. JSON never holds either
 * character, so an event is stored exactly as it was hashed.
 */
export function toStored(text: string): string {
  if (!text.includes("\0") && !text.includes(ESCAPE)) return text;
  return text.replaceAll(ESCAPE, `${ESCAPE}1`).replaceAll("\0", `${ESCAPE}0`);
}

export function fromStored(text: string): string {
  if (!text.includes(ESCAPE)) return text;
  return text.replaceAll(`${ESCAPE}0`, "\0").replaceAll(`${ESCAPE}1`, ESCAPE);
}

/** An index entry holds up to 2,704 bytes, and a code point takes up to four. */
const INDEXED_CODE_POINTS = 500;

/** The columns that identify a stream or a record. `rest` and `digest` are empty unless the name is long. */
export interface StoredName {
  readonly name: string;
  readonly rest: string;
  /** Stands for `rest` in the index. */
  readonly digest: string;
}

export function storedName(text: string): StoredName {
  const whole = toStored(text);
  if (whole.length <= INDEXED_CODE_POINTS) return { name: whole, rest: "", digest: "" };
  const name = Array.from(whole).slice(0, INDEXED_CODE_POINTS).join("");
  const rest = whole.slice(name.length);
  return { name, rest, digest: rest && hash("sha256", rest, "hex") };
}

/** A record is named as a stream is: its collection, a colon, and its key. */
export const recordName = (collection: string, key: string): string => `${collection}:${key}`;

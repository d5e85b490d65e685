import { hash } from "node:crypto";
import { type Head, type StoredEvent, splitId } from "../store/store.js";

export const sha256 = (text: string | Buffer): string => hash("sha256", text, "hex");

/** The body is hashed on its own first, so that a chain can still be checked after the body is erased. */
export const chainHash = (previous: string, body: string): string => sha256(previous + sha256(body));

/** The time of the next event after `head`: now, unless the clock has stepped back. */
export const nextTime = (head: Head, now: number): number => Math.max(now, splitId(head.id)[0]);

/** The event that follows `head`, written at `time`. */
export function link(head: Head, body: string, time: number): StoredEvent {
  const [ms, sequence] = splitId(head.id);
  return { id: time > ms ? `${time}-0` : `${ms}-${sequence + 1}`, hash: chainHash(head.hash, body), body };
}

/** The least id that is later than this one. */
export function idAfter(id: string): string {
  const [ms, sequence] = splitId(id);
  return `${ms}-${sequence + 1}`;
}

/** Commits and heads, as the scripts take and give them. */
import { EMPTY_HEAD, type Head, splitStream } from "../store.js";
import { FORKS, newForkTag } from "../timeline.js";
import type { SpaceKeys } from "./keys.js";
import type { StagedCommit } from "./staging.js";

const encodeHead = ({ length, id, hash }: Head): string => (length === 0 ? "" : `${length} ${id} ${hash}`);

export function decodeHead(text: string | null | undefined): Head {
  if (!text) return EMPTY_HEAD;
  const [length, id = "", hash = ""] = text.split(" ");
  return { length: Number(length), id, hash };
}

export interface EncodedGroup {
  readonly keys: string[];
  readonly args: (string | number)[];
}

export interface GroupHeader {
  readonly sender: string;
  readonly sequence: number;
  /** The sender's last group that Redis answered, or 0, and the timeline that came with the answer. */
  readonly answered: { readonly sequence: number; readonly timeline: string };
}

/** Every key is declared, and arguments name it by its number. So a cluster that is moving the slot refuses up front. */
export function encodeGroup(
  commits: readonly StagedCommit[],
  space: SpaceKeys,
  { sender, sequence, answered }: GroupHeader,
): EncodedGroup {
  const keys = [space.sender(sender), space.feed, space.heads, space.cut, space.history, space.scratch];
  keys.push(space.record(FORKS.collection, FORKS.key), space.recordIndex(FORKS.collection));
  const numbers = new Map<string, number>();
  function numberOf(key: string): number {
    const number = numbers.get(key) ?? keys.push(key);
    numbers.set(key, number);
    return number;
  }

  // Each argument has a cost on either side, so numbers and fixed words go together, as one list in JSON. Texts that
  // come from users stay apart, since Redis's JSON parser does not keep all of them as they are.
  const plan: (string | number)[] = [];
  const texts: (string | number)[] = [];
  for (const { appends, records } of commits) {
    plan.push(appends.length, records.length);
    for (const { stream, expect, events, rewrites, staged } of appends) {
      const index = expect.length === 0 ? numberOf(space.ids(splitStream(stream)[0])) : 0;
      const count = rewrites ? -events.length : events.length;
      const streamNumber = keys.push(space.stream(stream));
      plan.push(streamNumber, index, staged ? keys.push(staged) : 0, count, expect.length, encodeHead(expect));
      for (const { id, hash, body } of events) texts.push(id, hash, body);
    }
    for (const { collection, key, expect, value, ttlMs, add, most } of records) {
      const condition = expect === undefined ? "any" : expect === null ? "absent" : "equal";
      const action = add !== undefined ? "add" : value === undefined ? "keep" : value === null ? "delete" : "put";
      // The index lists the records that never expire. A record that was absent is not in it either.
      const leavesIndexAlone = action === "keep" || (action === "put" && ttlMs !== undefined && expect === null);
      const index = leavesIndexAlone ? 0 : numberOf(space.recordIndex(collection));
      const limit = (add === undefined ? ttlMs : most) ?? "";
      plan.push(numberOf(space.record(collection, key)), index, condition, action, String(limit));
      if (condition === "equal") texts.push(expect ?? "");
      if (index > 0) texts.push(key);
      if (action === "put" || action === "add") texts.push(add ?? value ?? "");
    }
  }
  const header = [
    sequence,
    space.channel,
    sender,
    Buffer.byteLength(space.stream("")),
    commits.length,
    answered.sequence,
    answered.timeline,
    newForkTag(),
  ];
  return { keys, args: [...header, JSON.stringify(plan), ...texts] };
}

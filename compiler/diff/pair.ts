/** Walks the JSON of two specs side by side. */
import { type Change, change } from "./change.js";
import { canonical, isObject, memberOf, membersOf, pointerTo } from "./json.js";
import type { Definitions } from "./remedies.js";
import type { SharedDefinitions } from "./schema-tree.js";

/** The old and the new value at one JSON pointer. */
export interface Pair {
  readonly old: unknown;
  readonly now: unknown;
  readonly pointer: string;
  /** The `$defs` of the two specs. */
  readonly shared: { readonly old: SharedDefinitions; readonly now: SharedDefinitions };
  /** The same, as JSON. */
  readonly definitions: Definitions;
}

export const into = ({ old, now, pointer, ...rest }: Pair, key: string): Pair => ({
  ...rest,
  old: memberOf(old, key),
  now: memberOf(now, key),
  pointer: pointerTo(pointer, key),
});

export const keysOf = ({ old, now }: Pair): string[] => [
  ...new Set([...membersOf(old).keys(), ...membersOf(now).keys()]),
];

function differs({ old, now }: Pair): boolean {
  const meaning = (value: unknown): string => {
    const isEmpty = isObject(value) ? Object.keys(value).length === 0 : value === false || canonical(value) === "[]";
    return isEmpty ? "" : canonical(value);
  };
  return meaning(old) !== meaning(now);
}

/** Reports every key outside `compared` that differs. Stored events do not depend on these, so none is breaking. */
export function diffRest(owner: Pair, name: string, compared: readonly string[]): Change[] {
  return keysOf(owner)
    .filter((key) => !compared.includes(key) && differs(into(owner, key)))
    .map((key) => {
      if (key === "access" || key === "auth")
        return change(
          "access_changed",
          pointerTo(owner.pointer, key),
          `${name}: "${key}" changed, and with it what end users may do`,
        );
      const effect = key === "handler" || key === "upcast" ? ", and applies to all of its history" : "";
      return change("changed", pointerTo(owner.pointer, key), `${name}: "${key}" changed${effect}`);
    });
}

/** Each gives the lines that say how an answer differs from what a scenario expects: none if it does not. */
import type { J17Error } from "../../compiler/support/errors.js";
import { isJsonObject } from "../../runtime/engine/envelope.js";
import { changesBetween } from "../changes.js";
import type { FreshIds } from "./ids.js";
import type { ExpectedState, Refusal } from "./scenario.js";
import { expectedValue } from "./values.js";

/** Set by the server's clock, so compared only where a scenario names them. */
const TIMESTAMPS = ["created_at", "updated_at"];

export function compareState(
  { state, isPartial }: ExpectedState,
  actual: Record<string, unknown> | null,
  ids: FreshIds,
): string[] {
  const expected = expectedValue(state, actual, ids);
  const isCompared = (field: string): boolean =>
    (isJsonObject(expected) && Object.hasOwn(expected, field)) || !(isPartial || TIMESTAMPS.includes(field));
  const compared = actual && Object.fromEntries(Object.entries(actual).filter(([field]) => isCompared(field)));
  return diff(expected, compared);
}

export function compareRefusal({ code, path, message }: Refusal, actual: J17Error, ids: FreshIds): string[] {
  const lines = diff(
    { code, path: path && ids.fill(path), message: message && ids.fill(message) },
    {
      code: actual.code,
      path: path === undefined ? undefined : actual.path,
      message: message === undefined ? undefined : actual.message,
    },
  );
  return lines.length > 0 && message === undefined ? [...lines, `The server said: ${actual.message}`] : lines;
}

const shown = (value: unknown): string => JSON.stringify(value) ?? "nothing";

function diff(expected: unknown, actual: unknown): string[] {
  return changesBetween(expected, actual).flatMap(({ path, before, after }) => [
    path || "the whole state",
    `  - expected  ${shown(before)}`,
    `  + actual    ${shown(after)}`,
  ]);
}

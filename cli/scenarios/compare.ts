/** Compares results with what a scenario expects. Each function returns the lines of a diff, or none for a match. */
import type { J17Error } from "../../compiler/entries/client.js";
import type { Node, Span } from "../../compiler/entries/documents.js";
import type { Event } from "../../runtime/contract/module.js";
import type { Delivery } from "../../runtime/entries/offline.js";
import { isJsonObject } from "../../runtime/entries/offline.js";
import { changesBetween } from "../changes.js";
import type { FreshIds } from "./ids.js";
import type { ExpectedDelivery, ExpectedEvent, ExpectedState, Refusal } from "./scenario.js";
import { expectedValue } from "./values.js";

/** An expectation that failed. */
export type Finding = readonly [span: Span, headline: string, details?: readonly string[]];

export const differing = (span: Span, headline: string, lines: readonly string[]): Finding | undefined =>
  lines.length > 0 ? [span, headline, lines] : undefined;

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
  return compareValues(expected, compared);
}

/** The top-level fields of `actual` that an expected object has. Without such an object, all of them. */
export function fieldsNamedIn(expected: Node | undefined, actual: Record<string, unknown>, ids: FreshIds): object {
  const named = expected && expectedValue(expected, actual, ids);
  return Object.fromEntries(
    Object.entries(actual).filter(([field]) => !isJsonObject(named) || Object.hasOwn(named, field)),
  );
}

export function compareRefusal({ code, path, message }: Refusal, actual: J17Error, ids: FreshIds): string[] {
  const lines = compareValues(
    { code, path: path && ids.fill(path), message: message && ids.fill(message) },
    {
      // The guard of an implied event counts too, although its refusal has another code.
      code: actual.guard === code ? code : actual.code,
      path: path === undefined ? undefined : actual.path,
      message: message === undefined ? undefined : actual.message,
    },
  );
  return lines.length > 0 && message === undefined ? [...lines, `The server said: ${actual.message}`] : lines;
}

/** Order counts within an aggregate. Between aggregates it is not fixed, as sagas and schedules run side by side. */
export function compareEvents(expected: readonly ExpectedEvent[], actual: readonly Event[], ids: FreshIds): string[] {
  const keys = new Set([...expected.map(({ key }) => ids.fill(key)), ...actual.map(({ key }) => key)]);
  return [...keys].flatMap((key) => {
    const found = actual.filter((event) => event.key === key).map(({ type, data }) => ({ type, data }));
    const wanted = expected
      .filter((event) => ids.fill(event.key) === key)
      .map(({ type, data }, index) => ({
        type,
        data: data ? expectedValue(data, found[index]?.data, ids) : found[index]?.data,
      }));
    return compareValues(wanted, found, key);
  });
}

/** Deliveries may arrive in any order. */
export function compareDeliveries(
  expected: readonly ExpectedDelivery[],
  actual: readonly Delivery[],
  ids: FreshIds,
): string[] {
  const unmatched = actual.map(({ listener, key, event_type }) => `${key} ${event_type} to ${listener}`);
  const missing = expected.flatMap(({ listener, key, type }) => {
    const wanted = `${ids.fill(key)} ${type} to ${listener}`;
    if (!unmatched.includes(wanted)) return wanted;
    unmatched.splice(unmatched.indexOf(wanted), 1);
    return [];
  });
  return [...missing.map((line) => `- expected  ${line}`), ...unmatched.sort().map((line) => `+ actual    ${line}`)];
}

const shown = (value: unknown): string => JSON.stringify(value) ?? "nothing";

export function compareValues(expected: unknown, actual: unknown, root = ""): string[] {
  return changesBetween(expected, actual, root).flatMap(({ path, before, after }) => [
    path || "the whole state",
    `  - expected  ${shown(before)}`,
    `  + actual    ${shown(after)}`,
  ]);
}

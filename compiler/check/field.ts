/** Reads the names by which constraints and queries refer to a field, like "profile.email". */
import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import type { Target } from "../ir.js";
import type { Name } from "./reader.js";

const MAX_KEYS = 32;

export interface FieldUse {
  readonly code: "invalid_unique" | "invalid_query";
  /** What names the field, and what holds it, as messages call them. */
  readonly user: "a constraint" | "a query";
  readonly holder: "the state" | "the row";
}

/** `earlier` holds the names before this one in the same list. */
export function lowerField(
  { text, span }: Name,
  earlier: readonly Name[],
  { code, user, holder }: FieldUse,
  reporter: Reporter,
): Target | undefined {
  const refuse = (reason: string, hint?: string): undefined =>
    reporter.report(span, code, `${quote(text)} ${reason}`, hint);
  const keys = text.split(".");
  const bare = text.replace(/^(?:@|\$\.state|\$\.data|\$)\./, "");
  if (bare !== text) return refuse(`is a path, where a field of ${holder} is needed`, `Write ${quote(bare)}.`);
  if (/[[\]]/.test(text)) return refuse(`holds an index, and ${user} cannot look into an array`);
  if (keys.includes("") || keys.length > MAX_KEYS) return refuse(`is no field of ${holder}`);
  if (earlier.some((other) => other.text === text)) return refuse("is listed twice", "Remove one of the two.");
  return { keys, span };
}

import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import type { Pattern, Span } from "../ir.js";
import type { Node } from "../parse/document.js";
import { stallsTheEngine } from "../regex/emptiness.js";
import { readText } from "./reader.js";

const MAX_LENGTH = 4096;

/** Patterns are read as Unicode. One that only the older grammar allows, such as `\-`, is read by that. */
export function checkPattern(source: string, span: Span, reporter: Reporter): Pattern | undefined {
  if (source.length > MAX_LENGTH) {
    return reporter.report(span, "invalid_pattern", `a pattern has at most ${MAX_LENGTH} characters`, "Shorten it.");
  }
  const refuse = (reason: string, hint?: string): undefined =>
    reporter.report(span, "invalid_pattern", `${quote(source)} ${reason}`, hint);
  const fault = faultOf(() => new RegExp(source, "u"));
  // The older grammar would read a misspelt \p{…} as plain letters.
  if (fault && (/\\[pPu]\{/.test(source) || faultOf(() => new RegExp(source)))) {
    return refuse(`is no regular expression: ${fault}`);
  }
  const pattern = { source, unicode: !fault };
  if (stallsTheEngine(pattern)) {
    return refuse("can match nothing in too many ways", "Remove empty alternatives, and repeats of optional parts.");
  }
  // Some faults show only on the first run. The prefix ends that run at once.
  const late = faultOf(() => new RegExp(`x(?:${source})`, pattern.unicode ? "u" : "").test(""));
  return late ? refuse(`cannot be run: ${late}`, "Simplify it.") : pattern;
}

function faultOf(attempt: () => unknown): string | undefined {
  try {
    attempt();
    return undefined;
  } catch (error) {
    return String(error).split(": ").at(-1)?.toLowerCase();
  }
}

export function readIdPattern(reporter: Reporter, node: Node | undefined, what: string): Pattern | undefined {
  const source = readText(reporter, node, what);
  return node && source !== undefined ? checkPattern(source, node.span, reporter) : undefined;
}

import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import type { Pattern, Span } from "../ir.js";
import type { Node } from "../parse/document.js";
import { readText } from "./reader.js";

const MAX_LENGTH = 4096;

/** Patterns are read as Unicode. One that only the older grammar allows, such as `\-`, is read by that. */
export function checkPattern(source: string, span: Span, reporter: Reporter): Pattern | undefined {
  if (source.length > MAX_LENGTH) {
    return reporter.report(span, "invalid_pattern", `a pattern has at most ${MAX_LENGTH} characters`, "Shorten it.");
  }
  const fault = syntaxFault(source, "u");
  if (!fault) return { source, unicode: true };
  // The older grammar would read a misspelt \p{…} as plain letters.
  if (!/\\[pPu]\{/.test(source) && !syntaxFault(source, "")) return { source, unicode: false };
  return reporter.report(span, "invalid_pattern", `${quote(source)} is no regular expression: ${fault}`);
}

function syntaxFault(source: string, flags: string): string | undefined {
  try {
    new RegExp(source, flags);
    // Some faults show only on the first run. The prefix ends that run at once, as even no text can take for ever.
    new RegExp(`x(?:${source})`, flags).test("");
    return undefined;
  } catch (error) {
    return String(error).split(": ").at(-1)?.toLowerCase();
  }
}

export function readIdPattern(reporter: Reporter, node: Node | undefined, what: string): Pattern | undefined {
  const source = readText(reporter, node, what);
  return node && source !== undefined ? checkPattern(source, node.span, reporter) : undefined;
}

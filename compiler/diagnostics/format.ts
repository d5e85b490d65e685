import { decodeText } from "../parse/decode.js";
import { SourceText } from "../parse/source-text.js";
import type { Diagnostic } from "./reporter.js";

const WIDTH = 110;

/** Control characters would move the cursor or restyle the terminal. */
const printable = (text: string): string => text.replaceAll(/\p{Cc}/gu, " ");

/** Renders diagnostics for a terminal: the place, the message, the line with the spot marked, and the fix. */
export function formatDiagnostics(
  diagnostics: readonly Diagnostic[],
  file: string,
  source: string | Uint8Array,
): string {
  const text = new SourceText(decodeText(source).text);
  return diagnostics.map((diagnostic) => formatOne(diagnostic, file, text)).join("\n");
}

function formatOne(diagnostic: Diagnostic, file: string, source: SourceText): string {
  const { line, column, severity, code, message, hint } = diagnostic;
  const whole = source.line(line);
  const indent = Math.min(whole.length - whole.trimStart().length, column - 1);
  const start = column - indent > WIDTH - 30 ? column - 40 : indent;
  const lead = start > indent ? "…" : "";
  const shown = lead + printable(whole.slice(start, start + WIDTH)) + (whole.length > start + WIDTH ? "…" : "");
  const before = lead.length + column - 1 - start;
  const marks = "~".repeat(Math.max(1, Math.min(diagnostic.length, shown.length - before)));
  return [
    `${file}:${line}:${column} ${severity} ${code}: ${printable(message)}`,
    "",
    `  ${line} │ ${shown}`,
    `  ${" ".repeat(String(line).length)} │ ${" ".repeat(before)}${marks}`,
    `  ${printable(hint)}`,
    "",
  ].join("\n");
}

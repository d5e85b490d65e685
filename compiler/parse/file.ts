import type { DiagnosticCode, Severity } from "../diagnostics/catalogue.js";
import { Reporter } from "../diagnostics/reporter.js";
import { decodeText } from "./decode.js";
import { type Node, parseDocument } from "./document.js";

/** Reads a file as it was saved. The reporter holds what was wrong with it, and takes what later phases find. */
export function readDocument(
  source: string | Uint8Array,
  severityOf?: (code: DiagnosticCode) => Severity,
): { document: Node | undefined; reporter: Reporter } {
  const { text, fault } = decodeText(source);
  const reporter = new Reporter(text, severityOf);
  if (fault) reporter.report({ pointer: "", offset: fault.offset, length: 1 }, "invalid_encoding", fault.message);
  return { document: fault ? undefined : parseDocument(text, reporter), reporter };
}

import type { Span } from "../ir.js";
import { SourceText } from "../parse/source-text.js";
import { catalogue, type DiagnosticCode, type Severity } from "./catalogue.js";

export interface Diagnostic {
  readonly severity: Severity;
  readonly code: string;
  readonly message: string;
  /** A JSON pointer into the file. */
  readonly pointer: string;
  /** Lines and columns count from 1. */
  readonly line: number;
  readonly column: number;
  /** How many characters the fault covers. */
  readonly length: number;
  readonly hint: string;
}

/** Collects the problems of one run. Checks report and carry on, so that a user sees all of them at once. */
export class Reporter {
  readonly #found = new Map<string, Diagnostic>();
  readonly #source: SourceText;
  readonly #severityOf: (code: DiagnosticCode) => Severity;
  #errors = 0;

  constructor(text: string, severityOf = (code: DiagnosticCode): Severity => catalogue[code].severity) {
    this.#source = new SourceText(text);
    this.#severityOf = severityOf;
  }

  /** How many faults were reported that leave the spec without a meaning. Warnings made errors are not among them. */
  get errors(): number {
    return this.#errors;
  }

  report(span: Span, code: DiagnosticCode, message: string, hint: string = catalogue[code].hint): undefined {
    const severity = this.#severityOf(code);
    if (severity === "error" && catalogue[code].severity === "error") this.#errors++;
    const position = this.#source.positionOf(span.offset);
    const diagnostic = { severity, code, message, pointer: span.pointer, ...position, length: span.length, hint };
    this.#found.set(`${span.offset} ${code} ${message}`, diagnostic);
  }

  /** In the order of the file. */
  get diagnostics(): Diagnostic[] {
    return [...this.#found.values()].sort((a, b) => a.line - b.line || a.column - b.column);
  }
}

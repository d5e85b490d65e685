import { validate } from "../../compiler/index.js";

/** Each diagnostic of a spec, as its code and the text that it marks. */
export function diagnosed(spec, options = {}) {
  const text = typeof spec === "string" ? spec : JSON.stringify(spec, null, 1);
  const lines = text.split("\n");
  return validate(text, options).diagnostics.map((diagnostic) => ({
    ...diagnostic,
    marked: lines[diagnostic.line - 1].slice(diagnostic.column - 1, diagnostic.column - 1 + diagnostic.length),
  }));
}

export const codesOf = (spec, options) => diagnosed(spec, options).map(({ code }) => code);

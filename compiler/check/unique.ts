import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import type { Unique } from "../ir.js";
import { type Node, textOf } from "../parse/document.js";
import { type FieldUse, lowerField } from "./field.js";
import { checkName } from "./names.js";
import { readNames, readObject } from "./reader.js";

const MAX_FIELDS = 16;
const USE: FieldUse = { code: "invalid_unique", user: "a constraint", holder: "the state" };

export function lowerUnique(node: Node | undefined, reporter: Reporter): Unique[] {
  if (node?.kind === "array") {
    const fields = node.items.flatMap((item) => textOf(item) ?? []);
    const hint = `Name each constraint: {${quote(fields[0] ?? "email")}: [${(fields.length > 0 ? fields : ["email"]).map(quote).join(", ")}]}.`;
    return reporter.report(node.span, "wrong_type", '"unique" must be an object, not an array', hint) ?? [];
  }
  return Array.from(readObject(reporter, node, '"unique"')?.members ?? [], ([name, { keySpan, node: list }]) => {
    checkName({ text: name, span: keySpan }, "a constraint's name", reporter);
    if (list.kind === "array" && (list.items.length === 0 || list.items.length > MAX_FIELDS)) {
      const message = `a constraint has 1 to ${MAX_FIELDS} fields, not ${list.items.length}`;
      reporter.report({ ...list.span, length: 1 }, "invalid_unique", message);
    }
    const names = readNames(reporter, list, `the fields of ${quote(name)}`).slice(0, MAX_FIELDS);
    return {
      name,
      fields: names.flatMap((field, index) => lowerField(field, names.slice(0, index), USE, reporter) ?? []),
    };
  });
}

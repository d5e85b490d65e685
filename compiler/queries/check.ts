/** From the `queries` of an aggregate type or a projection to their IR. */
import { type FieldUse, lowerField } from "../check/field.js";
import { checkName } from "../check/names.js";
import { Members, readNames, readObject, readText } from "../check/reader.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import type { Query } from "../ir/queries.js";
import type { Target } from "../ir.js";
import { type Node, textOf } from "../parse/document.js";

/** Every write updates each query's index. */
const MAX_QUERIES = 32;
const MAX_FIELDS = 8;

export function lowerQueries(node: Node | undefined, holder: FieldUse["holder"], reporter: Reporter): Query[] {
  const declared = [...(readObject(reporter, node, '"queries"')?.members ?? [])];
  if (node && declared.length > MAX_QUERIES) {
    const message = `"queries" has ${declared.length} entries, and the limit is ${MAX_QUERIES}`;
    reporter.report({ ...node.span, length: 1 }, "invalid_query", message, "Remove those that no screen needs.");
  }
  const use: FieldUse = { code: "invalid_query", user: "a query", holder };
  return declared.slice(0, MAX_QUERIES).flatMap(([name, { keySpan: span, node: definition }]) => {
    checkName({ text: name, span }, "a query's name", reporter);
    const keys = ["by", "order_by", "access", "description"] as const;
    const members = Members.read(reporter, definition, `the query ${quote(name)}`, keys);
    if (!members) return [];
    const by = lowerBy(members.get("by"), use, reporter);
    const orderBy = lowerOrderBy(members.get("order_by"), use, reporter);
    return [{ name, description: members.text("description"), by, orderBy, span }];
  });
}

function lowerBy(node: Node | undefined, use: FieldUse, reporter: Reporter): Target[] {
  const single = node && textOf(node);
  if (node && single !== undefined) {
    reporter.report(node.span, "wrong_type", '"by" must be an array, not a string', `Write [${quote(single)}].`);
    return [];
  }
  const names = readNames(reporter, node, '"by"');
  if (node && names.length > MAX_FIELDS) {
    const message = `"by" has ${names.length} fields, and the limit is ${MAX_FIELDS}`;
    reporter.report({ ...node.span, length: 1 }, "invalid_query", message, "Split it into several queries.");
  }
  return names
    .slice(0, MAX_FIELDS)
    .flatMap((name, index) => lowerField(name, names.slice(0, index), use, reporter) ?? []);
}

function lowerOrderBy(node: Node | undefined, use: FieldUse, reporter: Reporter): Target | undefined {
  if (node?.kind === "array") {
    const hint = "Name one field. Ties go by id.";
    return reporter.report(node.span, "wrong_type", '"order_by" must be a string, not an array', hint);
  }
  const text = readText(reporter, node, '"order_by"');
  return node && text !== undefined ? lowerField({ text, span: node.span }, [], use, reporter) : undefined;
}

/** From the spec's `projections` to their IR. */
import { checkName } from "../check/names.js";
import { Members, readObject } from "../check/reader.js";
import { Scope } from "../check/scope.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { didYouMean, either, quote } from "../diagnostics/wording.js";
import type { Projection, Source, Template } from "../ir/projections.js";
import type { Path } from "../ir.js";
import { type Member, type Node, type ObjectNode, textOf } from "../parse/document.js";
import { lowerQueries } from "../queries/check.js";
import { pathsIn } from "../traverse.js";
import {
  inLoadingOrder,
  lowerInclude,
  lowerSource,
  readType,
  type SourceContext,
  sourceNameOf,
} from "./check-source.js";
import { lowerTemplate, valuesOfTemplate } from "./check-template.js";

const MAX_SOURCES = 10;
const MAX_COLUMNS = 500;

/** A projection with an error is left out, so that later phases do not report the same mistake again. */
export function lowerProjections(node: Node | undefined, types: readonly string[], reporter: Reporter): Projection[] {
  return [...(readObject(reporter, node, '"projections"')?.members ?? [])].flatMap(([name, member]) => {
    const errorsBefore = reporter.errors;
    const projection = lowerProjection(name, member, types, reporter);
    return projection && reporter.errors === errorsBefore ? [projection] : [];
  });
}

/** The fixed ids that sources name. They count as singletons. */
export const sourceIds = (projections: readonly Projection[]): string[] =>
  projections
    .flatMap(({ sources }) => sources)
    .flatMap(({ reference }) => (reference.kind === "literal" && reference.id !== "global" ? [reference.id] : []));

function lowerProjection(
  name: string,
  member: Member,
  types: readonly string[],
  reporter: Reporter,
): Projection | undefined {
  const errorsBefore = reporter.errors;
  checkName({ text: name, span: member.keySpan }, "a projection", reporter);
  const keys = ["name", "description", "for_each", "sources", "include", "select", "access", "queries"] as const;
  const members = Members.read(reporter, member.node, `the projection ${quote(name)}`, keys);
  const listed = members?.require("sources");
  if (!members || !listed) return undefined;
  if ((members.text("name") ?? name) !== name) {
    const span = members.get("name")?.span ?? members.span;
    reporter.report(span, "conflicting_keys", `this projection is called ${quote(name)}`, 'Remove "name".');
  }

  const root = { name: "$" };
  const scope = new Scope(reporter, [["$", root]]);
  // In the short form, whose sources are a list, any `$.name` is the id that was asked for.
  const isShort = listed.kind === "array";
  const isKey = (text: string): boolean => text === "$key" || (isShort && /^\$\.[^.[\]?]+$/.test(text));
  const context = { scope, types, isKey };
  const declared = readType(isShort ? members.get("for_each") : members.require("for_each"), types, reporter);
  const own = isShort
    ? listed.items.map((item) => lowerSource(undefined, item, context))
    : namedSources(listed, declared, context);
  const included = Array.from(
    readObject(reporter, members.get("include"), '"include"')?.members ?? [],
    ([key, { node }]) => lowerInclude(key, node, context),
  );
  for (const [key, { length }] of [
    ["sources", own],
    ["include", included],
  ] as const) {
    const span = { ...(members.get(key) ?? listed).span, length: 1 };
    if (length > MAX_SOURCES)
      reporter.report(span, "too_many_sources", `"${key}" has ${length} entries, and the limit is ${MAX_SOURCES}`);
  }
  const select = readObject(reporter, isShort ? members.get("select") : members.require("select"), '"select"');
  if (reporter.errors > errorsBefore) return undefined;

  const sources = [...own, ...included].filter((source) => source !== undefined);
  const forEach = declared ?? sources.find(({ reference }) => reference.kind === "key")?.type;
  if (forEach === undefined) {
    const hint =
      'Add "for_each", or a source with the id that is asked for, like {"aggregate": "user", "id": "$.user_id"}.';
    return reporter.report(
      members.span,
      "missing_key",
      `nothing says which aggregates ${quote(name)} has rows for`,
      hint,
    );
  }
  const columns = select ?? everySource(sources, listed);
  checkColumns(columns, reporter);
  const template = lowerTemplate(columns, scope);
  checkSourceNames(sources, template, root, reporter);
  return {
    name,
    description: members.text("description"),
    forEach,
    sources: inLoadingOrder(sources, reporter),
    root,
    columns: [...columns.members.keys()],
    select: template,
    queries: lowerQueries(members.get("queries"), "the row", reporter),
  };
}

function namedSources(node: Node, forEach: string | undefined, context: SourceContext): (Source | undefined)[] {
  return Array.from(readObject(context.scope.reporter, node, '"sources"')?.members ?? [], ([name, { node: source }]) =>
    textOf(source) === "$key"
      ? { name, type: forEach ?? "", many: false, reference: { kind: "key" }, span: source.span }
      : lowerSource(name, source, context),
  );
}

/** The `select` that the short form implies: every source, under its name. */
function everySource(sources: readonly Source[], { span }: Node): ObjectNode {
  const members = sources.map(
    ({ name, span }) => [name, { keySpan: span, node: { kind: "scalar", value: `$.${name}`, span } }] as const,
  );
  return { kind: "object", members: new Map(members), span };
}

/** The keys of `select` are also SQL columns, whose names are case-insensitive. */
function checkColumns({ members, span }: ObjectNode, reporter: Reporter): void {
  if (members.size > MAX_COLUMNS)
    reporter.report({ ...span, length: 1 }, "wrong_type", `"select" has more than ${MAX_COLUMNS} keys`, "Nest some.");
  const seen = new Map<string, string>();
  for (const [text, { keySpan }] of members) {
    checkName({ text, span: keySpan }, "a column", reporter);
    const twin = seen.get(text.toLowerCase());
    if (twin !== undefined)
      reporter.report(keySpan, "invalid_name", `SQL cannot tell ${quote(text)} from ${quote(twin)}`);
    seen.set(text.toLowerCase(), text);
  }
}

function checkSourceNames(sources: readonly Source[], select: Template, root: Path["root"], reporter: Reporter): void {
  const names = sources.map(({ name }) => name);
  for (const [index, { name, span }] of sources.entries()) {
    checkName({ text: name, span }, "a source", reporter);
    if (names.indexOf(name) < index)
      reporter.report(span, "invalid_source", `two sources are called ${quote(name)}`, "Give each a name of its own.");
  }
  const ids = sources.flatMap(({ reference }) => (reference.kind === "path" ? [reference.parts[0]] : []));
  for (const path of [...ids, ...pathsIn(valuesOfTemplate(select))]) {
    const name = sourceNameOf(path) ?? "";
    if (path.root !== root || path.steps.length === 0 || names.includes(name)) continue;
    const hint =
      didYouMean(name, names) ?? `Start it with ${either(names.map((each) => quote(`$.${each}`))) || "one"}.`;
    reporter.report(path.span, "invalid_source", `${quote(path.text)} starts with no source`, hint);
  }
}

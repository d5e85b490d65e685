/** From the `access` keys of a spec's types, events, projections and queries to their IR. */
import { lowerPredicate } from "../check/predicate.js";
import { Members, readObject, wrongType } from "../check/reader.js";
import { Scope } from "../check/scope.js";
import { lowerValue } from "../check/value.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import { type Access, AUTH, type ProjectionAccess, type Related, type Rule, type TypeAccess } from "../ir/access.js";
import type { Binding } from "../ir.js";
import type { Node } from "../parse/document.js";
import { isVariableName } from "../parse/path.js";
import { readReference } from "../reactions/check-emit.js";
import { childOf } from "../schema/document.js";

const MAX_RELATED = 3;

/** The readers of those parts report a node that is no object, so it is skipped here. */
function entriesOf(node: Node | undefined): [name: string, node: Node][] {
  return node?.kind === "object" ? Array.from(node.members, ([name, member]) => [name, member.node]) : [];
}

function scopeWith(reporter: Reporter, related: readonly Related[] = []): Scope {
  const bindings = [AUTH, ...related.map(({ binding }) => binding)];
  return new Scope(
    reporter,
    bindings.map((binding): [string, Binding] => [binding.name, binding]),
  );
}

/** Gives undefined for a spec without any rule. */
export function lowerAccess(spec: Node, reporter: Reporter): Access | undefined {
  const types = entriesOf(childOf(spec, "aggregate_types"))
    .map(([name, node]) => lowerTypeAccess(name, node, reporter))
    .filter(({ read, history, write, events, queries }) => read || history || write || events.size + queries.size > 0);
  const projections = entriesOf(childOf(spec, "projections"))
    .map(([name, node]) => lowerProjectionAccess(name, node, reporter))
    .filter(({ read, queries }) => read || queries.size > 0);
  return types.length + projections.length > 0 ? { types, projections } : undefined;
}

function lowerTypeAccess(type: string, node: Node, reporter: Reporter): TypeAccess {
  const keys = ["read", "history", "write", "with"] as const;
  const members = Members.read(reporter, childOf(node, "access"), `the "access" of ${type}`, keys);
  const related = lowerRelated(members?.get("with"), reporter);
  const scope = scopeWith(reporter, related);
  const events = new Map<string, Rule>();
  for (const [name, event] of entriesOf(childOf(node, "events"))) {
    const own = Members.read(reporter, childOf(event, "access"), `the "access" of ${type}.${name}`, ["write"]);
    const rule = lowerRule(own?.require("write"), scope);
    if (rule) events.set(name, rule);
  }
  return {
    type,
    related,
    read: lowerRule(members?.get("read"), scope),
    history: lowerRule(members?.get("history"), scope),
    write: lowerRule(members?.get("write"), scope),
    events,
    queries: lowerQueryRules(node, reporter),
  };
}

function lowerProjectionAccess(projection: string, node: Node, reporter: Reporter): ProjectionAccess {
  const members = Members.read(reporter, childOf(node, "access"), `the "access" of ${projection}`, ["read"]);
  const read = lowerRule(members?.require("read"), scopeWith(reporter));
  return { projection, read, queries: lowerQueryRules(node, reporter) };
}

function lowerQueryRules(owner: Node, reporter: Reporter): Map<string, Rule> {
  const rules = new Map<string, Rule>();
  for (const [name, query] of entriesOf(childOf(owner, "queries"))) {
    const rule = lowerRule(childOf(query, "access"), scopeWith(reporter));
    if (rule) rules.set(name, rule);
  }
  return rules;
}

function lowerRule(node: Node | undefined, scope: Scope): Rule | undefined {
  if (!node) return undefined;
  if (node.kind === "scalar" && typeof node.value === "boolean") return { test: node.value, span: node.span };
  if (node.kind !== "object") return wrongType(scope.reporter, node, "a rule", "true, false or a predicate");
  const errorsBefore = scope.reporter.errors;
  const test = lowerPredicate(node, scope);
  // A rule with an error is left out, so that its placeholders cause no further reports.
  return test && scope.reporter.errors === errorsBefore ? { test, span: { ...node.span, length: 1 } } : undefined;
}

function lowerRelated(node: Node | undefined, reporter: Reporter): Related[] {
  const related: Related[] = [];
  for (const [name, { keySpan, node: entry }] of readObject(reporter, node, '"with"')?.members ?? []) {
    const binding = { name: `$${name}` };
    if (!isVariableName(binding.name) || binding.name === AUTH.name) {
      const hint = 'Use a letter, and then letters, digits or "_", like "project". "auth" is taken.';
      reporter.report(keySpan, "invalid_name", `${quote(name)} cannot name an aggregate in "with"`, hint);
      continue;
    }
    if (related.length === MAX_RELATED) {
      const hint = "Copy what the rules need into this type's state, or into the token's claims.";
      reporter.report(keySpan, "too_large", `"with" names at most ${MAX_RELATED} aggregates`, hint);
    }
    const members = Members.read(reporter, entry, `${quote(name)} in "with"`, ["type", "id"]);
    const type = members && readReference(members, "type");
    const id = members?.require("id");
    if (type && id) related.push({ binding, type, id: lowerValue(id, scopeWith(reporter, related)) });
  }
  return related;
}

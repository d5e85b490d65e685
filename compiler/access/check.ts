/** From the `access` keys of a spec's types, events, projections and queries to their IR. */

import { lowerPredicate } from "../check/predicate.js";
import { Members, readObject, wrongType } from "../check/reader.js";
import { Scope } from "../check/scope.js";
import { lowerValue } from "../check/value.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import { pointerTo } from "../diff/json.js";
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

/** Where rules are read: the variables that they see, and the pointer of the type or the projection. */
interface Owner {
  readonly scope: Scope;
  readonly pointer: string;
}

function lowerTypeAccess(type: string, node: Node, reporter: Reporter): TypeAccess {
  const keys = ["read", "history", "write", "with"] as const;
  const members = Members.read(reporter, childOf(node, "access"), `the "access" of ${type}`, keys);
  const related = lowerRelated(members?.get("with"), reporter);
  const owner = { scope: scopeWith(reporter, related), pointer: pointerTo("/aggregate_types", type) };
  const events = new Map<string, Rule>();
  for (const [name, event] of entriesOf(childOf(node, "events"))) {
    const own = Members.read(reporter, childOf(event, "access"), `the "access" of ${type}.${name}`, ["write"]);
    const rule = lowerRule(own?.require("write"), owner, ["events", name, "access", "write"]);
    if (rule) events.set(name, rule);
  }
  const ruleAt = (key: (typeof keys)[number]): Rule | undefined => lowerRule(members?.get(key), owner, ["access", key]);
  const queries = lowerQueryRules(node, owner);
  return { type, related, read: ruleAt("read"), history: ruleAt("history"), write: ruleAt("write"), events, queries };
}

function lowerProjectionAccess(projection: string, node: Node, reporter: Reporter): ProjectionAccess {
  const members = Members.read(reporter, childOf(node, "access"), `the "access" of ${projection}`, ["read", "with"]);
  const related = lowerRelated(members?.get("with"), reporter);
  const owner = { scope: scopeWith(reporter, related), pointer: pointerTo("/projections", projection) };
  const read = lowerRule(members?.get("read"), owner, ["access", "read"]);
  return { projection, related, read, queries: lowerQueryRules(node, owner) };
}

function lowerQueryRules(node: Node, owner: Owner): Map<string, Rule> {
  const rules = new Map<string, Rule>();
  for (const [name, query] of entriesOf(childOf(node, "queries"))) {
    const given = childOf(query, "access");
    const wrapped = childOf(given, "read");
    if (wrapped) {
      const hint = 'Write the rule directly under "access", without "read".';
      owner.scope.reporter.report(wrapped.span, "unknown_key", 'the "access" of a query is one rule', hint);
    }
    const rule = lowerRule(wrapped ?? given, owner, ["queries", name, "access"]);
    if (rule) rules.set(name, rule);
  }
  return rules;
}

/** `keys` lead from the owner to the rule. */
function lowerRule(
  node: Node | undefined,
  { scope, pointer: start }: Owner,
  keys: readonly string[],
): Rule | undefined {
  if (!node) return undefined;
  const pointer = keys.reduce(pointerTo, start);
  if (node.kind === "scalar" && typeof node.value === "boolean") return { test: node.value, pointer, span: node.span };
  if (node.kind !== "object") return wrongType(scope.reporter, node, "a rule", "true, false or a predicate");
  const errorsBefore = scope.reporter.errors;
  const test = lowerPredicate(node, scope);
  // A rule with an error is left out, so that its placeholders cause no further reports.
  if (!test || scope.reporter.errors > errorsBefore) return undefined;
  return { test, pointer, span: { ...node.span, length: 1 } };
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

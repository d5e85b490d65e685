/** Checks access rules against the types of the states, events and claims that they read, and warns of traps. */

import type { TypedAggregate } from "../analyse.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { didYouMean, quote } from "../diagnostics/wording.js";
import { holds } from "../infer/lattice.js";
import { bind, type Facts, valueShape } from "../infer/resolve.js";
import {
  anyObject,
  anything,
  emptyObject,
  existing,
  isOpaque,
  number,
  ofObject,
  optional,
  record,
  type Shape,
  string,
} from "../infer/shape.js";
import { AUTH, type Auth, type ProjectionAccess, type Related, type Rule, type TypeAccess } from "../ir/access.js";
import type { Query } from "../ir/queries.js";
import type { EventType, Path, Predicate, Spec } from "../ir.js";
import { isPublic } from "../lifecycle.js";
import { describeShape } from "../lint/describe.js";
import { fieldNames, findDeadEnd } from "../lint/path.js";
import { lintPredicate } from "../lint/predicate.js";
import { type Site, withFacts } from "../lint/site.js";
import { lintValue, warnUnless } from "../lint/value.js";
import { printPath } from "../parse/path.js";
import type { TypedProjection } from "../projections/lint.js";
import { fieldsOf } from "../queries/fields.js";
import { Lookup } from "../reactions/lookup.js";
import { pathsIn } from "../traverse.js";
import { claimsShape } from "./claims.js";
import { mayHold } from "./may-hold.js";
import { decidingPathsOf, fieldsIn, ownPathsOf, relatedOf, writeRuleOf } from "./rules.js";
import { lintTrustedFields } from "./trusted-fields.js";

const objectWith = (fields: Record<string, Shape>): Shape => ofObject(record(Object.entries(fields)));

/** What `$` is in a rule that is not about an event. `$.id` is a root of its own, and the timestamp is the time now. */
const requestShape = (fields: Record<string, Shape> = {}): Shape =>
  objectWith({ key: string, metadata: objectWith({ timestamp: number }), ...fields });

/** A rule sees one value of each field of `by` at a time, under that field's keys. */
function whereShape(fields: readonly (readonly [keys: readonly string[], values: Shape])[]): Shape {
  const leaf = fields.find(([keys]) => keys.length === 0);
  if (leaf) return leaf[1];
  const under = (name: string): Shape =>
    whereShape(fields.flatMap(([[first, ...rest], values]) => (first === name ? [[rest, values] as const] : [])));
  return ofObject(record(fields.map(([[first = ""]]) => [first, under(first)])));
}

const namesOf = (events: readonly EventType[]): string => events.map(({ name }) => name).join(", ");

/** Lints a predicate, and says whether that found nothing. A finding explains more than "never true" would. */
function isFlawless(predicate: Predicate, site: Site): boolean {
  let findings = 0;
  const report: Reporter["report"] = (...finding) => {
    findings++;
    return site.reporter.report(...finding);
  };
  lintPredicate(predicate, { ...site, reporter: { report } });
  return findings === 0;
}

export function lintAccess(
  spec: Spec,
  aggregates: readonly TypedAggregate[],
  projections: readonly TypedProjection[],
  reporter: Reporter,
): void {
  const linter = new RuleLinter(spec, new Lookup(spec, aggregates, reporter));
  if (spec.auth) linter.actor(spec.auth);
  for (const access of spec.access?.types ?? []) {
    const typed = aggregates.find(({ aggregate }) => aggregate.name === access.type);
    if (typed) linter.type(access, typed);
  }
  for (const access of spec.access?.projections ?? []) {
    const typed = projections.find(({ projection }) => projection.name === access.projection);
    if (typed) linter.projection(access, typed);
  }
  if (spec.auth) lintTrustedFields(spec, aggregates, reporter);
}

class RuleLinter {
  readonly #spec: Spec;
  readonly #lookup: Lookup;
  readonly #reporter: Reporter;
  readonly #claims: Shape | undefined;
  #hasReportedNoAuth = false;

  constructor(spec: Spec, lookup: Lookup) {
    this.#spec = spec;
    this.#lookup = lookup;
    this.#reporter = lookup.reporter;
    this.#claims = spec.auth && claimsShape(spec.auth);
  }

  #site(state: Shape, event: Shape, name = "$.data"): Site {
    const facts: Facts = { state, event, inElement: false, bindings: new Map(), settled: true, forgiving: false };
    const known = bind(facts, AUTH, optional(this.#claims ?? anything));
    return { reporter: this.#reporter, event: name, declared: known, valid: known };
  }

  actor({ actor: { type, id } }: Auth): void {
    const site = this.#site(ofObject(emptyObject), ofObject(emptyObject));
    const paths = pathsIn([type, id]);
    for (const path of paths.filter(({ root }) => typeof root === "string"))
      this.#reporter.report(path.span, "unbound_variable", 'the actor can read only "$auth"', 'Write "$auth.sub".');
    if (!this.#areClaimsKnown(paths) || paths.some(({ root }) => typeof root === "string")) return;
    warnUnless(id, ["string"], "no end user can write", site);
    const { agentTypes } = this.#spec;
    const shape = existing(valueShape(type, site.declared, true));
    if (isOpaque(shape) || agentTypes.some((name) => holds(shape, name))) return;
    const message = `the actor's type is ${describeShape(shape)}, which is none of the agent_types`;
    this.#reporter.report(type.span, "wrong_type", message, `Write one of ${agentTypes.map(quote).join(", ")}.`);
  }

  projection({ related, read, queries }: ProjectionAccess, { projection, row }: TypedProjection): void {
    this.#relatedIds(related, row);
    this.#rule(read, this.#withRelated(related, this.#site(row, requestShape())));
    this.#queries({ related, queries }, projection.queries, row);
  }

  type(access: TypeAccess, typed: TypedAggregate): void {
    const state = ofObject(typed.declared.state);
    const bindRelated = (start: Site): Site => this.#withRelated(access.related, start);
    this.#relatedIds(access.related, state);
    for (const rule of [access.read, access.history]) this.#rule(rule, bindRelated(this.#site(state, requestShape())));
    this.#queries(access, typed.aggregate.queries, state);

    const eventsByRule = new Map<Rule, EventType[]>();
    for (const event of typed.aggregate.events) {
      const rule = writeRuleOf(access, event);
      const own = access.events.get(event.name);
      if (own?.test && !isPublic(event)) {
        const message = `no API key may write ${access.type}.${event.name}, so this rule opens nothing`;
        this.#reporter.report(own.span, "rule_never_holds", message, "Remove the rule.");
      }
      if (rule) eventsByRule.set(rule, [...(eventsByRule.get(rule) ?? []), event]);
    }
    for (const [rule, events] of eventsByRule) {
      const siteOf = (event: EventType): Site => {
        const facts = typed.declared.factsFor(event);
        return bindRelated(this.#site(facts.state, facts.event, `${access.type}.${event.name}`));
      };
      if (rule.test === false || !this.#areClaimsKnown(ownPathsOf(rule)) || !this.#hasAuthFor(rule)) continue;
      this.#warnIfStateIgnored(rule, events, access, typed);
      this.#writeRule(rule, events, siteOf, bindRelated(this.#site(state, anything)));
    }
  }

  #withRelated(related: readonly Related[], start: Site): Site {
    return related.reduce((site, { binding, type }) => {
      const shape = optional(ofObject(this.#lookup.type(type)?.declared.state ?? anyObject));
      return withFacts(site, (facts) => bind(facts, binding, shape));
    }, start);
  }

  /** An id serves every rule of its owner, so it may read whichever event or query is being asked about. */
  #relatedIds(related: readonly Related[], state: Shape): void {
    const request = requestShape({ type: anything, data: anything, metadata: anything, where: anything });
    const site = this.#withRelated(related, this.#site(state, request));
    for (const { id } of related) {
      if (this.#areClaimsKnown(pathsIn([id]))) lintValue(id, site, false);
      warnUnless(id, ["string", "object"], "it names no aggregate", site);
    }
  }

  /** `item` is the shape of what the queries list. */
  #queries(
    { related, queries: rules }: Pick<TypeAccess, "related" | "queries">,
    queries: readonly Query[],
    item: Shape,
  ): void {
    for (const query of queries) {
      const rule = rules.get(query.name);
      if (!rule) continue;
      const { by } = fieldsOf(query, item);
      const isOfItem = ({ root }: Path): boolean => root === "state" || root === "id";
      // In the ids of `with`, `@` stands for what all the items have in common: the fields of `by`.
      const isInBy = ({ root, steps }: Path): boolean =>
        root === "state" && by.some(({ name }) => name === fieldsIn(steps).join("."));
      const inIds = pathsIn(relatedOf(rule, related).map(({ id }) => id)).filter((path) => !isInBy(path));
      const own = ownPathsOf(rule).find(isOfItem);
      const ofId = inIds.find(isOfItem);
      if (own) {
        const hint = 'Put the field in "by", and compare what the caller asks for, like "$.where.org".';
        this.#reporter.report(
          own.span,
          "unbound_variable",
          `a query's rule is no filter, so it cannot read ${own.text}`,
          hint,
        );
      } else if (ofId) {
        const message = `this rule needs ${ofId.text} for an id in "with", and the query does not go by that field`;
        this.#reporter.report(rule.span, "unbound_variable", message, 'Add the field to "by".');
      } else {
        const where = whereShape(by.map(({ name, values }) => [name.split("."), values]));
        this.#rule(rule, this.#withRelated(related, this.#site(ofObject(emptyObject), requestShape({ where }))));
      }
    }
  }

  #rule(rule: Rule | undefined, site: Site): void {
    if (!rule || typeof rule.test === "boolean" || !this.#areClaimsKnown(ownPathsOf(rule))) return;
    if (isFlawless(rule.test, site) && !mayHold(rule.test, site.declared))
      this.#reporter.report(rule.span, "rule_never_holds", "this rule is never true");
  }

  #hasAuthFor({ span }: Rule): boolean {
    const message = 'a write needs a token, and the spec has no "auth" that says whose tokens to trust';
    if (!this.#spec.auth) this.#reporter.report(span, "rule_never_holds", message, 'Add "auth" to the spec.');
    return this.#spec.auth !== undefined;
  }

  #warnIfStateIgnored(rule: Rule, events: readonly EventType[], access: TypeAccess, { valid }: TypedAggregate): void {
    const readsState = (event: EventType): boolean =>
      decidingPathsOf(rule, access.related, valid.factsFor(event)).some(
        ({ root }) => root === "state" || root === "id",
      );
    const open = events.filter((event) => !event.creates && !readsState(event));
    if (open.length === 0) return;
    const effect = `whoever it lets in can write ${namesOf(open)} over anyone's ${access.type}`;
    const chosen = relatedOf(rule, access.related).find(({ id }) => pathsIn([id]).some(({ root }) => root === "event"));
    if (!chosen) this.#reporter.report(rule.span, "rule_ignores_state", `this rule does not read "@", so ${effect}`);
    else {
      const message = `the writer's data chooses ${chosen.binding.name}, and this rule reads nothing else of "@", so ${effect}`;
      this.#reporter.report(
        rule.span,
        "rule_ignores_state",
        message,
        'In that id, read "@" first: {"$coalesce": ["@.…", "$.data.…"]}.',
      );
    }
  }

  /** `anyEvent` is the site for what holds whichever of the events is written. */
  #writeRule(
    { test, span }: Rule,
    events: readonly EventType[],
    siteOf: (event: EventType) => Site,
    anyEvent: Site,
  ): void {
    if (typeof test === "boolean") return;
    const [only, another] = events;
    // With the whole state, so that a creating event's rule is not told of each field that no handler writes it.
    const site =
      only && !another ? withFacts(siteOf(only), (facts) => ({ ...facts, state: anyEvent.declared.state })) : anyEvent;
    if (!isFlawless(test, site)) return;
    const closed = events.filter((event) => !mayHold(test, siteOf(event).declared));
    if (closed.length === 0) return;
    const hint = closed.some(({ creates }) => creates)
      ? 'Before a creating event there is no "@". Give that event a rule of its own, which reads "$.data".'
      : undefined;
    this.#reporter.report(span, "rule_never_holds", `this rule is never true for ${namesOf(closed)}`, hint);
  }

  /** Reports each path into `$auth` that no declared or registered claim has. */
  #areClaimsKnown(paths: readonly Path[]): boolean {
    const errorsBefore = this.#reporter.errors;
    for (const { root, steps, span, text } of paths) {
      if (root === "event" && fieldsIn(steps)[0] === "auth")
        this.#reporter.report(
          span,
          "unknown_claim",
          `the claims are not part of "$"`,
          `Write ${quote(`$${text.slice(2)}`)}.`,
        );
      if (root !== AUTH) continue;
      if (!this.#claims) {
        const message = 'there is no "$auth", since the spec has no "auth"';
        if (!this.#hasReportedNoAuth) this.#reporter.report(span, "unknown_claim", message, 'Add "auth" to the spec.');
        this.#hasReportedNoAuth = true;
        return false;
      }
      const end = findDeadEnd(this.#claims, steps);
      if (!end) continue;
      const claim = printPath(AUTH.name, steps.slice(0, end.index + 1));
      const hint = end.step.kind === "field" ? didYouMean(end.step.name, fieldNames(end.parent)) : undefined;
      this.#reporter.report(span, "unknown_claim", `${claim} is not declared in "claims"`, hint);
    }
    return this.#reporter.errors === errorsBefore;
  }
}

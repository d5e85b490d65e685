/** Runs a compiled access rule for an end user. */
import { type Awaitable, andThen } from "../../base/awaitable.js";
import { ApiError } from "../../base/errors.js";
import type { Claims, CompiledRule } from "../../contract/access.js";
import type { CompiledModule, State } from "../../contract/module.js";
import { type Environment, nowIn } from "../environment.js";
import { resolveId } from "../implications/cascade.js";
import type { View } from "../live-aggregate.js";
import { read } from "../read.js";

/** A caller with a public key. Rules decide everything that they may do. */
export interface EndUser {
  /** Undefined for a caller without a token. */
  readonly claims: Claims | undefined;
  /** A hash of the token's issuer and subject. Rate limits and idempotency keys are kept apart by it. */
  readonly id: string | undefined;
  /** Set in development, where each refusal is logged. */
  readonly onRefusal?: ((decision: Decision) => void) | undefined;
}

export type Action = "read" | "history" | "write" | "query";

/** Only `true` lets a caller in. */
export type Verdict = "true" | "false" | "unknown" | "no_rule" | "no_token";

export interface Decision {
  readonly action: Action;
  /** Like `ticket:<id>`, or for a query `ticket.inbox`. */
  readonly subject: string;
  /** For a write. */
  readonly event_type?: string | undefined;
  readonly verdict: Verdict;
  /** Where the rule stands in the spec, as a JSON pointer. */
  readonly rule: string | undefined;
}

/** What a rule sees as `$`. */
export interface RuleEvent {
  readonly key: string;
  readonly [member: string]: unknown;
}

export const requestFor = (environment: Environment, key: string): RuleEvent => ({
  key,
  metadata: { timestamp: Math.floor(nowIn(environment) / 1000) },
});

export const verdictOf = (result: boolean | undefined): Verdict => (result === undefined ? "unknown" : `${result}`);

/** Whether a decision lets the user in. A refusal is passed to `onRefusal`. */
export function allows(user: EndUser, decision: Decision): boolean {
  if (decision.verdict !== "true") user.onRefusal?.(decision);
  return decision.verdict === "true";
}

/** An id that is missing or malformed names no aggregate, and the rule then reads that aggregate as missing. */
export function relatedId(module: CompiledModule, type: string, given: unknown): string | undefined {
  if (given === undefined || given === null) return undefined;
  try {
    return resolveId(module, type, given);
  } catch (error) {
    if (error instanceof ApiError) return undefined;
    throw error;
  }
}

/** A view lasts until its aggregate's next event, so its JSON is parsed once for all the reads in between. */
const parsedViews = new WeakMap<View, State>();

/** The state of a view, for rules to read. It is undefined for an aggregate that does not exist. */
export function stateOf(view: View): State | undefined {
  if (view.createdAt === undefined) return undefined;
  let state = parsedViews.get(view);
  if (!state) {
    state = JSON.parse(view.json) as State;
    parsedViews.set(view, state);
  }
  return state;
}

/** Runs a rule outside a transaction, on the present states of its related aggregates. Their streams are added to `seen`. */
export function runRule(
  environment: Environment,
  rule: CompiledRule | undefined,
  state: unknown,
  event: RuleEvent,
  claims: Claims | undefined,
  seen?: Set<string>,
): Awaitable<Verdict> {
  if (!rule) return "no_rule";
  function withRelated(found: CompiledRule, states: readonly unknown[]): Awaitable<Verdict> {
    const next = found.related[states.length];
    if (!next) return verdictOf(found.test(state, event, claims, states));
    const id = relatedId(environment.module, next.type, next.id(state, event, claims, states));
    if (id === undefined) return withRelated(found, [...states, undefined]);
    seen?.add(`${next.type}:${id}`);
    return andThen(read(environment, next.type, id), (view) => withRelated(found, [...states, stateOf(view)]));
  }
  return withRelated(rule, []);
}

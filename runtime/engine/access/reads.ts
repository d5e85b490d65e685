/** What an end user may read. An aggregate that they may not read is answered as one that does not exist. */

import { type Awaitable, andThen } from "../../base/awaitable.js";
import { ApiError } from "../../base/errors.js";
import { isJsonObject, type JsonObject } from "../../base/json.js";
import type { CompiledRules } from "../../contract/access.js";
import type { State } from "../../contract/module.js";
import { compareIds, EMPTY_HEAD } from "../../store/store.js";
import type { Environment } from "../environment.js";
import { type View, viewOf } from "../live-aggregate.js";
import { type ReadOptions, read } from "../read.js";
import {
  allows,
  type Decision,
  type EndUser,
  type RuleEvent,
  requestFor,
  runRule,
  stateOf,
  type Verdict,
  verdictOf,
} from "./rules.js";

const NO_AGGREGATE: View = viewOf({}, EMPTY_HEAD);

/** One user's wish to read one aggregate. */
export interface Reading {
  readonly environment: Environment;
  readonly user: EndUser;
  readonly type: string;
  readonly id: string;
}

/** The streams of the other aggregates that the rule has read are added to `seen`. */
export function decideRead(
  { environment, user, type, id }: Reading,
  action: "read" | "history",
  state: State | undefined,
  seen?: Set<string>,
): Awaitable<Decision> {
  const rule = environment.module.access?.types.get(type)?.[action];
  const subject = `${type}:${id}`;
  const verdict = runRule(environment, rule, state, requestFor(environment, subject), user.claims, seen);
  return andThen(verdict, (found) => ({ action, subject, verdict: found, rule: rule?.pointer }));
}

/** The present view if the rule lets the user in, and otherwise that of an aggregate without events. */
export function presentView(reading: Reading, action: "read" | "history", seen?: Set<string>): Awaitable<View> {
  return andThen(read(reading.environment, reading.type, reading.id), (view) => {
    const state = stateOf(view);
    if (!state) return NO_AGGREGATE;
    return andThen(decideRead(reading, action, state, seen), (decision) =>
      allows(reading.user, decision) ? view : NO_AGGREGATE,
    );
  });
}

/** Like `read`. A past state needs the `history` rule. */
export function readAs(reading: Reading, options: ReadOptions = {}): Awaitable<View> {
  const { at, through, synchronous } = options;
  const isPast = at !== undefined || through !== undefined;
  if (!isPast && !synchronous) return presentView(reading, "read");
  return andThen(presentView(reading, isPast ? "history" : "read"), ({ head }) => {
    if (head.length === 0) return NO_AGGREGATE;
    // The rule has seen the aggregate up to this head. A later event may have taken the user's access away.
    const last = through !== undefined && compareIds(through, head.id) < 0 ? through : head.id;
    return read(reading.environment, reading.type, reading.id, { ...options, through: last });
  });
}

export function decideRow(environment: Environment, user: EndUser, name: string, id: string, row: unknown): Decision {
  const rule = environment.module.access?.projections.get(name)?.read;
  const subject = `${name}:${id}`;
  const verdict = rule ? verdictOf(rule.test(row, requestFor(environment, subject), user.claims, [])) : "no_rule";
  return { action: "read", subject, verdict, rule: rule?.pointer };
}

/** The aggregate type or the projection that a query stands on. */
export interface QueryOwner {
  readonly kind: "types" | "projections";
  readonly name: string;
}

/** A rule runs once for each combination of a query's values, so this bounds its cost. */
const MAX_COMBINATIONS = 1000;

/** A list in `where` means any of its values. So the rule must hold for each of them, and is given one at a time. */
export function decideQuery(
  environment: Environment,
  user: EndUser,
  owner: QueryOwner,
  query: string,
  where: Readonly<Record<string, unknown>>,
): Decision {
  const rules: CompiledRules | undefined = environment.module.access?.[owner.kind].get(owner.name);
  const rule = rules?.queries.get(query);
  const subject = `${owner.name}.${query}`;
  const asking = (values: object): RuleEvent => ({ ...requestFor(environment, subject), where: values });
  const verdicts: Verdict[] = rule
    ? combinationsOf(where).map((each) => verdictOf(rule.test(undefined, asking(each), user.claims, [])))
    : ["no_rule"];
  return { action: "query", subject, verdict: verdicts.find((each) => each !== "true") ?? "true", rule: rule?.pointer };
}

function combinationsOf(where: Readonly<Record<string, unknown>>): object[] {
  let combinations: [string, unknown][][] = [[]];
  for (const [field, given] of Object.entries(where)) {
    const values: unknown[] = Array.isArray(given) ? given : [given];
    if (combinations.length * values.length > MAX_COMBINATIONS)
      throw new ApiError("invalid_request", `A query takes at most ${MAX_COMBINATIONS} combinations of values`);
    combinations = combinations.flatMap((entries) =>
      values.map((value): [string, unknown][] => [...entries, [field, value]]),
    );
  }
  return combinations.map(nested);
}

/** A field such as `address.city` is read in a rule as `$.where.address.city`. */
function nested(entries: readonly (readonly [string, unknown])[]): object {
  const root: JsonObject = Object.create(null);
  for (const [field, value] of entries) {
    const keys = field.split(".");
    let owner = root;
    for (const key of keys.slice(0, -1)) {
      const inner = owner[key];
      owner[key] = isJsonObject(inner) ? inner : Object.create(null);
      owner = owner[key] as JsonObject;
    }
    owner[keys.at(-1) ?? field] = value;
  }
  return root;
}

/** A query's rule sees no stored data, so its refusal can be told to the caller. */
export function requireQuery(...asked: Parameters<typeof decideQuery>): void {
  const decision = decideQuery(...asked);
  if (!allows(asked[1], decision))
    throw new ApiError(
      "forbidden",
      `No access rule lets this user run the query ${decision.subject} with these values`,
    );
}

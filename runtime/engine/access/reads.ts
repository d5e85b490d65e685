/** What an end user may read. An aggregate that they may not read is answered as one that does not exist. */

import { type Awaitable, andThen } from "../../base/awaitable.js";
import type { State } from "../../contract/module.js";
import { compareIds, EMPTY_HEAD } from "../../store/store.js";
import type { Environment } from "../environment.js";
import { type View, viewOf } from "../live-aggregate.js";
import { type ReadOptions, read } from "../read.js";
import { allows, type Decision, type EndUser, requestFor, runRule, stateOf } from "./rules.js";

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

export function decideRow(
  environment: Environment,
  user: EndUser,
  name: string,
  id: string,
  row: unknown,
): Awaitable<Decision> {
  const rule = environment.module.access?.projections.get(name)?.read;
  const subject = `${name}:${id}`;
  const verdict = runRule(environment, rule, row, requestFor(environment, subject), user.claims);
  return andThen(verdict, (found) => ({ action: "read", subject, verdict: found, rule: rule?.pointer }));
}

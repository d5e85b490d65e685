/** Tells an admin what a user with given claims would be allowed, and which rule decides. It changes nothing. */

import { ApiError, quote } from "../../base/errors.js";
import type { Claims } from "../../contract/access.js";
import { reasonFor } from "../../control/end-users/end-users.js";
import { checkClaims } from "../../control/end-users/verifier.js";
import { decideQuery } from "../../engine/access/queries.js";
import { decideRead, decideRow, type Reading } from "../../engine/access/reads.js";
import { type Decision, type EndUser, runRule, stateOf } from "../../engine/access/rules.js";
import { actorOf } from "../../engine/access/writes.js";
import { type Environment, nowIn } from "../../engine/environment.js";
import { presentName } from "../../engine/event-versions.js";
import { aggregateOf, normaliseId } from "../../engine/ids.js";
import { read } from "../../engine/read.js";
import { anything, jsonObject, text } from "../../http/admin/fields.js";
import { operation } from "../../http/admin/routes.js";

export interface Explained extends Decision {
  readonly allowed: boolean;
  /** The verdict as a phrase. */
  readonly reason: string;
}

const invalid = (message: string): ApiError => new ApiError("invalid_request", message);

export const explainRoute = operation({
  method: "POST",
  path: "/access/explain",
  input: {
    /** Without them, the user has no token. */
    claims: jsonObject("an object of claims").optional(),
    aggregate_type: text.optional(),
    projection: text.optional(),
    id: text.optional(),
    /** Without it, every event that a key may write is tried. */
    event_type: text.optional(),
    /** In the event's newest version. */
    data: anything.optional(),
    /** A projection's row, as it is read. */
    row: anything.optional(),
    query: text.optional(),
    where: jsonObject("an object of fields").optional(),
  },
  async handle({ environment, input }): Promise<Explained[]> {
    const { claims, aggregate_type: type, projection, id, query, where = {} } = input;
    const name = type ?? projection;
    if (name === undefined || (type !== undefined && projection !== undefined))
      throw invalid("Give either 'aggregate_type' or 'projection'");
    if (id === undefined && query === undefined) throw invalid("Give an 'id', a 'query' or both");
    const { module } = environment;
    const rows = projection === undefined ? undefined : module.projections?.get(projection);
    if (projection !== undefined && !rows)
      throw new ApiError("not_found", `There is no projection ${quote(projection)}`);
    aggregateOf(module, rows?.forEach ?? name);
    const user = userWith(environment, claims);

    const decisions: Decision[] = [];
    if (id !== undefined) {
      const stored = normaliseId(module, rows?.forEach ?? name, id);
      if (rows) decisions.push(await decideRow(environment, user, name, stored, input.row));
      else decisions.push(...(await aboutAggregate({ environment, user, type: name, id: stored }, input)));
    }
    if (query !== undefined)
      decisions.push(
        await decideQuery({ environment, user, kind: rows ? "projections" : "types", owner: name, query, where }),
      );
    return decisions.map((decision) => ({
      ...decision,
      allowed: decision.verdict === "true",
      reason: reasonFor(decision),
    }));
  },
});

function userWith({ module }: Environment, claims: Claims | undefined): EndUser {
  if (!claims) return { claims, id: undefined };
  if (!module.auth) throw invalid('The spec has no "auth", so no user has claims');
  if (typeof claims.sub !== "string") throw invalid("'claims' needs a \"sub\", as every token does");
  try {
    checkClaims(module.auth, claims, JSON.stringify(claims).length);
  } catch (error) {
    // A 401 would tell the admin that their own token is at fault.
    throw error instanceof ApiError ? invalid(error.message) : error;
  }
  return { claims, id: undefined };
}

async function aboutAggregate(
  reading: Reading,
  { event_type: given, data }: { readonly event_type?: string | undefined; readonly data?: unknown },
): Promise<Decision[]> {
  const { environment, user, type, id } = reading;
  const { module } = environment;
  const aggregate = aggregateOf(module, type);
  const only = given === undefined ? undefined : presentName(aggregate, given);
  if (only !== undefined && !aggregate.events.has(only))
    throw new ApiError("unknown_event_type", `${type} has no event ${quote(only)}`);
  const names = [...aggregate.events].flatMap(([name, { internal, retired }]) => (internal || retired ? [] : name));

  const state = stateOf(await read(environment, type, id));
  const key = `${type}:${id}`;
  async function decideWrite(name: string): Promise<Decision> {
    const rule = module.access?.types.get(type)?.writes?.get(name);
    const about = { action: "write", subject: key, event_type: name, rule: rule?.pointer } as const;
    if (!user.claims) return { ...about, verdict: "no_token" };
    const metadata = { actor: actorOf(module, user.claims), timestamp: Math.floor(nowIn(environment) / 1000) };
    return {
      ...about,
      verdict: await runRule(environment, rule, state, { key, type: name, data, metadata }, user.claims),
    };
  }
  return Promise.all([
    decideRead(reading, "read", state),
    decideRead(reading, "history", state),
    ...(only === undefined ? names : [only]).map(decideWrite),
  ]);
}

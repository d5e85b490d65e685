/** What an end user may write, and as which actor. */
import { ApiError, quote } from "../../base/errors.js";
import { isJsonObject } from "../../base/json.js";
import type { Claims, CompiledRule } from "../../contract/access.js";
import type { CompiledModule, Party, State } from "../../contract/module.js";
import { upcast } from "../apply.js";
import type { Envelope, NewEvent } from "../envelope.js";
import { isActorId } from "../ids.js";
import { AfterStates } from "../implications/after.js";
import { creationFault, exists } from "../lifecycle.js";
import type { Opened, Transaction } from "../transaction.js";
import { allows, type EndUser, relatedId, type Verdict, verdictOf } from "./rules.js";

export function requireToken(user: EndUser, subject: string): void {
  if (user.claims) return;
  user.onRefusal?.({ action: "write", subject, verdict: "no_token", rule: undefined });
  throw new ApiError("forbidden", 'A write with a public key needs a user\'s token, in the header "X-J17-Token"');
}

const NO_EVENT = { key: "" };

/** The actor that the spec's `auth.actor` makes of a token's claims. */
export function actorOf(module: CompiledModule, claims: Claims | undefined): Party {
  const { type, id } = module.auth?.actor(undefined, NO_EVENT, claims, []) ?? {};
  if (typeof type !== "string" || !module.agentTypes.includes(type)) {
    const message = `This token gives the actor type ${quote(type)}, which is none of the spec's agent_types`;
    throw new ApiError("invalid_actor", message);
  }
  if (typeof id === "string" && isActorId(module, id)) return { type, id };
  const remedy = module.actorIdPattern
    ? `does not match the spec's "actor_id_pattern", ${module.actorIdPattern.source}`
    : 'so the spec needs an "actor_id_pattern" that matches it';
  const reason = module.actorIdPattern ? "is no UUID, and" : "is no UUID,";
  throw new ApiError("invalid_actor", `This token gives the actor id ${quote(id)}. That ${reason} ${remedy}`);
}

/** Puts the token's actor into a request's parsed body. A body that is malformed is left for the envelope's check. */
export function setActor(module: CompiledModule, user: EndUser, body: unknown): void {
  if (!isJsonObject(body)) return;
  body.metadata ??= {};
  if (!isJsonObject(body.metadata)) return;
  const actor = actorOf(module, user.claims);
  const given = body.metadata.actor ?? actor;
  if (!isJsonObject(given) || given.type !== actor.type || given.id !== actor.id || Object.keys(given).length > 2) {
    const message = `This token writes as ${quote(actor)}, and as no other actor. Leave the actor out.`;
    throw new ApiError("forbidden", message, { path: "metadata.actor" });
  }
  body.metadata.actor = actor;
}

/**
 * Refuses the request unless a rule allows each of its events. Call it before anything that could tell of the state. The
 * aggregates that the rules read are opened in the transaction, so the commit fails if one of them has changed.
 */
export function checkWrite(
  transaction: Transaction,
  opened: Opened,
  { events, metadata }: Envelope,
  user: EndUser,
): void {
  const { module } = transaction.environment;
  const { type, stream, aggregate, live } = opened;
  const rules = module.access?.types.get(type)?.writes;

  function verdictFor(rule: CompiledRule, given: NewEvent, before: State | undefined): Verdict {
    const state = exists(before) ? before : undefined;
    const {
      key,
      type: name,
      data,
      metadata: stamped,
    } = upcast(aggregate, transaction.eventOf(opened, given, metadata), given.index);
    const event = { key, type: name, data, metadata: stamped };
    const states: unknown[] = [];
    for (const related of rule.related) {
      const id = relatedId(module, related.type, related.id(state, event, user.claims, states));
      const other = id === undefined ? undefined : transaction.open(related.type, id);
      states.push(other?.doesExist ? other.live.state : undefined);
    }
    return verdictOf(rule.test(state, event, user.claims, states));
  }

  function require(event: NewEvent, before: State | undefined): void {
    const rule = rules?.get(event.type);
    const verdict = rule ? verdictFor(rule, event, before) : "no_rule";
    if (verdict === "true") return;
    allows(user, { action: "write", subject: stream, event_type: event.type, verdict, rule: rule?.pointer });
    throw new ApiError("forbidden", `No access rule lets this user write ${event.type} to this ${type}`, {
      event_index: event.index,
    });
  }

  // The later events of a batch see the state that the earlier ones leave, which takes a copy to work out. So all that
  // can be decided without it comes first.
  const needsPreview = (event: NewEvent, position: number): boolean =>
    position > 0 && rules?.get(event.type)?.readsState === true;
  for (const [position, event] of events.entries()) if (!needsPreview(event, position)) require(event, live.state);

  // The rule of a creating event says nothing of an aggregate that exists, so a conflict must not tell its length.
  const [first] = events;
  if (first && opened.doesExist && aggregate.events.get(first.type)?.creates) {
    const fault = creationFault(aggregate, true, transaction.eventOf(opened, first, metadata));
    if (fault) throw fault.with({ event_index: first.index });
  }
  if (!events.some(needsPreview)) return;

  const previews = new AfterStates(transaction);
  const id = stream.slice(type.length + 1);
  for (const [position, event] of events.entries()) {
    const planned = { type, id, event, metadata };
    if (needsPreview(event, position)) require(event, previews.stateOf(planned));
    previews.note(planned);
  }
}

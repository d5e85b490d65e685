/** A request to write one event or a batch, from its envelope to its answer. */

import { ApiError } from "../base/errors.js";
import type { CompiledModule } from "../contract/module.js";
import type { EndUser } from "./access/rules.js";
import { checkWrite, requireToken, setActor } from "./access/writes.js";
import type { Ticket } from "./call-order.js";
import { type Envelope, readEnvelope } from "./envelope.js";
import type { Environment } from "./environment.js";
import { IdempotencyRecord } from "./idempotency.js";
import { aggregateOf, normaliseId } from "./ids.js";
import { appendWithImplications } from "./implications/append.js";
import { exists } from "./lifecycle.js";
import { conflict, transact } from "./transact.js";
import type { Transaction } from "./transaction.js";

/** Losing this many races with other nodes in a row is sustained contention. */
const MAX_ATTEMPTS = 200;

export interface WriteRequest {
  readonly type: string;
  readonly id: string;
  /** Absent for a batch. */
  readonly event: string | undefined;
  /** The body as it was sent, and what it parses to. */
  readonly text: string;
  readonly body: unknown;
  readonly idempotencyKey: string | undefined;
  /** An admin may write internal events. */
  readonly isAdmin: boolean;
  /** For a caller with a public key, to whom the access rules apply. */
  readonly user?: EndUser | undefined;
  /** For a call of a shared request. */
  readonly ticket?: Ticket | undefined;
}

export interface Written {
  /** The answer's JSON. */
  readonly json: string;
  readonly isReplay: boolean;
}

export function write(environment: Environment, request: WriteRequest): Promise<Written> {
  const { type, event, text, idempotencyKey, user } = request;
  const id = normaliseId(environment.module, type, request.id);
  if (user) requireToken(user, `${type}:${id}`);
  if (idempotencyKey === undefined) return append(environment, id, request);

  const record = new IdempotencyRecord(environment, idempotencyKey, `${type}:${id}\n${event ?? ""}\n${text}`, user?.id);
  async function recall(): Promise<Written | undefined> {
    const json = await record.recall();
    return json === undefined ? undefined : { json, isReplay: true };
  }
  // WASM and containers cost far more than a read, and must not run again for a request that has been answered.
  if (environment.module.host)
    return recall().then((known) => known ?? append(environment, id, request, record, recall));
  try {
    return append(environment, id, request, record, recall);
  } catch (refusal) {
    // An earlier spec may have accepted this very request.
    return recall().then((known) => known ?? Promise.reject(refusal));
  }
}

function checkedEnvelope(module: CompiledModule, { type, event, body, text, isAdmin, user }: WriteRequest): Envelope {
  if (user) setActor(module, user, body);
  return readEnvelope(module, type, event, body, text.length, isAdmin ? undefined : refuseInternal);
}

function refuseInternal(type: string, event: string, index: number | undefined): never {
  const message = `${type}.${event} is internal: only reactions, imports and admins may write it`;
  throw new ApiError("internal_event", message, { event_index: index });
}

function append(
  environment: Environment,
  id: string,
  request: WriteRequest,
  record?: IdempotencyRecord,
  recall?: () => Promise<Written | undefined>,
): Promise<Written> {
  const { type, event, ticket, user } = request;
  let { module } = environment;
  let envelope = checkedEnvelope(module, request);

  function body(transaction: Transaction): Written {
    if (module !== environment.module) {
      // A deploy came in between.
      envelope = checkedEnvelope(environment.module, request);
      module = environment.module;
    }
    const { events, metadata, previousLength } = envelope;
    const opened = transaction.open(type, id);
    const { aggregate, live, expect } = opened;
    if (user) checkWrite(transaction, opened, envelope, user);
    // An erased aggregate that reads as absent keeps its markers, of which the caller knows nothing.
    if (previousLength !== undefined && previousLength !== expect.length && (previousLength > 0 || exists(live.state)))
      throw conflict(previousLength, expect.length);

    const isPlain =
      !transaction.foldsAhead(aggregate) && !events.some((each) => aggregate.events.get(each.type)?.implies);
    const { ids, impliedCount } = isPlain
      ? { ids: events.map((each) => transaction.append(opened, each, metadata)), impliedCount: 0 }
      : appendWithImplications(
          transaction,
          events.map((each) => ({ type, id, event: each, metadata })),
        );
    const written =
      event === undefined ? `"stream_ids":${JSON.stringify(ids)},"count":${ids.length}` : `"stream_id":"${ids[0]}"`;
    const json = `{"ok":true,${written}${impliedCount > 0 ? `,"implied_count":${impliedCount}` : ""}}`;
    record?.save(json, transaction.records);
    return { json, isReplay: false };
  }

  // The calls of a shared request are applied one by one, but their aggregates are loaded concurrently.
  if (ticket && !ticket.isNext)
    environment.cache.preload(environment.space, `${type}:${id}`, aggregateOf(module, type));
  const limit = envelope.skipOcc ? Infinity : MAX_ATTEMPTS;
  return transact(environment, body, { limit, outcomeElsewhere: recall, ticket });
}

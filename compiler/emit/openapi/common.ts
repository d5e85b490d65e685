/** The parts of `openapi.json` that every aggregate type shares. */
import { errorCodes } from "../../../runtime/contract/error-codes.js";
import type { Json, Spec } from "../../ir.js";
import type { JsonSchema } from "../shape-schema.js";
import { objectSchema, schemaRef } from "./schemas.js";

export interface Route {
  readonly path: string;
  readonly method: "get" | "post";
  readonly operation: JsonSchema;
}

export const text = { type: "string" };
const whole = { type: "integer", minimum: 0 };
const seconds = { type: "integer", description: "In Unix seconds." };
const flag = { type: "boolean" };

export const arrayOf = (items: Json): JsonSchema => ({ type: "array", items });
export const oneOf = (choices: Json[]): JsonSchema => (choices.length > 0 ? { oneOf: choices } : { not: {} });
export const content = (schema: Json): JsonSchema => ({ "application/json": { schema } });

export const success = (description: string, required: JsonSchema, optional?: JsonSchema): JsonSchema => ({
  description,
  content: content(objectSchema({ ok: { const: true }, ...required }, optional)),
});

export function commonSchemas({ agentTypes, targetTypes, auth }: Spec): JsonSchema {
  const party = (types: readonly string[]): JsonSchema =>
    objectSchema({ type: { ...text, enum: [...types] }, id: { ...text, minLength: 1 } });
  const target = targetTypes.length > 0 && { target: party(targetTypes) };
  const actor = { actor: party(agentTypes) };
  const controls = {
    previous_length: { ...whole, description: "Write only if the aggregate has exactly this many events." },
    skip_occ: { ...flag, description: "Never conflict. The event type must have `allow_skip_occ`." },
  };
  return {
    // An end user's actor comes from their token.
    WriteMetadata: objectSchema(auth ? {} : actor, { ...(auth && actor), ...target, ...controls }),
    EventMetadata: objectSchema(
      { actor: party([...agentTypes, "system_agent"]), timestamp: seconds },
      {
        ...target,
        implied_by: objectSchema({ key: text, event_type: text, depth: whole }),
        scheduled: objectSchema({ scheduled_id: text, fire_at: { ...text, format: "date-time" } }),
        saga: objectSchema({ saga_id: text, type: text, step: text, depth: whole }),
      },
    ),
    StateMetadata: objectSchema({ length: whole, created_at: seconds, updated_at: seconds }),
    Error: objectSchema(
      { ok: { const: false }, error: text, code: text },
      { path: text, event_index: whole, details: { type: "object" }, error_id: text },
    ),
  };
}

const failures = {
  400: ["BadRequest", "The id, a parameter, the envelope or the event's data is wrong."],
  401: ["Unauthorized", "The API key is missing or unknown, or the token is not valid."],
  403: ["Forbidden", "The API key, or the end user, may not do this."],
  404: ["NotFound", "The aggregate has no events, or the server's spec lacks the type."],
  409: ["Conflict", "The aggregate's length is not `previous_length`."],
  413: ["TooLarge", "The request is too large."],
  422: [
    "Refused",
    "A guard, a handler, an implication, `creates` or `unique` refused the event, or the idempotency key belongs to another request.",
  ],
  429: ["RateLimited", "Too many requests. `Retry-After` says how long to wait."],
  500: ["ServerError", "The server failed, or the spec cannot replay a stored event."],
  503: ["Unavailable", "The store cannot be reached. Retry a write with the same idempotency key."],
} as const;

type Status = keyof typeof failures;
const STATUSES = Object.keys(failures).map(Number) as Status[];
const WRITES_ONLY: readonly Status[] = [409, 413, 422];

function failure(status: Status, guardCodes: readonly string[] = []): JsonSchema {
  const codes = Object.entries(errorCodes).flatMap(([code, own]) => (own === status ? [code] : []));
  const narrowed = { type: "object", properties: { code: { enum: [...new Set([...guardCodes, ...codes])] } } };
  return { description: failures[status][1], content: content({ allOf: [schemaRef("Error"), narrowed] }) };
}

export const responseRef = (name: string): JsonSchema => ({ $ref: `#/components/responses/${name}` });

const failureRefs = (statuses: readonly Status[]): JsonSchema =>
  Object.fromEntries(statuses.map((status) => [status, responseRef(failures[status][0])]));

export const readFailures: JsonSchema = failureRefs(STATUSES.filter((status) => !WRITES_ONLY.includes(status)));

export const writeFailures = (guardCodes: readonly string[]): JsonSchema => ({
  ...failureRefs(STATUSES),
  ...(guardCodes.length > 0 && { 422: failure(422, guardCodes) }),
});

const implied = { implied_count: { ...whole, description: "How many further events were implied. Absent if none." } };

export const commonResponses: JsonSchema = {
  Written: success("The event is stored.", { stream_id: text }, implied),
  BatchWritten: success("All of the events are stored.", { stream_ids: arrayOf(text), count: whole }, implied),
  Length: success("The number of events, which is 0 for an aggregate that has none.", { length: whole }),
  ...Object.fromEntries(STATUSES.map((status) => [failures[status][0], failure(status)])),
};

const query = (name: string, schema: Json, description: string): JsonSchema => ({
  name,
  in: "query",
  description,
  schema,
});

export const commonParameters = {
  id: {
    name: "id",
    in: "path",
    required: true,
    description: "A UUID, a humane code, `global`, a singleton, or a match of the type's `id_pattern`.",
    schema: text,
  },
  idempotencyKey: {
    name: "X-Idempotency-Key",
    in: "header",
    description: "A request that is sent again with the same key is answered as before, and writes nothing.",
    schema: { ...text, minLength: 1, maxLength: 255 },
  },
  at: query("at", whole, "The state at the end of this Unix second."),
  through: query("through", text, "The state after the event with this stream id."),
  synchronous: query("synchronous", flag, "Replay from the first event, without the cache."),
  start: query("start", text, "Begin after the event with this stream id."),
  skip: query("skip", { ...whole, minimum: 0, default: 0 }, "How many events to leave out first."),
  count: query("count", { ...whole, minimum: 1, default: 100 }, "How many events to give. At most 1,000 come."),
  limit: query("limit", { ...whole, minimum: 1, default: 50 }, "How many aggregates to give. At most 200 come."),
  cursor: query("cursor", text, "The `cursor` of the page before."),
  resolve: query("resolve", flag, "Give each aggregate's state with its id."),
} satisfies JsonSchema;

export const parameters = (...names: readonly (keyof typeof commonParameters)[]): Json[] =>
  names.map((name) => ({ $ref: `#/components/parameters/${name}` }));

/** The routes of one aggregate type. */

import type { TypedAggregate } from "../../analyse.js";
import { ofObject } from "../../infer/shape.js";
import type { EventType, Json } from "../../ir.js";
import { isPublic } from "../../lifecycle.js";
import { queryRoutes } from "../../queries/emit-openapi.js";
import { needsUpcast, versionsOf, writableVersionsOf } from "../../versions.js";
import type { AggregateNames, Namespace } from "../names.js";
import type { JsonSchema } from "../shape-schema.js";
import {
  arrayOf,
  content,
  oneOf,
  parameters,
  type Route,
  readFailures,
  responseRef,
  success,
  text,
  writeFailures,
} from "./common.js";
import { objectSchema, type Schemas, schemaRef } from "./schemas.js";

/** The 422 codes of a write, beside those that every route has. `already_exists` is 409 on other routes. */
const refusalCodes = ({ guards, creates }: EventType): string[] => [
  ...guards.map(({ code }) => code),
  ...(creates ? ["already_exists"] : []),
];

/** An object that holds an event of this version. Without `version`, an event is of version 1. */
function withVersion({ version, isEarlier }: EventType, required: JsonSchema, optional: JsonSchema = {}): JsonSchema {
  const member = { version: { const: version } };
  if (version > 1) return objectSchema({ ...required, ...member }, optional);
  return objectSchema(required, isEarlier ? { ...optional, ...member } : optional);
}

const RAW: Json = {
  name: "raw",
  in: "query",
  description: "Give events as they are stored, which may be under an earlier name or version than is described here.",
  schema: { type: "boolean" },
};

export function routesOf(
  { aggregate, declared }: TypedAggregate,
  names: AggregateNames,
  schemas: Schemas,
  operationIds: Namespace,
): Route[] {
  const stem = names.stem.text;
  const base = `/${encodeURIComponent(aggregate.name)}`;
  const route = (method: Route["method"], path: string, id: string, summary: string, rest: JsonSchema): Route => ({
    path: base + path,
    method,
    operation: { operationId: operationIds.claim(id), summary, tags: [aggregate.name], ...rest },
  });
  const reading = (given: Json[], response: Json): JsonSchema => ({
    parameters: given,
    responses: { 200: response, ...readFailures },
  });
  const metadata = schemaRef("WriteMetadata");
  const writing = (body: JsonSchema, response: string, codes: readonly string[]): JsonSchema => ({
    parameters: parameters("id", "idempotencyKey"),
    requestBody: { required: true, content: content(body) },
    responses: { 201: responseRef(response), ...writeFailures(codes) },
  });

  const state = {
    data: schemas.add(`${stem}State`, schemas.ofShape(stem, ofObject(declared.state))),
    metadata: schemaRef("StateMetadata"),
  };
  const events = aggregate.events.flatMap(versionsOf).map((event) => {
    const name = names.event(event).text;
    const typed = { type: { const: event.name }, data: schemas.addData(name, event.schema) };
    const stored = { stream_id: text, key: text, ...typed, metadata: schemaRef("EventMetadata") };
    // Readers are given the version that an upcast leads to.
    return { event, name, typed, stored: event.upcast ? [] : [schemas.add(name, withVersion(event, stored))] };
  });
  const writableVersions = new Set(aggregate.events.filter(isPublic).flatMap(writableVersionsOf));
  const writable = events.filter(({ event }) => writableVersions.has(event));
  const batched = oneOf(writable.map(({ event, typed: { type, data } }) => withVersion(event, { type }, { data })));
  const bodyOf = ({ name }: EventType): JsonSchema => {
    const bodies = writable
      .filter(({ event }) => event.name === name)
      .map(({ event, typed: { data } }) => withVersion(event, { data, metadata }));
    const [only, another] = bodies;
    return only && !another ? only : { oneOf: bodies.reverse() };
  };
  const batch = { events: { ...arrayOf(schemas.add(`${stem}NewEvent`, batched)), minItems: 1, maxItems: 1000 } };
  const history = { events: arrayOf(schemas.add(`${stem}Event`, oneOf(events.flatMap(({ stored }) => stored)))) };
  const page = { data: arrayOf(oneOf([text, objectSchema({ id: text, ...state })])) };

  const listed = success("Ids, or states with `resolve`. The last page has no `cursor`.", page, { cursor: text });
  const listing = reading(parameters("limit", "cursor", "resolve", "synchronous"), listed);
  const getting = reading(parameters("id", "at", "through", "synchronous"), success("The state.", state));
  const paging = reading(
    [...parameters("id", "start", "skip", "count"), ...(needsUpcast(aggregate) ? [RAW] : [])],
    success("The events, oldest first.", history),
  );
  const batching = writing(
    objectSchema({ ...batch, metadata }),
    "BatchWritten",
    aggregate.events.filter(isPublic).flatMap(refusalCodes),
  );
  return [
    route("get", "", `list${stem}`, "List the aggregates", listing),
    route("get", "/{id}", `get${stem}`, "Read the state", getting),
    route("post", "/{id}", `batch${stem}`, "Write several events, all or none", batching),
    route("get", "/{id}/events", `eventsOf${stem}`, "Read the events", paging),
    route(
      "get",
      "/{id}/length",
      `lengthOf${stem}`,
      "Count the events",
      reading(parameters("id"), responseRef("Length")),
    ),
    ...writable
      .filter(({ event }) => !event.isEarlier)
      .map(({ event, name }) =>
        route("post", `/{id}/${encodeURIComponent(event.name)}`, `write${name}`, `Write ${event.name}`, {
          ...(event.description && { description: event.description }),
          ...writing(bodyOf(event), "Written", refusalCodes(event)),
        }),
      ),
    ...queryRoutes(
      {
        queries: aggregate.queries,
        shape: ofObject(declared.state),
        item: state,
        stem,
        path: `/_queries${base}`,
        tag: aggregate.name,
      },
      schemas,
      operationIds,
    ),
  ];
}

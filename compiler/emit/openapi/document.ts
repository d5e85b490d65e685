/** `openapi.json`: the HTTP API of a spec, in OpenAPI 3.1. */

import { createHash } from "node:crypto";
import type { Program } from "../../analyse.js";
import { geoRoutes } from "../../geo/emit-openapi.js";
import { projectionRoutes } from "../../projections/emit-openapi.js";
import { MARK } from "../header.js";
import { type Names, Namespace } from "../names.js";
import type { JsonSchema } from "../shape-schema.js";
import { commonParameters, commonResponses, commonSchemas } from "./common.js";
import { routesOf } from "./paths.js";
import { Schemas } from "./schemas.js";

const USER_TOKEN = {
  type: "apiKey",
  in: "header",
  name: "X-J17-Token",
  description: "An end user's JWT, sent beside a public key. The spec's access rules then decide what is allowed.",
};

export function emitOpenApi({ spec, aggregates, projections }: Program, names: Names): string {
  const schemas = new Schemas(commonSchemas(spec));
  const operationIds = new Namespace([]);
  const routes = aggregates.flatMap((typed) => routesOf(typed, names.of(typed.aggregate), schemas, operationIds));
  routes.push(
    ...spec.aggregates.flatMap((aggregate) => geoRoutes(aggregate, names, operationIds)),
    ...projectionRoutes(projections, names, schemas, operationIds),
  );
  const paths: Record<string, JsonSchema> = {};
  for (const { path, method, operation } of routes) paths[path] = { ...paths[path], [method]: operation };

  const components = {
    securitySchemes: {
      apiKey: { type: "http", scheme: "bearer", description: "An API key of the environment." },
      ...(spec.auth && { userToken: USER_TOKEN }),
    },
    parameters: commonParameters,
    responses: commonResponses,
    schemas: Object.fromEntries(schemas.named),
  };
  // A spec has no version of its own, so this one changes when the API does.
  const version = createHash("sha256")
    .update(JSON.stringify([paths, components]))
    .digest("hex")
    .slice(0, 12);
  const document = {
    openapi: "3.1.0",
    "x-generated": MARK,
    info: { title: "j17 API", version },
    servers: [{ url: "{server}", variables: { server: { default: "http://127.0.0.1:1717" } } }],
    security: [{ apiKey: [] }, ...(spec.auth ? [{ apiKey: [], userToken: [] }] : [])],
    tags: spec.aggregates.map(({ name, description }) => ({ name, description })),
    paths,
    components,
  };
  return `${JSON.stringify(document, null, 2)}\n`;
}

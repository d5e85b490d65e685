/** The routes of projections in `openapi.json`. */
import type { Names, Namespace } from "../emit/names.js";
import { arrayOf, content, parameters, type Route, readFailures, success, text } from "../emit/openapi/common.js";
import { objectSchema, type Schemas } from "../emit/openapi/schemas.js";
import type { JsonSchema } from "../emit/shape-schema.js";
import { queryRoutes } from "../queries/emit-openapi.js";
import type { TypedProjection } from "./lint.js";

const cell = { type: ["string", "number", "null"] };

const rawParameter = {
  name: "raw",
  in: "query",
  description: "Leave text as it is. By default, text that a spreadsheet would take for a formula gets a leading `'`.",
  schema: { type: "boolean" },
};

const currentParameter = {
  name: "current",
  in: "query",
  description: "Wait until the stored row shows every acknowledged write.",
  schema: { type: "boolean" },
};

const querying: JsonSchema = {
  requestBody: {
    required: true,
    content: content(
      objectSchema(
        {
          sql: { ...text, description: "One SELECT, in SQLite's dialect. Each projection is a table of TEXT columns." },
        },
        {
          params: arrayOf({ type: [...cell.type, "boolean"] }),
          limit: { type: "integer", minimum: 1, maximum: 100_000, default: 10_000 },
        },
      ),
    ),
  },
  responses: {
    200: success(
      "The result. `rebuilding` names the tables that may still lack rows.",
      { columns: arrayOf(text), rows: arrayOf(arrayOf(cell)) },
      { truncated: { const: true }, rebuilding: arrayOf(text) },
    ),
    ...readFailures,
  },
};

export function projectionRoutes(
  projections: readonly TypedProjection[],
  names: Names,
  schemas: Schemas,
  operationIds: Namespace,
): Route[] {
  const route = (method: Route["method"], path: string, id: string, summary: string, rest: JsonSchema): Route => ({
    path: `/_projections/${path}`,
    method,
    operation: { operationId: operationIds.claim(id), summary, tags: ["_projections"], ...rest },
  });
  const routes = projections.flatMap(({ projection: { name, description, queries }, row }) => {
    const stem = names.row(name).text;
    const found = { data: schemas.add(stem, schemas.ofShape(stem, row)), cached_at: { type: "integer" } };
    const csv = {
      description: "Every row, and a last line that counts them.",
      content: { "text/csv": { schema: text } },
    };
    return [
      route("get", `${name}/{id}`, `get${stem}`, `Read a row of ${name}`, {
        ...(description && { description }),
        parameters: [...parameters("id", "synchronous"), currentParameter],
        responses: { 200: success("The row, and the Unix second in which it was computed.", found), ...readFailures },
      }),
      route("get", `${name}/export.csv`, `export${stem}s`, `Export ${name}`, {
        parameters: [rawParameter],
        responses: { 200: csv, ...readFailures },
      }),
      ...queryRoutes(
        { queries, shape: row, item: found, stem, path: `/_projections/${name}/queries`, tag: "_projections" },
        schemas,
        operationIds,
      ),
    ];
  });
  return routes.length === 0 ? [] : [...routes, route("post", "query", "queryProjections", "Query with SQL", querying)];
}

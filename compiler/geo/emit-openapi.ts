/** `nearby` and `containing` in `openapi.json`. */
import type { Names, Namespace } from "../emit/names.js";
import { arrayOf, type Route, readFailures, success, text } from "../emit/openapi/common.js";
import { objectSchema } from "../emit/openapi/schemas.js";
import type { JsonSchema } from "../emit/shape-schema.js";
import type { Aggregate } from "../ir.js";
import { kindsIn, propertiesOf } from "./emit-module.js";

const inQuery = (name: string, required: boolean, description: string, schema: JsonSchema): JsonSchema => ({
  name,
  in: "query",
  required,
  description,
  schema: { type: "number", ...schema },
});

const around = [
  inQuery("lat", true, "In degrees.", { minimum: -90, maximum: 90 }),
  inQuery("lng", true, "In degrees.", { minimum: -180, maximum: 180 }),
  inQuery("limit", false, "How many to give. At most 1,000 come.", { type: "integer", minimum: 1, default: 100 }),
];

const searches = {
  point: {
    name: "nearby",
    summary: "Find the points within a radius, nearest first",
    parameters: [...around, inQuery("radius", true, "In metres.", { minimum: 0 })],
    found: { id: text, distance: { type: "number", description: "In metres." } },
  },
  polygon: {
    name: "containing",
    summary: "Find the polygons that hold a point",
    parameters: around,
    found: { id: text },
  },
};

export function geoRoutes(aggregate: Aggregate, names: Names, operationIds: Namespace): Route[] {
  return kindsIn(aggregate).map((kind) => {
    const { name, summary, parameters, found } = searches[kind];
    const properties = propertiesOf(aggregate, kind).length > 0 && { properties: { type: "object" } };
    const data = arrayOf(objectSchema({ ...found, ...properties }));
    const answer = success("With `rebuilding`, some may be missing.", { data }, { rebuilding: { const: true } });
    return {
      path: `/${encodeURIComponent(aggregate.name)}/${name}`,
      method: "get",
      operation: {
        operationId: operationIds.claim(name + names.of(aggregate).stem.text),
        summary,
        tags: [aggregate.name],
        parameters,
        responses: { 200: answer, ...readFailures },
      },
    };
  });
}

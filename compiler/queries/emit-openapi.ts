/** The routes of queries in `openapi.json`. */
import { type Namespace, pascalCase } from "../emit/names.js";
import { arrayOf, content, parameters, type Route, readFailures, success, text } from "../emit/openapi/common.js";
import { objectSchema, type Schemas } from "../emit/openapi/schemas.js";
import type { JsonSchema } from "../emit/shape-schema.js";
import type { Shape } from "../infer/shape.js";
import type { Query } from "../ir/queries.js";
import { fieldsOf } from "./fields.js";

/** An aggregate type or a projection. */
export interface QueryOwner {
  readonly queries: readonly Query[];
  /** The shape of its state or row, and the members that an item has beside its id. */
  readonly shape: Shape;
  readonly item: JsonSchema;
  readonly stem: string;
  /** The path of its queries' routes, up to a query's name. */
  readonly path: string;
  readonly tag: string;
}

const jsonParameter = (name: string, schema: JsonSchema, description: string, required = false): JsonSchema => ({
  name,
  in: "query",
  required,
  description,
  content: content(schema),
});

const orderParameter = { name: "order", in: "query", schema: { ...text, enum: ["asc", "desc"], default: "asc" } };

const LIVE = "With `Accept: text/event-stream`, it is sent now and whenever it changes.";

export function queryRoutes(
  { queries, shape, item, stem, path, tag }: QueryOwner,
  schemas: Schemas,
  operationIds: Namespace,
): Route[] {
  return queries.flatMap((query) => {
    const { by, orderBy } = fieldsOf(query, shape);
    const fields = by.map(({ name, values }) => {
      const one = schemas.ofShape(stem, values);
      return [name, { anyOf: [one, arrayOf(one)] }];
    });
    const where = { ...objectSchema(Object.fromEntries(fields)), additionalProperties: false };
    const bound = (name: string, end: string): JsonSchema[] =>
      orderBy
        ? [jsonParameter(name, schemas.ofShape(stem, orderBy.values), `The ${end} \`${orderBy.name}\` to include.`)]
        : [];
    const selection = [
      jsonParameter("where", where, "A value for each field, or a list that means any of these.", by.length > 0),
      ...bound("from", "lowest"),
      ...bound("to", "highest"),
    ];
    const route = (suffix: string, verb: string, summary: string, rest: JsonSchema): Route => ({
      path: `${path}/${encodeURIComponent(query.name)}${suffix}`,
      method: "get",
      operation: {
        operationId: operationIds.claim(verb + stem + pascalCase(query.name)),
        summary,
        description: query.description?.trim() ? `${query.description}\n\n${LIVE}` : LIVE,
        tags: [tag],
        ...rest,
      },
    });
    const page = success(
      `A page, in the order of ${orderBy ? `\`${orderBy.name}\`` : "the ids"}. The last one has no \`cursor\`.`,
      { items: arrayOf(objectSchema({ id: text, ...item })) },
      { cursor: text },
    );
    const count = success("How many match.", { count: { type: "integer", minimum: 0 } });
    return [
      route("", "find", `Read a page of the query ${query.name}`, {
        parameters: [...selection, orderParameter, ...parameters("limit", "cursor")],
        responses: { 200: page, ...readFailures },
      }),
      route("/count", "count", `Count the items of the query ${query.name}`, {
        parameters: selection,
        responses: { 200: count, ...readFailures },
      }),
    ];
  });
}

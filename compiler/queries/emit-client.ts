/** `queries` in `client.ts`. A spec without queries gets none of this. */
import { block, type Code, docComment, joinCode, js, literal, objectCode, property, typeKey } from "../emit/code.js";
import { type Names, pascalCase } from "../emit/names.js";
import { imports, type Statement, typeAlias } from "../emit/source-file.js";
import type { Shape } from "../infer/shape.js";
import type { Query } from "../ir/queries.js";
import type { Spec } from "../ir.js";
import { fieldsOf, hasQueries } from "./fields.js";

export function queryClientImports(spec: Spec): Statement[] {
  if (!hasQueries(spec)) return [];
  const usesIf = (owners: readonly { queries: readonly Query[] }[], type: string): string[] =>
    owners.some(({ queries }) => queries.length > 0) ? [type] : [];
  const hasFields = [...spec.aggregates, ...spec.projections].some(({ queries }) =>
    queries.some(({ by }) => by.length),
  );
  const types = [
    "IndexedQuery",
    ...(hasFields ? ["AnyOf"] : []),
    ...usesIf(spec.aggregates, "StateItem"),
    ...usesIf(spec.projections, "RowItem"),
  ];
  return imports("./support/queries.js", ["indexedQuery"], types);
}

export const queryClientExports = (spec: Spec): Statement[] =>
  hasQueries(spec) ? ['export type * from "./support/queries.js";'] : [];

function unionOfScalars({ string, number, literals }: Shape): Code {
  const isBoolean = literals.has(true) && literals.has(false);
  const single = [...literals].filter((value) => value !== null && !(isBoolean && typeof value === "boolean"));
  const members = [
    ...(string ? [js`string`] : []),
    ...(number ? [js`number`] : []),
    ...(isBoolean ? [js`boolean`] : []),
    ...single.map(literal),
    ...(literals.has(null) ? [js`null`] : []),
  ];
  return joinCode(members, " | ");
}

/** An aggregate type or a projection. */
export interface QueryOwner {
  readonly queries: readonly Query[];
  /** The shape of its state or row, and the type of a page's items. */
  readonly shape: Shape;
  readonly item: Code;
  /** Starts the names of its queries' types. */
  readonly stem: Code;
  /** The path of its queries' routes, up to a query's name. */
  readonly path: readonly string[];
}

/** What to add to the owner's client: types to declare, a part to append to its type, and its members. */
export function queryClientParts(
  { queries, shape, item, stem, path }: QueryOwner,
  names: Names,
): { aliases: Statement[]; type: Code; members: Code[] } {
  if (queries.length === 0) return { aliases: [], type: js``, members: [] };
  const parts = queries.map((query) => {
    const { by, orderBy } = fieldsOf(query, shape);
    const where = names.claim(`${stem.text}${pascalCase(query.name)}Where`);
    const fields = by.map(({ name, values }) => js`${typeKey(name)}: AnyOf<${unionOfScalars(values)}>;`);
    const bound = orderBy ? unionOfScalars(orderBy.values) : js`never`;
    const order = `In the order of ${orderBy ? `\`${orderBy.name}\`` : "their ids"}.`;
    const route = joinCode([...path, query.name].map(literal), ", ");
    return {
      alias: typeAlias(where, by.length > 0 ? block(fields) : js`Record<string, never>`),
      signature: [
        docComment(query.description?.trim() ? `${query.description}\n\n${order}` : order),
        js`${typeKey(query.name)}: IndexedQuery<${where}, ${bound}, ${item}>;`,
      ],
      member: property(query.name, js`indexedQuery(connection, [${route}])`),
    };
  });
  return {
    aliases: parts.map(({ alias }) => alias),
    type: js` & ${block([js`queries: ${block(parts.flatMap(({ signature }) => signature))};`])}`,
    members: [js`queries: ${objectCode(parts.map(({ member }) => member))}`],
  };
}

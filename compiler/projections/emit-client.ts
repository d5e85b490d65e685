/** `$projections` in `client.ts`. */
import { block, type Code, docComment, js, objectCode, property, typeKey } from "../emit/code.js";
import type { Names } from "../emit/names.js";
import { imports, type Statement } from "../emit/source-file.js";
import { queryClientParts } from "../queries/emit-client.js";
import type { TypedProjection } from "./lint.js";

/** What a feature adds to the client. */
export interface ClientParts {
  readonly imports: readonly Statement[];
  readonly rowTypes: readonly string[];
  readonly aliases: readonly Statement[];
  readonly types: readonly Code[];
  readonly members: readonly Code[];
}

export function projectionClientParts(projections: readonly TypedProjection[], names: Names): ClientParts {
  if (projections.length === 0) return { imports: [], rowTypes: [], aliases: [], types: [], members: [] };
  const parts = projections.map(({ projection: { name, description, queries }, row: shape }) => {
    const row = names.row(name);
    const path = ["_projections", name, "queries"];
    const added = queryClientParts({ queries, shape, item: js`RowItem<${row}>`, stem: row, path }, names);
    const client = js`projectionClient(connection, ${name})`;
    const withQueries = objectCode([js`...projectionClient<${row}>(connection, ${name})`, ...added.members]);
    return {
      row,
      aliases: added.aliases,
      types: [
        ...(description?.trim() ? [docComment(description)] : []),
        js`${typeKey(name)}: ProjectionClient<${row}>${added.type};`,
      ],
      member: property(name, queries.length > 0 ? withQueries : client),
    };
  });
  const types = parts.flatMap((part) => part.types);
  const members = parts.map(({ member }) => member);
  return {
    imports: imports(
      "./support/projections.js",
      ["projectionClient", "queryClient"],
      ["ProjectionClient", "QueryClient"],
    ),
    rowTypes: parts.map(({ row }) => row.text),
    aliases: parts.flatMap(({ aliases }) => aliases),
    types: [js`$projections: QueryClient & ${block(types)};`],
    members: [js`$projections: ${objectCode([js`...queryClient(connection)`, ...members])}`],
  };
}

/** `$projections` in `client.ts`. */
import { block, type Code, docComment, js, objectCode, property, typeKey } from "../emit/code.js";
import type { Names } from "../emit/names.js";
import { imports, type Statement } from "../emit/source-file.js";
import type { Spec } from "../ir.js";

/** What a feature adds to the client. */
export interface ClientParts {
  readonly imports: readonly Statement[];
  readonly rowTypes: readonly string[];
  readonly types: readonly Code[];
  readonly members: readonly Code[];
}

export function projectionClientParts({ projections }: Spec, names: Names): ClientParts {
  if (projections.length === 0) return { imports: [], rowTypes: [], types: [], members: [] };
  const types = projections.flatMap(({ name, description }) => [
    ...(description?.trim() ? [docComment(description)] : []),
    js`${typeKey(name)}: ProjectionClient<${names.row(name)}>;`,
  ]);
  const members = projections.map(({ name }) => property(name, js`projectionClient(connection, ${name})`));
  return {
    imports: imports(
      "./support/projections.js",
      ["projectionClient", "queryClient"],
      ["ProjectionClient", "QueryClient"],
    ),
    rowTypes: projections.map(({ name }) => names.row(name).text),
    types: [js`$projections: QueryClient & ${block(types)};`],
    members: [js`$projections: ${objectCode([js`...queryClient(connection)`, ...members])}`],
  };
}

/** As much of JSON Schema as it takes to choose a control. The server alone decides what is valid. */
import { isObject } from "../format.js";

export type Schema = boolean | SchemaObject;

export interface SchemaObject {
  readonly $ref?: string;
  readonly allOf?: readonly Schema[];
  readonly anyOf?: readonly Schema[];
  readonly oneOf?: readonly Schema[];
  readonly type?: string | readonly string[];
  readonly description?: string;
  readonly enum?: readonly unknown[];
  readonly const?: unknown;
  readonly format?: string;
  readonly pattern?: string;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly additionalProperties?: Schema;
  readonly required?: readonly string[];
  readonly items?: Schema;
  readonly prefixItems?: readonly Schema[];
  readonly minItems?: number;
}

/** Past this depth a value is typed as JSON, which ends a schema that holds itself. */
export const MAX_DEPTH = 6;

function referenced(root: Schema, ref: string): Schema {
  if (!/^#(\/|$)/.test(ref)) return {};
  const keys = decodeURIComponent(ref).split("/").slice(1);
  const found = keys.reduce<unknown>(
    (node, key) => Object(node)[key.replaceAll("~1", "/").replaceAll("~0", "~")],
    root,
  );
  return isObject(found) ? found : {};
}

/** With `$ref` and `allOf` merged in. */
export function flatten(schema: Schema, root: Schema, depth = 0): SchemaObject {
  if (typeof schema === "boolean" || depth > MAX_DEPTH) return {};
  const parts = [...(schema.$ref ? [referenced(root, schema.$ref)] : []), ...(schema.allOf ?? [])];
  const all = [...parts.map((part) => flatten(part, root, depth + 1)), schema];
  return {
    ...Object.assign({}, ...all),
    properties: Object.fromEntries(all.flatMap(({ properties = {} }) => Object.entries(properties))),
    required: all.flatMap(({ required = [] }) => required),
  };
}

export function choicesOf(schema: SchemaObject): readonly unknown[] | undefined {
  if (schema.const !== undefined) return [schema.const];
  return schema.enum ?? (typeOf(schema) === "boolean" ? [true, false] : undefined);
}

/** Its one type besides null, or nothing if no single control would do. */
export function typeOf(schema: SchemaObject): string | undefined {
  const hasFields = Object.keys(schema.properties ?? {}).length > 0;
  const [type, ...others] = [schema.type ?? (hasFields ? "object" : [])].flat().filter((each) => each !== "null");
  if (others.length > 0 || schema.anyOf || schema.oneOf || schema.prefixItems) return undefined;
  return type === "object" && !hasFields && schema.additionalProperties !== false ? undefined : type;
}

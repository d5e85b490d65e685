/** As much of JSON Schema as it takes to choose a control. The server alone decides what is valid. */
import { isObject } from "../format.js";

export type Schema = boolean | SchemaObject;

export interface SchemaObject {
  readonly $ref?: string;
  readonly allOf?: readonly Schema[];
  readonly anyOf?: readonly Schema[];
  readonly oneOf?: readonly Schema[];
  readonly type?: string | readonly string[];
  readonly nullable?: boolean;
  readonly title?: string;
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

/** Below this depth a value is entered as raw JSON, so that a recursive schema does not expand forever. */
export const MAX_DEPTH = 6;

/** The target of each schema that has a `$ref`. */
export type Links = ReadonlyMap<object, Schema>;

function pointerKeys(reference: string): string[] | undefined {
  if (!/^#(\/|$)/.test(reference)) return undefined;
  try {
    const tokens = decodeURIComponent(reference).split("/").slice(1);
    return tokens.map((token) => token.replaceAll("~1", "/").replaceAll("~0", "~"));
  } catch {
    // The compiler refuses such a reference, so this is data under `const` or `examples` that looks like one.
    return undefined;
  }
}

const follow = (start: unknown, keys: readonly string[]): unknown =>
  keys.reduce((node, key) => (Object.hasOwn(Object(node), key) ? Object(node)[key] : undefined), start);

/** The value at a JSON pointer that is written as a fragment, like `#/a/b`. */
export function atPointer(root: unknown, reference: string): unknown {
  const keys = pointerKeys(reference);
  return keys && follow(root, keys);
}

/** A `$ref` is looked up in its own schema first, and then in the spec's shared definitions. */
export function linksOf(schema: Schema, shared: Readonly<Record<string, Schema>>): Links {
  const links = new Map<object, Schema>();
  function link(node: unknown, root: Schema): void {
    if (typeof node !== "object" || node === null) return;
    for (const child of Object.values(node)) link(child, root);
    const { $ref }: { $ref?: unknown } = node;
    const keys = typeof $ref === "string" ? pointerKeys($ref) : undefined;
    if (!keys) return;
    const target = follow(root, keys) ?? follow(shared, keys.slice(keys[0] === "components" ? 2 : 1));
    if (isObject(target)) links.set(node, target);
  }
  for (const root of [schema, ...Object.values(shared)]) link(root, root);
  return links;
}

/** With `$ref` and `allOf` merged in. */
export function flatten(schema: Schema, links: Links, depth = 0): SchemaObject {
  if (typeof schema === "boolean" || depth > MAX_DEPTH) return {};
  const parts = [links.get(schema) ?? true, ...(schema.allOf ?? [])];
  const all = [...parts.map((part) => flatten(part, links, depth + 1)), schema];
  const { $ref, allOf, ...merged }: SchemaObject = Object.assign({}, ...all);
  const properties = new Map<string, Schema>();
  for (const [key, member] of all.flatMap((part) => Object.entries(part.properties ?? {}))) {
    const earlier = properties.get(key);
    properties.set(key, earlier === undefined ? member : { allOf: [earlier, member] });
  }
  const required = all.flatMap((part) => part.required ?? []);
  return { ...merged, properties: Object.fromEntries(properties), required: [...new Set(required)] };
}

export function choicesOf(schema: SchemaObject): readonly unknown[] | undefined {
  if (schema.const !== undefined) return [schema.const];
  return schema.enum ?? (typeOf(schema) === "boolean" ? [true, false] : undefined);
}

/** The type of one variant of a schema, or undefined if it has to be entered as JSON. */
export function typeOf(schema: SchemaObject): string | undefined {
  const hasFields = Object.keys(schema.properties ?? {}).length > 0;
  const type = schema.type ?? (hasFields ? "object" : undefined);
  if (typeof type !== "string" || schema.prefixItems || Array.isArray(schema.items)) return undefined;
  return type === "object" && !hasFields && schema.additionalProperties !== false ? undefined : type;
}

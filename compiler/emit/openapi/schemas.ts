/** The named schemas of `openapi.json`, and those of them that come from the spec. */
import { keywords } from "../../check/schema-keywords.js";
import type { Alias, Shape } from "../../infer/shape.js";
import type { EventSchema, Json, Schema } from "../../ir.js";
import { Namespace, pascalCase } from "../names.js";
import { type Dialect, type JsonSchema, schemaOfShape } from "../shape-schema.js";

export const schemaRef = (name: string): JsonSchema => ({ $ref: `#/components/schemas/${name}` });

export function objectSchema(required: JsonSchema, optional: JsonSchema = {}): JsonSchema {
  return { type: "object", properties: { ...required, ...optional }, required: Object.keys(required) };
}

export class Schemas {
  readonly named: Map<string, Json>;
  readonly #names: Namespace;
  readonly #aliases = new Map<Alias, string>();

  constructor(common: JsonSchema) {
    this.named = new Map(Object.entries(common));
    this.#names = new Namespace(this.named.keys());
  }

  /** Gives the reference to it. */
  add(stem: string, schema: Json): JsonSchema {
    const name = this.#claim(stem);
    this.named.set(name, schema);
    return schemaRef(name);
  }

  /** What a write must send: every constraint of the event's schema, with its definitions as schemas of their own. */
  addData(stem: string, { root, definitions }: EventSchema): JsonSchema {
    const rootName = this.#claim(`${stem}Data`);
    const names = definitions.map(({ name, schema }) =>
      schema === root ? rootName : this.#claim(stem + (pascalCase(name) || "Part")),
    );
    // Tools expect an object under a schema's name.
    const define = (name: string, schema: Schema): void =>
      void this.named.set(name, typeof schema === "object" ? plainSchema(schema, names) : schema ? {} : { not: {} });
    define(rootName, root);
    for (const [index, { schema }] of definitions.entries()) define(names[index] ?? rootName, schema);
    return schemaRef(rootName);
  }

  ofShape(stem: string, shape: Shape): JsonSchema {
    const unnamed: (readonly [string, Alias])[] = [];
    const dialect: Dialect = {
      key: (name) => name,
      literal: (value) => value,
      description: (text) => text,
      alias: (alias) => {
        const name = this.#aliases.get(alias) ?? this.#claim(stem + (pascalCase(alias.name) || "Node"));
        if (!this.#aliases.has(alias)) unnamed.push([name, alias]);
        this.#aliases.set(alias, name);
        return schemaRef(name);
      },
      nothing: { not: {} },
      anything: {},
      tuple: (prefixItems, rest, minItems) => ({ type: "array", prefixItems, items: rest ?? false, minItems }),
      others: (object) => object.open,
    };
    const schema = schemaOfShape(shape, dialect);
    for (const [name, alias] of unnamed) this.named.set(name, schemaOfShape(alias.shape, dialect));
    return schema;
  }

  /** OpenAPI allows only ASCII in these names. */
  #claim(stem: string): string {
    return this.#names.claim(stem.replaceAll(/[^\w]/g, (char) => `u${char.charCodeAt(0).toString(16)}`));
  }
}

function plainSchema(schema: Schema, definitions: readonly string[]): Json {
  if (typeof schema === "boolean") return schema;
  const plain = (part: Schema): Json => plainSchema(part, definitions);
  const members = Object.entries(schema).map(([keyword, value]) => {
    switch (keywords.get(keyword)) {
      case "ref":
        return [keyword, schemaRef(definitions[value] ?? "").$ref];
      case "type":
        return [keyword, value.length === 1 ? value[0] : value];
      case "schema":
        return [keyword, plain(value)];
      case "schemas":
        return [keyword, value.map(plain)];
      case "schemaMap":
      case "patternMap":
        return [keyword, Object.fromEntries(Object.entries<Schema>(value).map(([key, part]) => [key, plain(part)]))];
      default:
        return [keyword, value];
    }
  });
  return Object.fromEntries(members);
}

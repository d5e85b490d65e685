/** Shapes as plain JSON Schema: no boolean schemas, no references but aliases, and nothing that only validates. */
import { memberOf } from "../infer/lattice.js";
import { type Alias, type ArrayShape, hasValues, type ObjectShape, type Shape, unknown } from "../infer/shape.js";
import type { Json, Scalar } from "../ir.js";

export type JsonSchema = { [keyword: string]: Json };

/** What differs between the readers of such schemas. */
export interface Dialect {
  key(name: string): string;
  literal(value: Scalar): Scalar;
  description(text: string): string;
  alias(alias: Alias): JsonSchema;
  readonly nothing: JsonSchema;
  readonly anything: JsonSchema;
  tuple(prefix: JsonSchema[], rest: JsonSchema | undefined, minLength: number): JsonSchema;
  /** `additionalProperties` for an object that has no index signature. */
  others(object: ObjectShape): Json;
}

/** What an object's type says of keys other than its fields, if it says anything. It has to admit the fields too. */
export function indexSignatureOf(object: ObjectShape): Shape | undefined {
  if (object.freeform || object.rest.unknown) return unknown;
  if (!hasValues(object.rest)) return undefined;
  return object.fields.size === 0 ? memberOf(object) : unknown;
}

export function schemaOfShape(shape: Shape, dialect: Dialect): JsonSchema {
  const schemaOf = (part: Shape): JsonSchema => schemaOfShape(part, dialect);
  if (shape.unknown) return dialect.anything;

  function arraySchema({ prefix, item, minLength }: ArrayShape): JsonSchema {
    if (prefix.length === 0) return { type: "array", items: schemaOf(item) };
    return dialect.tuple(
      prefix.map(schemaOf),
      hasValues(item) ? schemaOf(item) : undefined,
      Math.min(minLength, prefix.length),
    );
  }

  function objectSchema(object: ObjectShape): JsonSchema {
    const fields = Array.from(object.fields, ([name, field]) => ({ key: dialect.key(name), field }));
    const described = (field: Shape): JsonSchema =>
      field.description?.trim()
        ? { ...schemaOf(field), description: dialect.description(field.description) }
        : schemaOf(field);
    const index = indexSignatureOf(object);
    return {
      type: "object",
      properties: Object.fromEntries(fields.map(({ key, field }) => [key, described(field)])),
      required: fields.filter(({ field }) => !field.absent).map(({ key }) => key),
      additionalProperties: index ? schemaOf(index) : dialect.others(object),
    };
  }

  const isBoolean = shape.literals.has(true) && shape.literals.has(false);
  const literals = [...shape.literals].filter((value) => value !== null && !(isBoolean && typeof value === "boolean"));
  const choices: JsonSchema[] = [
    ...(literals.length > 0 ? [{ enum: literals.map(dialect.literal) }] : []),
    ...Object.entries({ string: shape.string, number: shape.number, boolean: isBoolean }).flatMap(([type, is]) =>
      is ? [{ type }] : [],
    ),
    ...shape.objects.map(objectSchema),
    ...(shape.array ? [arraySchema(shape.array)] : []),
    ...shape.aliases.map(dialect.alias),
    ...(shape.literals.has(null) ? [{ type: "null" }] : []),
  ];
  return choices.length > 1 ? { anyOf: choices } : (choices[0] ?? dialect.nothing);
}

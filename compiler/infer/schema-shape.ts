/** The shape of the data that a schema accepts. */
import { inPlaceSchemas } from "../check/schema-refs.js";
import type { EventSchema, Json, JsonType, Schema, SchemaObject } from "../ir.js";
import { fold, joinAll, union, unionAll } from "./lattice.js";
import { meet } from "./meet.js";
import {
  type Alias,
  type ArrayShape,
  absent,
  anything,
  childrenOf,
  isNever,
  never,
  type ObjectShape,
  ofArray,
  ofLiterals,
  ofObject,
  optional,
  present,
  record,
  type Shape,
  sizeOf,
  truncate,
  unknown,
} from "./shape.js";

/** Whether a shape has room for the undeclared fields that an open schema lets through. */
export type Undeclared = "included" | "ignored";

const MAX_INLINE_SIZE = 400;
const MAX_MEET_SIZE = 20_000;
const MAX_REF_DEPTH = 24;
/** A tuple's type spells out each length that it may have, so one past these bounds is typed as an array. */
const MAX_TUPLE_LENGTH = 16;
const MAX_TUPLE_NESTING = 2;
const ALL_TYPES: readonly JsonType[] = ["object", "array", "string", "number", "boolean", "null"];

export function shapeOfSchema(eventSchema: EventSchema, undeclared: Undeclared): Shape {
  const finished = new Map<number, Shape>();
  const underWay = new Map<number, Alias>();
  const aliased = (alias: Alias): Shape => ({ ...never, aliases: [alias] });

  function referenced(index: number): Shape {
    const definition = eventSchema.definitions[index];
    const pending = underWay.get(index);
    const known = finished.get(index) ?? (pending && aliased(pending));
    if (known || !definition || underWay.size > MAX_REF_DEPTH) return known ?? unknown;
    const alias = { name: definition.name, shape: unknown };
    underWay.set(index, alias);
    alias.shape = shapeOf(definition.schema);
    underWay.delete(index);
    const shape = sizeOf(alias.shape) > MAX_INLINE_SIZE ? aliased(alias) : alias.shape;
    finished.set(index, shape);
    return shape;
  }

  function shapeOf(schema: Schema): Shape {
    if (typeof schema === "boolean") return schema ? unknown : never;
    const bounds = [ownShape(schema), ...(schema.allOf ?? []).map(shapeOf)];
    if (schema.$ref !== undefined) bounds.push(referenced(schema.$ref));
    if (schema.enum) bounds.push(unionAll(schema.enum.map(shapeOfJson)));
    if (schema.const !== undefined) bounds.push(shapeOfJson(schema.const));
    for (const choices of [schema.anyOf, schema.oneOf]) {
      if (choices) bounds.push(unionAll(choices.map(shapeOf)));
    }
    const shape = fold(bounds, (a, b) => bounded(meet(a, b)), unknown);
    return schema.description === undefined ? shape : { ...shape, description: schema.description };
  }

  function ownShape(schema: SchemaObject): Shape {
    const { properties, patternProperties, additionalProperties, required, items, prefixItems } = schema;
    const structure = properties ?? patternProperties ?? additionalProperties ?? required ?? items ?? prefixItems;
    if (!schema.type && structure === undefined && conditionalFields(schema).length === 0) return unknown;
    const types = new Set(schema.type ?? ALL_TYPES);
    const object = types.has("object") ? objectShape(schema) : undefined;
    return {
      ...ofLiterals(...(types.has("boolean") ? [true, false] : []), ...(types.has("null") ? [null] : [])),
      string: types.has("string"),
      number: types.has("number") || types.has("integer"),
      array: types.has("array") ? arrayShape(schema) : undefined,
      objects: object ? [object] : [],
    };
  }

  function arrayShape({ prefixItems = [], items = true, minItems = 0, maxItems = Infinity }: SchemaObject): ArrayShape {
    const item = prefixItems.length > 0 && maxItems <= prefixItems.length ? never : shapeOf(items);
    const prefix = prefixItems.map(shapeOf);
    const isSimple = prefix.length <= MAX_TUPLE_LENGTH && prefix.every((part) => !nestsTuples(part, MAX_TUPLE_NESTING));
    return { ...(isSimple ? { prefix, item } : { prefix: [], item: joinAll([...prefix, item]) }), minLength: minItems };
  }

  function objectShape(schema: SchemaObject): ObjectShape | undefined {
    const { properties = {}, patternProperties = {}, additionalProperties, required = [] } = schema;
    const additional = shapeOf(additionalProperties ?? true);
    const patterned = Object.values(patternProperties).map(shapeOf);
    const anyOther = optional(joinAll([...patterned, additional]));
    const fields = new Map(Object.entries(properties).map(([key, field]) => [key, optional(shapeOf(field))]));
    for (const key of conditionalFields(schema)) if (!fields.has(key) && additional.unknown) fields.set(key, anything);
    for (const key of required) fields.set(key, present(fields.get(key) ?? anyOther));
    if ([...fields.values()].some(isNever)) return undefined;
    if (!additional.unknown || undeclared === "included") return { ...record([], anyOther), fields };
    const freeform = additionalProperties !== undefined || (fields.size === 0 && patterned.length === 0);
    return { fields, rest: joinAll([absent, ...patterned]), open: true, freeform };
  }

  const root = shapeOf(eventSchema.root);
  // An alias hides its fields from inference, which the event's own data should never do.
  const [only] = root.aliases;
  return only && root.aliases.length === 1 ? union({ ...root, aliases: [] }, only.shape) : root;
}

function nestsTuples(shape: Shape, levels: number): boolean {
  const left = shape.array?.prefix.length ? levels - 1 : levels;
  return left === 0 || childrenOf(shape).some((child) => nestsTuples(child, left));
}

/** Unions met with unions multiply, and so do parts that several fields share. */
function bounded(shape: Shape): Shape {
  let result = shape;
  for (let depth = 4; depth > 0 && sizeOf(result) > MAX_MEET_SIZE; depth--) result = truncate(result, depth);
  return result;
}

/** Fields that are declared only under a condition. Events may carry them, but nothing holds for them always. */
function conditionalFields(schema: SchemaObject): string[] {
  const declaredIn = (part: Schema | undefined): string[] =>
    typeof part === "object"
      ? [...Object.keys(part.properties ?? {}), ...(part.required ?? []), ...inPlaceSchemas(part).flatMap(declaredIn)]
      : [];
  const conditional = [schema.then, schema.else, ...Object.values(schema.dependentSchemas ?? {})];
  return [...conditional.flatMap(declaredIn), ...Object.values(schema.dependentRequired ?? {}).flat()];
}

function shapeOfJson(value: Json): Shape {
  if (value === null || typeof value !== "object") return ofLiterals(value);
  if (Array.isArray(value)) return ofArray(joinAll(value.map(shapeOfJson)), value.length);
  return ofObject(record(Object.entries(value).map(([key, field]) => [key, shapeOfJson(field)])));
}

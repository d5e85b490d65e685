/** A validator's code nests once for each check that follows another, and is made and parsed by recursion. */
import type { EventSchema, Schema, SchemaObject } from "../ir.js";
import { inPlaceSchemas } from "./schema-refs.js";

const MAX_NESTING = 1000;

/** Going into a schema takes about as much stack as this many checks in a row. */
const LEVEL = 6;

/** More fields than this are checked in groups. */
export const MAX_FIELDS_IN_A_ROW = 50;

export function isTooLarge({ root, definitions }: EventSchema): boolean {
  const depths = new Map<Schema, number>();

  function depthOf(schema: Schema | undefined, above: number): number {
    if (typeof schema !== "object" || above > MAX_NESTING) return 0;
    let depth = depths.get(schema);
    if (depth !== undefined) return depth;
    // A schema that refers to itself becomes a call.
    depths.set(schema, 0);
    const own = LEVEL + checksInARow(schema);
    const parts = [...partsOf(schema), definitions[schema.$ref ?? -1]?.schema];
    depth = own + parts.reduce<number>((deepest, part) => Math.max(deepest, depthOf(part, above + own)), 0);
    depths.set(schema, depth);
    return depth;
  }
  return depthOf(root, 0) > MAX_NESTING;
}

function checksInARow(schema: SchemaObject): number {
  const { properties = {}, patternProperties = {}, dependentRequired = {}, prefixItems = [] } = schema;
  const fields = Object.keys(properties).length;
  const lists = [
    inPlaceSchemas(schema),
    prefixItems,
    Object.keys(patternProperties),
    Object.entries(dependentRequired).flat(2),
  ];
  return lists.reduce(
    (sum, { length }) => sum + length,
    Math.min(fields, MAX_FIELDS_IN_A_ROW) + fields / MAX_FIELDS_IN_A_ROW,
  );
}

function partsOf(schema: SchemaObject): (Schema | undefined)[] {
  const { properties = {}, patternProperties = {}, prefixItems = [] } = schema;
  const single = [schema.additionalProperties, schema.propertyNames, schema.items, schema.contains];
  return [
    ...inPlaceSchemas(schema),
    ...Object.values(properties),
    ...Object.values(patternProperties),
    ...prefixItems,
    ...single,
  ];
}

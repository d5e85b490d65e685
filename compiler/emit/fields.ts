/** The module's summary of each state's and row's type. The console makes its columns and filters from it. */
import type { FieldType, TableType } from "../../runtime/contract/fields.js";
import type { Program } from "../analyse.js";
import { elementOf, objectOf } from "../infer/lattice.js";
import { existing, is, isOpaque, kindsOf, mayBeNullish, type ObjectShape, type Shape } from "../infer/shape.js";
import { type Code, literal } from "./code.js";

/** Nested fields are left out from here on. */
const MAX_FIELDS = 200;
const MAX_CHOICES = 50;

function valueType(shape: Shape): Pick<FieldType, "type" | "choices"> {
  const [kind, ...others] = kindsOf(shape);
  if (kind === undefined || kind === "null" || kind === "array" || others.length > 0) return { type: "any" };
  const choices = [...shape.literals].filter((value) => value !== null);
  const isListed = !shape.string && !shape.number && choices.length > 0 && choices.length <= MAX_CHOICES;
  return { type: kind, ...(isListed && { choices }) };
}

function fieldsOf(top: ObjectShape | undefined): FieldType[] {
  const fields: FieldType[] = [];
  // The loop also visits what it appends, so it goes level by level.
  const objects = top ? [{ object: top, path: [] as string[], mayBeMissing: false }] : [];
  for (const { object, path, mayBeMissing } of objects) {
    for (const [key, field] of object.fields) {
      if (path.length > 0 && fields.length >= MAX_FIELDS) return fields;
      const keys = [...path, key];
      const shape = existing(field);
      const isList = shape.array !== undefined && is(shape, "array");
      const isOptional = mayBeMissing || mayBeNullish(field);
      fields.push({
        keys,
        ...valueType(isList ? existing(elementOf(shape)) : shape),
        is_list: isList || undefined,
        is_optional: isOptional || undefined,
      });
      const nested = isOpaque(shape) ? undefined : objectOf(shape);
      if (nested) objects.push({ object: nested, path: keys, mayBeMissing: isOptional });
    }
  }
  return fields;
}

/** It is one JSON text, so that loading a module does not pay for it. */
export function fieldsCode({ aggregates, projections }: Program): Code {
  const tables: TableType[] = [
    ...aggregates.map(({ aggregate: { name }, declared }): TableType => {
      return { kind: "aggregate", name, fields: fieldsOf(declared.state) };
    }),
    ...projections.map(({ projection: { name }, row }): TableType => {
      return { kind: "projection", name, fields: fieldsOf(objectOf(row)) };
    }),
  ];
  return literal(JSON.stringify(tables));
}

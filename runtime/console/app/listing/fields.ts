/** The fields of a state or a row: their types, their values in an item, and the values that users type for them. */
import type { FieldType } from "../../../contract/fields.js";
import { isObject } from "../format.js";

export interface Field extends FieldType {
  /** As a query names it, like `address.city`. */
  readonly name: string;
}

/** An aggregate or a projection's row. An aggregate that cannot be replayed has only its id. */
export interface Item {
  readonly id: string;
  readonly data?: Readonly<Record<string, unknown>>;
  readonly metadata?: { readonly length: number; readonly updated_at: number };
  readonly cached_at?: number;
}

/** With more choices than this, a filter has a text box and not a switch for each. */
const MAX_SWITCHES = 8;

export const named = (field: FieldType): Field => ({ ...field, name: field.keys.join(".") });

/** The type may not know the field, as when an open schema has let it through. */
export const fieldNamed = (fields: readonly Field[], name: string): Field =>
  fields.find((field) => field.name === name) ?? named({ keys: name.split("."), type: "any" });

export const valueIn = ({ data }: Item, { keys }: Field): unknown =>
  keys.reduce<unknown>((node, key) => (isObject(node) && Object.hasOwn(node, key) ? node[key] : undefined), data);

/** By convention, a number named like `created_at` is a time in Unix seconds. */
export const isTime = ({ name, type }: Field): boolean => type === "number" && name.endsWith("_at");

/** All the values that a field can have, if they are few. */
export function switchesOf({ choices, is_optional }: Field): readonly unknown[] | undefined {
  if (!choices || choices.length > MAX_SWITCHES) return undefined;
  return is_optional ? [...choices, null] : choices;
}

/** An empty text is null. In a field of any type, `26` is a number and `"26"` is text. */
export function parseValue(text: string, { type }: Field): unknown {
  if (text === "") return null;
  if (type === "string") return text;
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "number" && !Number.isFinite(value) ? text : value;
  } catch {
    // It is plain text then. If the field holds none, the server says so.
    return text;
  }
}

/** The reverse of `parseValue`. */
export function textOf(value: unknown, field: Field): string {
  if (value === null) return "";
  return typeof value === "string" && parseValue(value, field) === value ? value : JSON.stringify(value);
}

/** The values that these items have in a field, the most common first. */
export function valuesSeen(items: readonly Item[], field: Field): string[] {
  const counts = new Map<string, number>();
  for (const value of items.flatMap((item) => valueIn(item, field))) {
    if (value === undefined || typeof value === "object") continue;
    const text = textOf(value, field);
    counts.set(text, (counts.get(text) ?? 0) + 1);
  }
  return [...counts].sort(([, a], [, b]) => b - a).map(([text]) => text);
}

/** The name of a field's control in a form, and of its parameter in the page's address. */
export const parameterOf = ({ name }: Field): string => `where.${name}`;

type Entered = Pick<URLSearchParams | FormData, "getAll">;

export const enteredValue = (entered: Entered, field: Field): unknown =>
  parseValue(String(entered.getAll(parameterOf(field))[0] ?? ""), field);

/** A query's `where`. A field none of whose switches is on may have any of its values. */
export function whereOf(entered: Entered, fields: readonly Field[]): Record<string, unknown> {
  function wantedOf(field: Field): unknown {
    const switches = switchesOf(field);
    if (!switches) return enteredValue(entered, field);
    const picked = entered.getAll(parameterOf(field)).map((text) => parseValue(String(text), field));
    return picked.length > 0 ? picked : switches;
  }
  return Object.fromEntries(fields.map((field) => [field.name, wantedOf(field)]));
}

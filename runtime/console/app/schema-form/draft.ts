/** What has been entered so far. Numbers and JSON stay text until the server reads them, so that none is rounded here. */
import { Failure } from "../api.js";
import { choicesOf, type Links, linksOf, MAX_DEPTH, type Schema, type SchemaObject, typeOf } from "./schema.js";
import { type Variant, variantsOf } from "./variants.js";

/** A string is the text of one control. Undefined is a value that is left out. */
export type Draft = undefined | string | readonly Draft[] | ReadonlyMap<string, Draft> | Picked;

/** The draft of a union: which variant is picked, and what has been entered for it. */
export interface Picked {
  readonly variant: number;
  readonly draft: Draft;
}

export const isPicked = (draft: Draft): draft is Picked => typeof draft === "object" && "variant" in draft;

interface Place {
  readonly links: Links;
  /** In the form that the server's errors use. */
  readonly path: string;
  readonly depth: number;
  readonly isRequired: boolean;
}

/** A position in the data. With more than one variant it is a union, and `schema` is that of the first. */
export interface Slot extends Place, Pick<Variant, "schema" | "tag"> {
  readonly variants: readonly Variant[];
}

function slotOf(schema: Schema, place: Place): Slot {
  const variants = variantsOf(schema, place.links);
  return { ...place, schema: variants[0].schema, variants };
}

export const rootSlot = (schema: Schema, shared: Readonly<Record<string, Schema>>, path = "data"): Slot =>
  slotOf(schema, { links: linksOf(schema, shared), path, depth: 0, isRequired: true });

/** A union's slot, narrowed to one variant. */
export function variantOf(slot: Slot, index: number): Slot {
  const variants = slot.variants.slice(index, index + 1);
  return { ...slot, schema: variants[0]?.schema ?? {}, tag: variants[0]?.tag, variants };
}

export type Kind = "union" | "choice" | "null" | "string" | "number" | "object" | "array" | "json";

export function kindOf({ schema, variants, depth }: Slot): Kind {
  if (variants.length > 1) return depth < MAX_DEPTH ? "union" : "json";
  if (choicesOf(schema)) return "choice";
  const type = typeOf(schema);
  if (type === "integer" || type === "number") return "number";
  if (type === "string" || type === "null") return type;
  return (type === "object" || type === "array") && depth < MAX_DEPTH ? type : "json";
}

export function membersOf({ schema, links, path, depth }: Slot): [string, Slot][] {
  const { properties = {}, required = [] }: SchemaObject = schema;
  const undeclared = required.filter((key) => !Object.hasOwn(properties, key)).map((key) => [key, true] as const);
  const allowed = Object.entries(properties).filter(([, member]) => member !== false);
  return [...allowed, ...undeclared].map(([key, member]) => {
    const step = /^[^.[\]]+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
    return [key, slotOf(member, { links, path: path + step, depth: depth + 1, isRequired: required.includes(key) })];
  });
}

export const itemOf = ({ schema, links, path, depth }: Slot, index: number): Slot =>
  slotOf(schema.items ?? true, { links, path: `${path}[${index}]`, depth: depth + 1, isRequired: true });

/** What a union holds just after a variant has been picked. Picking one also means that the value is wanted. */
export const pick = (slot: Slot, variant: number): Picked => ({
  variant,
  draft: blank({ ...variantOf(slot, variant), isRequired: true }),
});

/** What a slot holds before anything is entered. A value that can only be one thing is filled in. */
export function blank(slot: Slot): Draft {
  if (!slot.isRequired) return undefined;
  const kind = kindOf(slot);
  const choices = choicesOf(slot.schema);
  if (kind === "union") return pick(slot, 0);
  if (kind === "null") return "null";
  if (choices?.length === 1) return JSON.stringify(choices[0]);
  if (kind === "object") return new Map(membersOf(slot).map(([key, member]) => [key, blank(member)]));
  if (kind === "array") return slot.schema.minItems ? [blank(itemOf(slot, 0))] : [];
  return slot.depth === 0 && kind === "json" ? "{}" : undefined;
}

export function checkedJson(text: string, path: string): string {
  try {
    JSON.parse(text);
    return text;
  } catch (error) {
    throw new Failure({ error: `This is not JSON. ${(error as Error).message}`, path });
  }
}

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

const indented = (lines: string[]): string =>
  lines.length > 0 ? `${`\n${lines.join(",\n")}`.replaceAll("\n", "\n  ")}\n` : "";

export function jsonOf(draft: Draft, slot: Slot): string | undefined {
  if (draft === undefined) return undefined;
  if (isPicked(draft)) return jsonOf(draft.draft, variantOf(slot, draft.variant));
  if (Array.isArray(draft))
    return `[${indented(draft.map((item, index) => jsonOf(item, itemOf(slot, index)) ?? "null"))}]`;
  if (draft instanceof Map) {
    const members = membersOf(slot).flatMap(([key, member]) => {
      const json = jsonOf(draft.get(key), member);
      return json === undefined ? [] : [`${JSON.stringify(key)}: ${json}`];
    });
    return `{${indented(members)}}`;
  }
  const text = String(draft);
  const kind = kindOf(slot);
  // Text that is not a number is sent as a string, so that the server's error points at this field.
  if (kind === "string" || (kind === "number" && !NUMBER.test(text.trim()))) return JSON.stringify(text);
  return checkedJson(text.trim(), slot.path);
}

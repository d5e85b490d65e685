/** The alternatives of a schema: the branches of `anyOf` or `oneOf`, and the types of a `type` list. */
import { choicesOf, flatten, type Links, MAX_DEPTH, type Schema, type SchemaObject, typeOf } from "./schema.js";

export interface Variant {
  readonly label: string;
  /** One branch, together with the keywords that stand beside the branches. */
  readonly schema: SchemaObject;
  /** The field whose constant value tells this branch from the others. */
  readonly tag?: string | undefined;
}

interface Branch {
  readonly schema: SchemaObject;
  /** Its `title`, or else the name of the definition that it refers to. */
  readonly name?: string | undefined;
}

/** A branch with only keywords such as `required` limits the value, but needs no other control. */
const hasOwnForm = (branch: SchemaObject): boolean =>
  Boolean(branch.type ?? branch.anyOf ?? branch.oneOf ?? choicesOf(branch) ?? typeOf(branch));

function branchesOf(schema: Schema, links: Links, depth = 0): Branch[] {
  const { anyOf, oneOf, nullable, ...common } = flatten(schema, links);
  const listed = (oneOf ?? anyOf ?? []).filter((branch) => branch !== false);
  const nulls = nullable ? [{ schema: { type: "null" } }] : [];
  if (depth < MAX_DEPTH && listed.some((branch) => hasOwnForm(flatten(branch, links)))) {
    const branches = listed.flatMap((branch) => {
      const inner = branchesOf({ allOf: [common, branch] }, links, depth + 1);
      const name = flatten(branch, links).title ?? Object(branch).$ref?.split("/").at(-1);
      return inner.length === 1 ? inner.map((each) => ({ ...each, name })) : inner;
    });
    return [...branches, ...nulls];
  }
  const types = Array.isArray(common.type) && !choicesOf(common) ? common.type : [common.type];
  return [...types.map((type) => ({ schema: { ...common, type } })), ...nulls];
}

/** The required field that has a constant value in each of these objects, and another one in each. */
function tagOf(objects: readonly SchemaObject[], links: Links): string | undefined {
  return objects[0]?.required?.find((key) => {
    const values = objects.map((each) => constantOf(each, key, links));
    return objects.length > 1 && !values.includes(undefined) && new Set(values).size === values.length;
  });
}

function constantOf({ properties = {}, required = [] }: SchemaObject, key: string, links: Links): unknown {
  const choices = required.includes(key) ? choicesOf(flatten(properties[key] ?? true, links)) : undefined;
  return choices?.length === 1 ? choices[0] : undefined;
}

function labelOf(schema: SchemaObject): string {
  const type = typeOf(schema);
  if (type === "object" && schema.required?.length) return [...new Set(schema.required)].slice(0, 3).join(", ");
  if (type !== "boolean" && choicesOf(schema)) return choicesOf(schema)?.map(String).slice(0, 3).join(" / ") ?? "";
  return (type === "string" ? schema.format : undefined) ?? type ?? "JSON";
}

/** There is always at least one. Null comes last, and branches that only list values become one list. */
export function variantsOf(schema: Schema, links: Links): [Variant, ...Variant[]] {
  const isNull = (branch: Branch): number => Number(branch.schema.type === "null");
  const branches = branchesOf(schema, links).toSorted((a, b) => isNull(a) - isNull(b));
  const lists = branches.map((branch) => (isNull(branch) ? [null] : choicesOf(branch.schema)));
  if (branches.length > 1 && lists.every(Boolean))
    return [
      { label: "", schema: { description: flatten(schema, links).description, enum: [...new Set(lists.flat())] } },
    ];

  const objects = branches.map((branch) => branch.schema).filter((each) => typeOf(each) === "object");
  const tag = tagOf(objects, links);
  const variants = branches.map(({ schema, name }): Variant => {
    if (tag !== undefined && objects.includes(schema))
      return { label: String(constantOf(schema, tag, links)), schema, tag };
    return { label: name ?? labelOf(schema), schema };
  });
  const [first = { label: "", schema: {} }, ...rest] = variants.map((variant, index) => {
    const isRepeat = variants.findIndex(({ label }) => label === variant.label) < index;
    return isRepeat ? { ...variant, label: `${variant.label} (${index + 1})` } : variant;
  });
  return [first, ...rest];
}

/** Ajv, set up to write standalone code that needs nothing from Ajv. */
import { Ajv2020, type KeywordCxt } from "ajv/dist/2020.js";
import { _, type Code as AjvCode, Name } from "ajv/dist/compile/codegen/index.js";
import { formatChecks } from "../check/schema-keywords.js";
import { MAX_FIELDS_IN_A_ROW } from "../check/schema-size.js";
import type { EventSchema, Json, Schema } from "../ir.js";
import { isInherited } from "./reducer/typing.js";

/** A JSON value as a constant of the generated code. It is parsed, since `__proto__` in a literal would not be a key. */
function jsonConstant({ gen, schema }: KeywordCxt): AjvCode {
  if (typeof schema !== "object" || schema === null) return _`${schema}`;
  return gen.scopeValue("obj", { ref: schema, code: _`JSON.parse(${JSON.stringify(schema)})` });
}

/** Each replaced keyword, with the type that it applies to and the condition that valid data meets. */
const replaced: Record<
  string,
  readonly [type: "string" | "number" | "array" | undefined, (cxt: KeywordCxt) => AjvCode]
> = {
  const: [undefined, (cxt) => _`equals(${cxt.data}, ${jsonConstant(cxt)})`],
  enum: [undefined, (cxt) => _`includes(${jsonConstant(cxt)}, ${cxt.data})`],
  multipleOf: ["number", ({ data, schema }) => _`isMultipleOf(${data}, ${schema})`],
  uniqueItems: ["array", ({ data }) => _`areUnique(${data})`],
  minLength: ["string", ({ data, schema }) => _`hasMinLength(${data}, ${schema})`],
  maxLength: ["string", ({ data, schema }) => _`hasMaxLength(${data}, ${schema})`],
  format: ["string", ({ data, schema }) => _`${new Name(formatChecks.get(schema) ?? "")}(${data})`],
};

/** The generated code calls this by name for each pattern. While compiling, only its identity matters. */
const patternFor = Object.assign((source: string) => ({ test: () => true, toString: () => source }), {
  code: "patternFor",
});

export function createAjv(ownProperties: boolean): Ajv2020 {
  const ajv = new Ajv2020({
    // The checker has validated the schemas, with better messages.
    meta: false,
    validateSchema: false,
    strict: false,
    strictNumbers: true,
    logger: false,
    messages: false,
    ownProperties,
    // A large definition would be copied to each of its uses.
    inlineRefs: 32,
    code: { source: true, esm: true, lines: true, regExp: patternFor },
  });
  // Both serve only keywords that specs cannot use, and both slow every validator.
  ajv.opts.unevaluated = false;
  ajv.opts.dynamicRef = false;
  for (const [keyword, [type, holds]] of Object.entries(replaced)) {
    ajv.removeKeyword(keyword).addKeyword({
      keyword,
      ...(type && { type }),
      error: { message: "", params: (cxt) => _`{ expected: ${jsonConstant(cxt as KeywordCxt)} }` },
      code: (cxt) => cxt.pass(holds(cxt)),
    });
  }
  return ajv;
}

export const PROTO_PATTERN = "^__proto__$";

export interface AjvSchema {
  readonly schema: object;
  /** Whether it names a key that every object inherits, so that only own keys may count. */
  readonly namesInherited: boolean;
}

export function toAjvSchema({ root, definitions }: EventSchema): AjvSchema {
  let namesInherited = false;

  function convert(schema: Schema): Json {
    if (typeof schema === "boolean") return schema;
    const { description: _description, $ref, properties, patternProperties, dependentSchemas, ...rest } = schema;
    const { required = [], dependentRequired = {} } = schema;
    const names = [
      ...Object.keys({ ...properties, ...dependentSchemas }),
      ...required,
      ...Object.entries(dependentRequired).flat(2),
    ];
    namesInherited ||= names.some(isInherited);

    const converted = { ...rest } as Record<string, Json>;
    for (const key of [
      "additionalProperties",
      "propertyNames",
      "items",
      "contains",
      "not",
      "if",
      "then",
      "else",
    ] as const) {
      if (schema[key] !== undefined) converted[key] = convert(schema[key]);
    }
    for (const key of ["prefixItems", "allOf", "anyOf", "oneOf"] as const) {
      if (schema[key]) converted[key] = schema[key].map(convert);
    }
    if (schema.type?.length === 1) converted.type = schema.type.join();
    if ($ref !== undefined) converted.$ref = `#/$defs/${$ref}`;

    // Ajv passes over a member called `__proto__`, so it is asked for in other words.
    const entries = (map: Readonly<Record<string, Schema>> = {}): [string, Json][] =>
      Object.entries(map).map(([key, member]) => [key, convert(member)]);
    const fields = entries(properties);
    const patterns = [
      ...entries(patternProperties).map(([source, member]) => [`(?:${source})`, member] as const),
      ...fields.filter(([key]) => key === "__proto__").map(([, member]) => [PROTO_PATTERN, member] as const),
    ];
    if (properties) converted.properties = Object.fromEntries(fields.filter(([key]) => key !== "__proto__"));
    if (patterns.length > 0) converted.patternProperties = Object.fromEntries(patterns);
    if (dependentSchemas) converted.dependentSchemas = Object.fromEntries(entries(dependentSchemas));
    return avoidAjvFaults(converted);
  }

  const whole = convert(root);
  const $defs = Object.fromEntries(definitions.map(({ schema }, index) => [index, convert(schema)]));
  return { schema: typeof whole === "object" ? { ...whole, $defs } : { allOf: [whole] }, namesInherited };
}

/** Says the same in other words, where Ajv would get it wrong. */
function avoidAjvFaults(schema: Record<string, Json>): Json {
  const { contains, minContains, maxContains = Number.MAX_SAFE_INTEGER, uniqueItems, allOf = [], ...rest } = schema;
  const parts = [...(allOf as Json[])];
  // Without an upper bound, an empty array gets the verdict of the array before it. And an array shorter than its
  // `prefixItems` skips the keywords that follow, unless they stand in a schema of their own.
  if (contains !== undefined) parts.push({ contains, minContains: minContains ?? 1, maxContains });
  if (uniqueItems) parts.push({ uniqueItems });

  // Each field nests the code one level deeper, which would overflow the stack.
  const fields = Object.entries(rest.properties ?? {});
  if (fields.length > MAX_FIELDS_IN_A_ROW) {
    rest.properties = Object.fromEntries(fields.map(([key]) => [key, true]));
    while (fields.length > 0) parts.push({ properties: Object.fromEntries(fields.splice(0, MAX_FIELDS_IN_A_ROW)) });
  }
  return parts.length > 0 ? { ...rest, allOf: parts } : rest;
}

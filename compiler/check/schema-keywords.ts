/** What each JSON Schema keyword takes. */
export type Argument =
  | "schema"
  | "schemas"
  | "schemaMap"
  | "patternMap"
  | "definitions"
  | "namesMap"
  | "names"
  | "count"
  | "number"
  | "positive"
  | "flag"
  | "text"
  | "json"
  | "list"
  | "type"
  | "pattern"
  | "format"
  | "ref"
  | "dialect"
  | "annotation";

const byArgument: Record<Argument, readonly string[]> = {
  schema: ["additionalProperties", "propertyNames", "items", "contains", "not", "if", "then", "else"],
  schemas: ["prefixItems", "allOf", "anyOf", "oneOf"],
  schemaMap: ["properties", "dependentSchemas"],
  patternMap: ["patternProperties"],
  definitions: ["$defs", "definitions"],
  namesMap: ["dependentRequired"],
  names: ["required"],
  count: ["Properties", "Items", "Contains", "Length"].flatMap((what) => [`min${what}`, `max${what}`]),
  number: ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"],
  positive: ["multipleOf"],
  flag: ["uniqueItems"],
  text: ["description"],
  json: ["const"],
  list: ["enum"],
  type: ["type"],
  pattern: ["pattern"],
  format: ["format"],
  ref: ["$ref"],
  dialect: ["$schema"],
  annotation: [
    ...["$id", "$comment", "title", "default", "examples", "deprecated", "readOnly", "writeOnly"],
    ...["contentEncoding", "contentMediaType", "contentSchema"],
  ],
};

export const keywords: ReadonlyMap<string, Argument> = new Map(
  Object.entries(byArgument).flatMap(([argument, names]) => names.map((name) => [name, argument as Argument] as const)),
);

const useDefs = 'Put the schema in "$defs", and point at it with "$ref".';

/** Keywords that mean something in some draft or dialect, each with what to write instead. */
export const unsupportedKeywords: ReadonlyMap<string, string> = new Map([
  ["unevaluatedProperties", 'Use "additionalProperties".'],
  ["unevaluatedItems", 'Use "items".'],
  ["$dynamicRef", useDefs],
  ["$dynamicAnchor", useDefs],
  ["$recursiveRef", useDefs],
  ["$recursiveAnchor", useDefs],
  ["$anchor", useDefs],
  ["$vocabulary", "Remove it."],
  ["additionalItems", 'Use "prefixItems" with "items".'],
  ["dependencies", 'Use "dependentRequired" or "dependentSchemas".'],
  ["nullable", 'Add "null" to "type", like ["string", "null"].'],
]);

export const jsonTypes: readonly string[] = ["object", "array", "string", "number", "integer", "boolean", "null"];

/** Each format, and the function of `support/formats.ts` that checks it. */
export const formatChecks: ReadonlyMap<string, string> = new Map([
  ["email", "isEmail"],
  ["date-time", "isDateTime"],
  ["date", "isDate"],
  ["time", "isTime"],
  ["uri", "isUri"],
  ["uri-reference", "isUriReference"],
  ["uuid", "isUuid"],
  ["hostname", "isHostname"],
  ["ipv4", "isIpv4"],
  ["ipv6", "isIpv6"],
  ["regex", "isRegex"],
  ["json-pointer", "isJsonPointer"],
]);

import type { Reporter } from "../diagnostics/reporter.js";
import { didYouMean, either, quote } from "../diagnostics/wording.js";
import type { Definition, EventSchema, Pattern, Schema, SchemaObject, Span } from "../ir.js";
import { type Node, type ObjectNode, textOf, toJson } from "../parse/document.js";
import { checkPattern } from "./pattern.js";
import { describeNode } from "./reader.js";
import { type Argument, formatChecks, jsonTypes, keywords, unsupportedKeywords } from "./schema-keywords.js";
import {
  findEndlessDefinition,
  type Reference,
  type Resource,
  ROOT_URI,
  resolveReference,
  resourceOf,
} from "./schema-refs.js";
import { isTooLarge } from "./schema-size.js";

/** Later phases follow references by recursion. */
const MAX_DEFINITIONS = 200;

export const anyObject: EventSchema = { root: { type: ["object"] }, definitions: [], patterns: [], formats: new Set() };

export function lowerSchema(node: Node, reporter: Reporter): EventSchema {
  const reader = new SchemaReader(reporter);
  const root = reader.schema(node, { uri: ROOT_URI, node }, '"schema"');
  const schema = { root, definitions: reader.link(), patterns: [...reader.patterns.values()], formats: reader.formats };
  if (isTooLarge(schema)) {
    const hint = 'Flatten it, or shorten its longest list. For a choice of plain values, "enum" has no limit.';
    reporter.report({ ...node.span, length: 1 }, "too_large", "this schema has too many alternatives or levels", hint);
  }
  return schema;
}

class SchemaReader {
  readonly patterns = new Map<string, Pattern>();
  readonly formats = new Set<string>();
  readonly #reporter: Reporter;
  readonly #schemas = new Map<Node, Schema>();
  readonly #resources = new Map<string, Node>();
  readonly #references: (Reference & { readonly owner: Record<string, unknown> })[] = [];

  constructor(reporter: Reporter) {
    this.#reporter = reporter;
  }

  schema(node: Node, outer: Resource, what: string): Schema {
    let schema: Schema = true;
    if (node.kind === "object") schema = this.#object(node, resourceOf(node, outer));
    else if (node.kind === "scalar" && typeof node.value === "boolean") schema = node.value;
    else {
      const type = textOf(node);
      const hint =
        (type && jsonTypes.includes(type) && `Write {"type": ${quote(type)}}.`) ||
        (what === '"items"' && node.kind === "array" && 'For a tuple, use "prefixItems".');
      this.#invalid(node, what, "a schema", hint || undefined);
    }
    this.#schemas.set(node, schema);
    return schema;
  }

  /** Resolves the references, once every schema that they may point at has been read. */
  link(): Definition[] {
    const definitions: (Definition & { readonly node: Node; readonly span: Span })[] = [];
    for (const reference of this.#references) {
      const { span, text, owner } = reference;
      const target = resolveReference(reference, this.#resources, this.#reporter);
      if (!target) continue;
      const schema = this.#schemas.get(target.node);
      const known = definitions.findIndex(({ node }) => node === target.node);
      if (schema === undefined) this.#reporter.report(span, "invalid_ref", `${quote(text)} points at no schema`);
      else if (known >= 0) owner.$ref = known;
      else if (definitions.length < MAX_DEFINITIONS) owner.$ref = definitions.push({ ...target, schema, span }) - 1;
      else this.#reporter.report(span, "too_deep", `a schema refers to at most ${MAX_DEFINITIONS} others`);
    }
    const endless = definitions[findEndlessDefinition(definitions) ?? -1];
    if (endless) {
      const hint = 'A schema may refer to itself only under a keyword such as "properties" or "items".';
      this.#reporter.report(endless.span, "invalid_ref", "this reference leads back to itself for ever", hint);
    }
    return definitions.map(({ name, schema }) => ({ name, schema }));
  }

  #object(node: ObjectNode, resource: Resource): Schema {
    this.#resources.set(resource.uri, resource.node);
    const schema: Record<string, unknown> = {};
    for (const [key, { keySpan, node: value }] of node.members) {
      const argument = keywords.get(key);
      const instead = unsupportedKeywords.get(key);
      if (instead) this.#reporter.report(keySpan, "unsupported_keyword", `${quote(key)} is not supported`, instead);
      else if (argument === "ref") {
        const text = textOf(value) ?? this.#invalid(value, '"$ref"', "a string");
        if (text !== undefined) this.#references.push({ text, span: value.span, resource, owner: schema });
      } else if (argument) {
        const lowered = this.#argument(argument, value, resource, quote(key));
        if (lowered !== undefined) schema[key] = lowered;
      } else if (!key.startsWith("x-")) {
        const hint =
          didYouMean(key, keywords.keys()) ?? 'Fields belong in "properties". Your own keywords start with "x-".';
        this.#reporter.report(keySpan, "unknown_key", `${quote(key)} is no JSON Schema keyword`, hint);
      }
    }
    this.#checkRequired(node, schema);
    return schema;
  }

  /** An undeclared name may be declared by another schema, so only a near miss or a forbidden one is reported. */
  #checkRequired(node: ObjectNode, { properties = {}, required, ...others }: SchemaObject): void {
    const list = node.members.get("required")?.node;
    if (list?.kind !== "array") return;
    const names = new Set(required);
    const optional = Object.keys(properties).filter((name) => !names.has(name));
    const isClosed = others.additionalProperties === false && !others.patternProperties;
    for (const item of list.items) {
      const name = textOf(item);
      if (name === undefined || Object.hasOwn(properties, name)) continue;
      const hint = didYouMean(name, optional);
      const message = `${quote(name)} is required, but not declared${isClosed ? ", so no object can pass" : ""}`;
      if (hint || isClosed) this.#reporter.report(item.span, "required_not_declared", message, hint);
    }
  }

  #argument(argument: Exclude<Argument, "ref">, node: Node, resource: Resource, what: string): unknown {
    const value = node.kind === "scalar" ? node.value : undefined;
    const number = typeof value === "number" ? value : Number.NaN;
    const text = (): string | undefined => textOf(node) ?? this.#invalid(node, what, "a string");
    const member = (child: Node, key: string): Schema => this.schema(child, resource, `the schema of ${quote(key)}`);
    switch (argument) {
      case "schema":
        return this.schema(node, resource, what);
      case "schemas":
        if (node.kind !== "array" || node.items.length === 0) return this.#invalid(node, what, "one or more schemas");
        return node.items.map((item) => this.schema(item, resource, `each of ${what}`));
      case "schemaMap":
        return this.#map(node, what, member);
      case "patternMap":
        for (const [key, { keySpan }] of node.kind === "object" ? node.members : []) this.#pattern(key, keySpan);
        return this.#map(node, what, member);
      case "definitions":
        this.#map(node, what, member);
        return undefined;
      case "namesMap":
        return this.#map(node, what, (child) => this.#names(child, `each of ${what}`));
      case "names":
        return this.#names(node, what);
      case "count":
        return Number.isInteger(number) && number >= 0 ? number : this.#invalid(node, what, "a whole number from 0");
      case "number":
        return Number.isNaN(number) ? this.#invalid(node, what, "a number") : number;
      case "positive":
        return number > 0 ? number : this.#invalid(node, what, "a number above 0");
      case "flag":
        return typeof value === "boolean" ? value : this.#invalid(node, what, "true or false");
      case "text":
        return text();
      case "json":
        return toJson(node);
      case "list":
        return node.kind === "array" ? toJson(node) : this.#invalid(node, what, "an array");
      case "type":
        return this.#types(node);
      case "pattern":
        return this.#pattern(text(), node.span);
      case "format":
        return this.#format(text(), node.span);
      case "dialect":
        text();
        return undefined;
      case "annotation":
        return undefined;
    }
  }

  #invalid(node: Node, what: string, expected: string, hint = `Make it ${expected}.`): undefined {
    const given = node.kind === "scalar" && typeof node.value === "number" ? node.value : describeNode(node);
    return this.#reporter.report(node.span, "invalid_schema", `${what} must be ${expected}, not ${given}`, hint);
  }

  #map(node: Node, what: string, read: (child: Node, key: string) => unknown): unknown {
    if (node.kind !== "object") return this.#invalid(node, what, "an object");
    return Object.fromEntries(Array.from(node.members, ([key, member]) => [key, read(member.node, key)]));
  }

  #names(node: Node, what: string): string[] {
    if (node.kind !== "array") return this.#invalid(node, what, "an array of field names") ?? [];
    const names = node.items.flatMap(
      (item) => textOf(item) ?? this.#invalid(item, `each of ${what}`, "a string") ?? [],
    );
    return [...new Set(names)];
  }

  #types(node: Node): string[] {
    const items = node.kind === "array" && node.items.length > 0 ? node.items : [node];
    const types = items.flatMap((item) => {
      const type = textOf(item) ?? this.#invalid(item, '"type"', "a type's name in quotes");
      if (type === undefined || jsonTypes.includes(type)) return type ?? [];
      const hint = didYouMean(type, jsonTypes) ?? `Use ${either(jsonTypes.map(quote))}.`;
      return this.#reporter.report(item.span, "invalid_schema", `${quote(type)} is no JSON type`, hint) ?? [];
    });
    return [...new Set(types)];
  }

  #pattern(source: string | undefined, span: Span): string | undefined {
    const pattern = source === undefined ? undefined : checkPattern(source, span, this.#reporter);
    if (pattern) this.patterns.set(pattern.source, pattern);
    return pattern?.source;
  }

  #format(format: string | undefined, span: Span): string | undefined {
    if (format === undefined) return undefined;
    if (formatChecks.has(format)) {
      this.formats.add(format);
      return format;
    }
    const known = [...formatChecks.keys()];
    const hint = didYouMean(format, known) ?? `Use "pattern", or one of ${either(known)}.`;
    return this.#reporter.report(span, "unknown_format", `the format ${quote(format)} is not known`, hint);
  }
}

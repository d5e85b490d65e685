import type { Reporter } from "../diagnostics/reporter.js";
import { didYouMean, quote } from "../diagnostics/wording.js";
import type { Definition, Schema, Span } from "../ir.js";
import { type Node, textOf } from "../parse/document.js";

/** A schema that `#` refers to: the event's own, or one inside it that has an `$id`. */
export interface Resource {
  readonly uri: string;
  readonly node: Node;
}

export const ROOT_URI = "schema:/event";

function resolveUri(reference: string, base: string): string {
  if (reference === "") return base;
  return URL.canParse(reference, base) ? new URL(reference, base).href : reference;
}

export function resourceOf(node: Node, outer: Resource): Resource {
  const id = node.kind === "object" ? textOf(node.members.get("$id")?.node) : undefined;
  const [uri] = id?.split("#") ?? [];
  return uri ? { uri: resolveUri(uri, outer.uri), node } : outer;
}

export interface Reference {
  readonly text: string;
  readonly span: Span;
  readonly resource: Resource;
}

/** Finds what a `$ref` points at, inside the event's schema. Nothing is ever fetched. */
export function resolveReference(
  { text, span, resource }: Reference,
  resources: ReadonlyMap<string, Node>,
  reporter: Reporter,
): { node: Node; name: string } | undefined {
  const refuse = (reason: string, hint?: string): undefined =>
    reporter.report(span, "invalid_ref", `${quote(text)} ${reason}`, hint);
  const [uri = "", ...fragment] = text.split("#");
  let node = uri === "" ? resource.node : resources.get(resolveUri(uri, resource.uri));
  if (!node) return refuse("is outside this schema, and nothing is fetched");

  let pointer: string;
  try {
    pointer = decodeURIComponent(fragment.join("#"));
  } catch {
    return refuse("has a bad percent escape");
  }
  if (pointer !== "" && !pointer.startsWith("/")) return refuse("names an anchor, which is not supported");

  let name = "";
  for (const token of pointer.split("/").slice(1)) {
    name = token.replaceAll("~1", "/").replaceAll("~0", "~");
    const keys = node.kind === "object" ? node.members.keys() : [];
    node = childOf(node, name);
    if (!node) return refuse(`points at nothing: there is no ${quote(name)}`, didYouMean(name, keys));
  }
  return { node, name };
}

function childOf(node: Node, key: string): Node | undefined {
  if (node.kind === "object") return node.members.get(key)?.node;
  return node.kind === "array" && /^\d+$/.test(key) ? node.items[Number(key)] : undefined;
}

/** The schemas that apply to the same value as this one. */
export function inPlaceSchemas(schema: Schema): Schema[] {
  if (typeof schema === "boolean") return [];
  const { allOf = [], anyOf = [], oneOf = [], dependentSchemas = {} } = schema;
  const single = [schema.not, schema.if, schema.then, schema.else].filter((part) => part !== undefined);
  return [...allOf, ...anyOf, ...oneOf, ...single, ...Object.values(dependentSchemas)];
}

/** A definition that reaches itself without going deeper into the data would validate for ever. */
export function findEndlessDefinition(definitions: readonly Definition[]): number | undefined {
  const targets = (schema: Schema): number[] => [
    ...(typeof schema === "object" && schema.$ref !== undefined ? [schema.$ref] : []),
    ...inPlaceSchemas(schema).flatMap(targets),
  ];
  const visited = new Map<number, "open" | "done">();
  function visit(index: number): number | undefined {
    if (visited.has(index)) return visited.get(index) === "open" ? index : undefined;
    visited.set(index, "open");
    for (const next of targets(definitions[index]?.schema ?? true)) {
      const found = visit(next);
      if (found !== undefined) return found;
    }
    visited.set(index, "done");
    return undefined;
  }
  return definitions.reduce<number | undefined>((found, _, index) => found ?? visit(index), undefined);
}

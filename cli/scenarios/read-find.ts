/** Reads a step that calls a query. */
import {
  Members,
  type Node,
  type Reporter,
  readArray,
  readObject,
  readText,
} from "../../compiler/entries/documents.js";
import type { Find } from "./scenario.js";

const WHEN_KEYS = ["query", "aggregate_type", "projection", "where", "from", "to", "order", "limit"] as const;

function readWholeNumber(node: Node | undefined, what: string, least: number, reporter: Reporter): number | undefined {
  if (!node) return undefined;
  if (node.kind === "scalar" && Number.isInteger(node.value) && Number(node.value) >= least) return Number(node.value);
  return reporter.report(node.span, "wrong_type", `${what} must be a whole number from ${least}`, `Write one, like 2.`);
}

/** Also returns the `refused` of the step's `then`, which is read like a write's. */
export function readFind(
  whenNode: Node,
  thenNode: Node | undefined,
  reporter: Reporter,
): { readonly find: Find; readonly refused: Node | undefined } | undefined {
  const when = Members.read(reporter, whenNode, "a query", WHEN_KEYS);
  if (!when) return undefined;
  const query = when.text("query");
  const owner = when.oneOf(["aggregate_type", "projection"]);
  const ownerName = owner && readText(reporter, owner.node, `"${owner.key}"`);
  readObject(reporter, when.get("where"), '"where"');
  const selection = new Map<string, Node>();
  for (const key of ["where", "from", "to"] as const) {
    const node = when.get(key);
    if (node) selection.set(key, node);
  }
  const order = when.text("order");
  const limit = readWholeNumber(when.get("limit"), '"limit"', 1, reporter);

  const then = Members.read(reporter, thenNode, 'the "then" of a query', ["ids", "items", "count", "refused"]);
  if (!thenNode || (thenNode.kind === "object" && thenNode.members.size === 0)) {
    const hint = 'Give its "then" one of "ids", "items", "count" and "refused".';
    reporter.report(when.span, "missing_key", "nothing is expected of this query", hint);
  }
  const expected = { ids: then?.get("ids"), items: then?.get("items"), count: then?.get("count") };
  for (const id of readArray(reporter, expected.ids, '"ids"') ?? []) readText(reporter, id, 'each of "ids"');
  for (const item of readArray(reporter, expected.items, '"items"') ?? [])
    readObject(reporter, item, 'each of "items"');
  readWholeNumber(expected.count, '"count"', 0, reporter);
  for (const key of ["ids", "items", "count"] as const) then?.oneOf(["refused", key], false);

  if (query === undefined || !owner || ownerName === undefined) return undefined;
  const find = {
    query,
    owner: { kind: owner.key, name: ownerName },
    selection,
    order,
    limit,
    expected,
    span: when.span,
  };
  return { find, refused: then?.get("refused") };
}

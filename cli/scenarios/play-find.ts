/** Plays a step that calls a query. */
import { J17Error } from "../../compiler/entries/client.js";
import type { Node } from "../../compiler/entries/documents.js";
import type { Api } from "./api.js";
import { compareRefusal, compareValues, differing, type Finding, fieldsNamedIn } from "./compare.js";
import type { FreshIds } from "./ids.js";
import type { Find, Refusal } from "./scenario.js";
import { expectedValue, sentValue } from "./values.js";

interface Page {
  readonly items: readonly { readonly id: string; readonly data: Record<string, unknown> }[];
}

export async function playFind(
  api: Api,
  find: Find,
  refusal: Refusal | undefined,
  ids: FreshIds,
): Promise<Finding | undefined> {
  const { query, owner, order, limit, expected } = find;
  const title = `the query ${query} of ${owner.name}`;
  const path =
    owner.kind === "projection" ? ["_projections", owner.name, "queries", query] : ["_queries", owner.name, query];
  const selection = Object.fromEntries(
    Array.from(find.selection, ([name, node]) => [name, JSON.stringify(sentValue(node, ids))]),
  );
  const refused = (error: J17Error): Finding => [find.span, `${title} was refused with ${error.code}`, [error.message]];
  function differs(name: keyof Find["expected"], actualOf: (wanted: Node) => unknown): Finding | undefined {
    const wanted = expected[name];
    if (!wanted) return undefined;
    const actual = actualOf(wanted);
    const lines = compareValues(expectedValue(wanted, actual, ids), actual, name);
    return differing({ ...wanted.span, length: 1 }, `${title} gives something else`, lines);
  }

  const page = await api.query<Page>(path, { ...selection, order, limit });
  if (refusal) {
    if (!(page instanceof J17Error)) return [refusal.span, `${title} was answered, not refused with ${refusal.code}`];
    return differing(refusal.span, `${title} was refused for another reason`, compareRefusal(refusal, page, ids));
  }
  if (page instanceof J17Error) return refused(page);
  const finding =
    differs("ids", () => page.items.map(({ id }) => id)) ??
    differs("items", (wanted) =>
      page.items.map(({ data }, index) =>
        fieldsNamedIn(wanted.kind === "array" ? wanted.items[index] : undefined, data, ids),
      ),
    );
  if (finding || !expected.count) return finding;
  const counted = await api.query<{ count: number }>([...path, "count"], selection);
  return counted instanceof J17Error ? refused(counted) : differs("count", () => counted.count);
}

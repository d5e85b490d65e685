import type { Params, Result, Router } from "hono/router";
import { TrieRouter } from "hono/router/trie-router";
import { splitAt } from "./split.js";

/** What Hono keeps in a router: a handler, and its route. */
type Entry = readonly [handler: (...parameters: never[]) => unknown, route: unknown];

interface PlainRoute<Item> {
  readonly item: Item;
  readonly literals: readonly (readonly [index: number, text: string])[];
  readonly params: readonly (readonly [index: number, name: string])[];
}

const PLAIN_PATH = /^(\/(:\w+|[\w.-]*))+$/;

/**
 * A router that stops at the first matching route. Hono's fast router cannot handle parameters beside literal paths, as
 * in `/:type` and `/_feed`, and its general router collects every match. Middleware, patterns, and all routes added
 * after them still go to the general router.
 */
export class FirstMatchRouter<Item extends Entry> implements Router<Item> {
  readonly name = "FirstMatchRouter";
  readonly #general = new TrieRouter<Item>();
  /** By method, and then by the number of segments. */
  readonly #plain = new Map<string, PlainRoute<Item>[][]>();
  readonly #leftToGeneral = new Set<string>();

  add(method: string, path: string, item: Item): void {
    this.#general.add(method, path, item);
    const takesNext = item[0].length > 1;
    if (takesNext || method === "ALL" || !PLAIN_PATH.test(path)) this.#leftToGeneral.add(method);
    if (this.#leftToGeneral.has(method) || this.#leftToGeneral.has("ALL")) return;

    const segments = [...path.split("/").entries()];
    const byLength = this.#plain.get(method) ?? [];
    byLength[segments.length] = [
      ...(byLength[segments.length] ?? []),
      {
        item,
        literals: segments.filter(([index, text]) => index > 0 && !text.startsWith(":")),
        params: segments.filter(([, text]) => text.startsWith(":")).map(([index, text]) => [index, text.slice(1)]),
      },
    ];
    this.#plain.set(method, byLength);
  }

  match(method: string, path: string): Result<Item> {
    const segments = splitAt(path, "/");
    for (const route of this.#plain.get(method)?.[segments.length] ?? []) {
      const params = paramsOf(route, segments);
      if (params) return [[[route.item, params]]];
    }
    return this.#general.match(method, path);
  }
}

function paramsOf({ literals, params }: PlainRoute<unknown>, segments: readonly string[]): Params | undefined {
  for (const literal of literals) if (segments[literal[0]] !== literal[1]) return undefined;
  const found: Params = {};
  for (const param of params) {
    const value = segments[param[0]];
    if (!value) return undefined;
    found[param[1]] = value;
  }
  return found;
}

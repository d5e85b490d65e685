/** Reads nodes as the types that the spec format expects, and reports those that are something else. */
import type { Reporter } from "../diagnostics/reporter.js";
import { didYouMean, either, quote } from "../diagnostics/wording.js";
import type { Span } from "../ir.js";
import { type Node, type ObjectNode, textOf } from "../parse/document.js";

export function describeNode(node: Node): string {
  if (node.kind !== "scalar") return `an ${node.kind}`;
  return node.value === null ? "null" : `a ${typeof node.value}`;
}

export function wrongType(reporter: Reporter, node: Node, what: string, expected: string): undefined {
  const message = `${what} must be ${expected}, not ${describeNode(node)}`;
  return reporter.report(node.span, "wrong_type", message, `Make it ${expected}.`);
}

export function readObject(reporter: Reporter, node: Node | undefined, what: string): ObjectNode | undefined {
  return !node || node.kind === "object" ? node : wrongType(reporter, node, what, "an object");
}

export function readArray(reporter: Reporter, node: Node | undefined, what: string): readonly Node[] | undefined {
  if (!node) return undefined;
  return node.kind === "array" ? node.items : wrongType(reporter, node, what, "an array");
}

/** Generated code nests once for each operand, and an engine's parser has only so much stack. */
const MAX_OPERANDS = 256;

export function readOperands(reporter: Reporter, node: Node | undefined, what: string): readonly Node[] | undefined {
  const items = readArray(reporter, node, what);
  if (!node || !items || items.length <= MAX_OPERANDS) return items;
  const message = `${what} has ${items.length} elements, and the limit is ${MAX_OPERANDS}`;
  return reporter.report({ ...node.span, length: 1 }, "too_large", message);
}

export function readText(reporter: Reporter, node: Node | undefined, what: string): string | undefined {
  return node && (textOf(node) ?? wrongType(reporter, node, what, "a string"));
}

export function readFlag(reporter: Reporter, node: Node | undefined, what: string): boolean {
  if (node?.kind === "scalar" && typeof node.value === "boolean") return node.value;
  if (node) wrongType(reporter, node, what, "true or false");
  return false;
}

export function readChoice<const Choice extends string>(
  reporter: Reporter,
  node: Node | undefined,
  what: string,
  choices: readonly Choice[],
): Choice | undefined {
  const text = readText(reporter, node, what);
  if (!node || text === undefined || choices.includes(text as Choice)) return text as Choice | undefined;
  const expected = either(choices.map(quote));
  const hint = didYouMean(text, choices) ?? `Make it ${expected}.`;
  return reporter.report(node.span, "wrong_type", `${what} must be ${expected}, not ${quote(text)}`, hint);
}

export interface Name {
  readonly text: string;
  readonly span: Span;
}

export function readNames(reporter: Reporter, node: Node | undefined, what: string): Name[] {
  return (readArray(reporter, node, what) ?? []).flatMap((item) => {
    const text = readText(reporter, item, `each of ${what}`);
    return text === undefined ? [] : [{ text, span: item.span }];
  });
}

/** The members of an object whose keys the format fixes. */
export class Members<Key extends string> {
  readonly #reporter: Reporter;
  readonly #node: ObjectNode;
  readonly #what: string;
  /** Keys that a reported slip was meant to be. They are not reported again as missing. */
  readonly #misspelt = new Set<string>();

  private constructor(reporter: Reporter, node: ObjectNode, what: string, keys: readonly Key[]) {
    this.#reporter = reporter;
    this.#node = node;
    this.#what = what;
    const unused = keys.filter((key) => !node.members.has(key));
    for (const [key, { keySpan }] of node.members) {
      if (keys.includes(key as Key)) continue;
      const meant = unused.find((candidate) => didYouMean(key, [candidate]));
      if (meant) this.#misspelt.add(meant);
      const hint = didYouMean(key, unused) ?? `It takes ${either(keys.map(quote))}.`;
      reporter.report(keySpan, "unknown_key", `${what} has no key ${quote(key)}`, hint);
    }
  }

  static read<const Key extends string>(
    reporter: Reporter,
    node: Node | undefined,
    what: string,
    keys: readonly Key[],
  ): Members<Key> | undefined {
    const object = readObject(reporter, node, what);
    return object && new Members(reporter, object, what, keys);
  }

  /** Just the opening brace: marking a whole object points at nothing. */
  get span(): Span {
    return { ...this.#node.span, length: 1 };
  }

  get(key: Key): Node | undefined {
    return this.#node.members.get(key)?.node;
  }

  lacks(key: Key): boolean {
    return !this.get(key) && !this.#misspelt.has(key);
  }

  text(key: Key): string | undefined {
    return readText(this.#reporter, this.get(key), quote(key));
  }

  require(key: Key): Node | undefined {
    return this.oneOf([key])?.node;
  }

  /** The one of several alternatives that is given. */
  oneOf<Choice extends Key>(keys: readonly Choice[], required = true): { key: Choice; node: Node } | undefined {
    const [first, second] = keys.flatMap((key) => {
      const member = this.#node.members.get(key);
      return member ? [{ key, ...member }] : [];
    });
    if (first && second) {
      const message = `${this.#what} takes ${quote(first.key)} or ${quote(second.key)}, not both`;
      this.#reporter.report(second.keySpan, "conflicting_keys", message);
    }
    if (!first && required && keys.every((key) => this.lacks(key))) {
      const wanted = either(keys.map(quote));
      this.#reporter.report(this.span, "missing_key", `${this.#what} needs ${wanted}`, `Add ${wanted}.`);
    }
    return first;
  }
}

import type { Reporter } from "../diagnostics/reporter.js";
import { didYouMean, quote } from "../diagnostics/wording.js";
import type { Operation } from "../ir.js";
import { type Node, textOf } from "../parse/document.js";
import { operationForms } from "./operations.js";
import { lowerPredicate } from "./predicate.js";
import { Members, readObject, wrongType } from "./reader.js";
import { Scope } from "./scope.js";

const MAX_NESTING = 5;
const MAX_OPERATIONS = 100;

interface Position {
  readonly scope: Scope;
  readonly label: string;
  readonly nesting: number;
  readonly count: { operations: number };
}

export function lowerHandler(node: Node, reporter: Reporter): Operation[] {
  const count = { operations: 0 };
  const operations = lowerList(node, { scope: new Scope(reporter), label: "handler", nesting: 0, count });
  if (count.operations > MAX_OPERATIONS) {
    const message = `this handler has ${count.operations} operations, and the limit is ${MAX_OPERATIONS}`;
    reporter.report({ ...node.span, length: 1 }, "too_many_operations", message);
  }
  return operations;
}

/** One operation may stand without an array around it. */
function lowerList(node: Node | undefined, position: Position): Operation[] {
  if (!node) return [];
  const { reporter } = position.scope;
  if (node.kind === "scalar") return wrongType(reporter, node, position.label, "an array of operations") ?? [];
  if (position.nesting > MAX_NESTING) {
    const message = `operations are nested more than ${MAX_NESTING} levels deep`;
    return reporter.report({ ...node.span, length: 1 }, "too_deep", message, 'Join conditions with "and".') ?? [];
  }
  return (node.kind === "array" ? node.items : [node]).flatMap(
    (item, index) => lowerOperation(item, { ...position, label: `${position.label}[${index}]` }) ?? [],
  );
}

function lowerOperation(node: Node, position: Position): Operation | undefined {
  const { scope } = position;
  const { reporter } = scope;
  const object = readObject(reporter, node, "an operation");
  if (!object) return undefined;
  position.count.operations++;
  if (object.members.has("if") || object.members.has("then")) return lowerConditional(object, position);

  const [first, second] = object.members;
  if (!first) return reporter.report(object.span, "unknown_operation", "this operation is empty");
  const [name, { keySpan, node: body }] = first;
  if (name === "wasm")
    return reporter.report(
      keySpan,
      "unknown_operation",
      '"wasm" is a whole handler, and no operation',
      'Write "handler": {"wasm": …}, without an array.',
    );
  if (second) {
    const hint = "Put its settings inside it, and each further operation in an object of its own.";
    reporter.report(second[1].keySpan, "conflicting_keys", `${quote(name)} must be the only key of its object`, hint);
  }
  if (name === "conditional") return lowerConditional(body, position);

  const form = operationForms.get(name);
  if (!form) {
    const hint = didYouMean(name, [...operationForms.keys(), "if"]);
    // Its variable would be reported as unbound at each use.
    const variable = body.kind === "object" ? textOf(body.members.get("name")?.node) : undefined;
    if (variable !== undefined) scope.declare(variable.startsWith("$") ? variable : `$${variable}`);
    return reporter.report(keySpan, "unknown_operation", `${quote(name)} is no operation`, hint);
  }
  const label = `${position.label}.${name}`;
  const nested = (list: Node | undefined, inner: Scope): Operation[] =>
    lowerList(list, { ...position, scope: inner, label: `${label}.apply`, nesting: position.nesting + 1 });
  return form(body, { name, label, span: keySpan, scope, nested });
}

function lowerConditional(node: Node, position: Position): Operation | undefined {
  const members = Members.read(position.scope.reporter, node, "a conditional", ["if", "then", "else"]);
  if (!members) return undefined;
  const branch = (name: string, list: Node | undefined): Operation[] =>
    lowerList(list, { ...position, label: `${position.label}.${name}`, nesting: position.nesting + 1 });
  const condition = lowerPredicate(members.require("if"), position.scope);
  const branches = { then: branch("then", members.require("then")), else: branch("else", members.get("else")) };
  return condition && { kind: "if", condition, ...branches, label: `${position.label}.if`, span: members.span };
}

/** Reads the events of a scenario, and what it expects of them. */

import type { Reporter, Span } from "../../compiler/entries/documents.js";
import {
  didYouMean,
  either,
  Members,
  type Node,
  quote,
  readArray,
  readObject,
  readText,
  textOf,
  toJson,
  wrongType,
} from "../../compiler/entries/documents.js";
import { DURATION_FORM, parseDuration } from "../../runtime/contract/syntax.js";
import { namesIn } from "./ids.js";
import { readFind } from "./read-find.js";
import type {
  Action,
  Expected,
  ExpectedDelivery,
  ExpectedEvent,
  ExpectedState,
  Find,
  Read,
  Refusal,
  Step,
  Write,
} from "./scenario.js";
import { ANY_TYPES, argumentOf } from "./values.js";

export interface Context {
  readonly reporter: Reporter;
  readonly ids: ReadonlyMap<string, string>;
}

const opening = ({ span }: Node): Span => ({ ...span, length: 1 });

export function readAction(node: Node | undefined, context: Context): Exclude<Action, Read | Find> | undefined {
  if (node?.kind !== "object" || !node.members.has("advance")) return readWrite(node, context);
  const duration = Members.read(context.reporter, node, "a passing of time", ["advance"])?.get("advance");
  const advance = textOf(duration);
  if (advance !== undefined && parseDuration(advance) !== undefined) return { advance };
  return duration && context.reporter.report(duration.span, "invalid_duration", `"advance" must be ${DURATION_FORM}`);
}

function readKeyAndType(members: Members<"key" | "type">, context: Context): ExpectedEvent | undefined {
  const keyNode = members.require("key");
  const key = readText(context.reporter, keyNode, '"key"');
  if (keyNode && key !== undefined) checkKey(key, keyNode.span, context);
  const type = readText(context.reporter, members.require("type"), '"type"');
  return key === undefined || type === undefined ? undefined : { key, type };
}

function readWrite(node: Node | undefined, context: Context): Write | undefined {
  const { reporter } = context;
  const members = Members.read(reporter, node, "an event", ["key", "type", "data", "version", "metadata"]);
  if (!members) return undefined;
  const event = readKeyAndType(members, context);
  const metadata = readObject(reporter, members.get("metadata"), '"metadata"');
  const timestamp = metadata?.members.get("timestamp");
  if (timestamp)
    reporter.report(timestamp.keySpan, "unknown_key", 'a scenario cannot set "timestamp"', "The server sets it.");
  return (
    event && {
      ...event,
      data: members.get("data"),
      version: readVersion(members.get("version"), reporter),
      metadata,
      span: members.span,
    }
  );
}

function readVersion(node: Node | undefined, reporter: Reporter): number | undefined {
  if (!node) return undefined;
  if (node.kind === "scalar" && Number.isInteger(node.value) && Number(node.value) >= 1) return Number(node.value);
  return reporter.report(node.span, "wrong_type", '"version" must be a whole number from 1', "Leave it out for 1.");
}

function checkKey(key: string, span: Span, context: Context): void {
  const { reporter } = context;
  if (!/^[^:]+:./s.test(key)) {
    const hint = 'Write it like "order:{{order}}".';
    reporter.report(span, "wrong_type", `a key is "<aggregate type>:<id>", not ${quote(key)}`, hint);
  }
  checkIdsIn(key, span, context);
}

function checkIdsIn(text: string, span: Span, { reporter, ids }: Context): void {
  for (const name of namesIn(text).filter((each) => !ids.has(each))) {
    const hint = didYouMean(name, ids.keys()) ?? `Add "ids": {${quote(name)}: "uuid"} at the top of the file.`;
    reporter.report(span, "unbound_variable", `the id ${quote(name)} is not declared`, hint);
  }
}

export function readUser(node: Node | undefined, context: Context): Node | undefined {
  const { reporter } = context;
  // With a misspelt id the user would be a stranger, and a step that expects a refusal would pass.
  if (node) checkIdsIn(JSON.stringify(toJson(node)), node.span, context);
  if (!node || node.kind === "object" || (node.kind === "scalar" && node.value === null)) return node;
  return wrongType(reporter, node, '"as"', "an object of claims, or null for a user without a token");
}

/** A step that writes nothing, and says what its user sees of one aggregate. */
function readReading(whenNode: Node, thenNode: Node | undefined, context: Context): Step | undefined {
  const { reporter } = context;
  const keyNode = Members.read(reporter, whenNode, "a read", ["read"])?.get("read");
  const key = readText(reporter, keyNode, '"read"');
  if (keyNode && key !== undefined) checkKey(key, keyNode.span, context);
  if (!thenNode)
    reporter.report(opening(whenNode), "missing_key", 'a read needs a "then"', 'Add "then": {"state": …}.');
  const own = Members.read(reporter, thenNode, 'the "then" of a read', ["state", "fields"])?.oneOf(["state", "fields"]);
  if (key === undefined || !own) return undefined;
  const expected = { ...expectedState(key, own.node, own.key === "fields", reporter), isReadByUser: true };
  return { when: { read: key }, refusal: undefined, states: [expected] };
}

function readFinding(whenNode: Node, thenNode: Node | undefined, { reporter }: Context): Step | undefined {
  const read = readFind(whenNode, thenNode, reporter);
  if (!read) return undefined;
  const { find, refused } = read;
  if (find.expected.items) checkWildcards(find.expected.items, reporter);
  return { when: find, refusal: refused && readRefusal(refused, reporter), states: [] };
}

/** Without a `then`, all that is expected is that the event is accepted. */
export function readStep(whenNode: Node | undefined, thenNode: Node | undefined, context: Context): Step | undefined {
  const { reporter } = context;
  if (whenNode?.kind === "object" && whenNode.members.has("read")) return readReading(whenNode, thenNode, context);
  if (whenNode?.kind === "object" && whenNode.members.has("query")) return readFinding(whenNode, thenNode, context);
  const when = readAction(whenNode, context);
  const then = Members.read(reporter, thenNode, '"then"', [
    "state",
    "fields",
    "states",
    "refused",
    "implied",
    "deliveries",
  ]);
  if (thenNode?.kind === "object" && thenNode.members.size === 0) {
    reporter.report(thenNode.span, "missing_key", '"then" expects nothing', 'Add "state", "fields" or "refused".');
  }

  const states: ExpectedState[] = [];
  const own = then?.oneOf(["state", "fields"], false);
  const refused = then?.get("refused");
  if (when && "advance" in when) {
    for (const node of [own?.node, refused].filter((each) => !!each))
      reporter.report(
        opening(node),
        "conflicting_keys",
        '"advance" writes no event that this could be about',
        'Name the aggregate in "states".',
      );
  } else if (own) states.push(expectedState(when?.key ?? "", own.node, own.key === "fields", reporter));
  for (const [key, { keySpan, node }] of readObject(reporter, then?.get("states"), '"states"')?.members ?? []) {
    checkKey(key, keySpan, context);
    states.push(expectedState(key, node, false, reporter));
  }
  const refusal = refused && readRefusal(refused, reporter);
  const implied = readExpected(then?.get("implied"), '"implied"', readImplied, context);
  const deliveries = readExpected(then?.get("deliveries"), '"deliveries"', readDelivery, context);
  return when && { when, refusal, states, implied, deliveries };
}

function readExpected<Item>(
  node: Node | undefined,
  what: string,
  readItem: (item: Node, context: Context) => Item | undefined,
  context: Context,
): Expected<Item> | undefined {
  const items = readArray(context.reporter, node, what)?.flatMap((item) => readItem(item, context) ?? []);
  return node && items && { items, span: opening(node) };
}

function readImplied(node: Node, context: Context): ExpectedEvent | undefined {
  const members = Members.read(context.reporter, node, "an implied event", ["key", "type", "data"]);
  const event = members && readKeyAndType(members, context);
  const data = members?.get("data");
  if (data) checkWildcards(data, context.reporter);
  return event && { ...event, data };
}

function readDelivery(node: Node, context: Context): ExpectedDelivery | undefined {
  const members = Members.read(context.reporter, node, "a delivery", ["listener", "key", "type"]);
  const listener = readText(context.reporter, members?.require("listener"), '"listener"');
  const event = members && readKeyAndType(members, context);
  return event && listener !== undefined ? { ...event, listener } : undefined;
}

function expectedState(key: string, state: Node, isPartial: boolean, reporter: Reporter): ExpectedState {
  if (isPartial) readObject(reporter, state, '"fields"');
  else if (state.kind !== "object" && !(state.kind === "scalar" && state.value === null))
    wrongType(reporter, state, "a state", "an object or null");
  checkWildcards(state, reporter);
  return { key, state, isPartial, span: opening(state) };
}

function checkWildcards(node: Node, reporter: Reporter): void {
  if (node.kind === "scalar" || argumentOf(node, "$literal")) return;
  const type = argumentOf(node, "$any");
  if (type && !ANY_TYPES.includes(textOf(type) ?? "")) {
    reporter.report(
      type.span,
      "wrong_type",
      '"$any" takes the name of a type',
      `Write ${either(ANY_TYPES.map(quote))}.`,
    );
  }
  const children = node.kind === "array" ? node.items : Array.from(node.members.values(), (member) => member.node);
  for (const child of children) checkWildcards(child, reporter);
}

function readRefusal(node: Node, reporter: Reporter): Refusal | undefined {
  const bare = textOf(node);
  if (bare !== undefined) return { code: bare, path: undefined, message: undefined, span: node.span };
  if (node.kind !== "object") return wrongType(reporter, node, '"refused"', "an error's code or an object");
  const members = Members.read(reporter, node, '"refused"', ["code", "path", "message"]);
  const code = readText(reporter, members?.require("code"), '"code"');
  const path = members?.text("path");
  const message = members?.text("message");
  return code === undefined ? undefined : { code, path, message, span: opening(node) };
}

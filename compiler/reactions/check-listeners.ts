import { checkName } from "../check/names.js";
import { Members, readArray, readNames, readObject, wrongType } from "../check/reader.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import type { Listener, Setting } from "../ir/reactions.js";
import { type Member, type Node, textOf } from "../parse/document.js";
import { readReference } from "./check-emit.js";

export function lowerListeners(node: Node | undefined, reporter: Reporter): Listener[] {
  return [...(readObject(reporter, node, '"listeners"')?.members ?? [])].flatMap(
    ([name, member]) => lowerListener(name, member, reporter) ?? [],
  );
}

function lowerListener(name: string, { keySpan, node }: Member, reporter: Reporter): Listener | undefined {
  checkName({ text: name, span: keySpan }, "a listener's name", reporter);
  const members = Members.read(reporter, node, `the listener ${quote(name)}`, ["on", "url", "secret", "description"]);
  if (!members) return undefined;
  members.text("description");
  const on = (readArray(reporter, members.require("on"), '"on"') ?? []).flatMap((item) => {
    const match = Members.read(reporter, item, 'each of "on"', ["aggregate_type", "event_types"]);
    const aggregate = match && readReference(match, "aggregate_type");
    const types = match?.get("event_types");
    return aggregate ? [{ aggregate, events: types && readNames(reporter, types, '"event_types"') }] : [];
  });

  const url = readUrlSetting(members.require("url"), '"url"', "https://example.com/hook", reporter);
  const secret = readSetting(members.require("secret"), '"secret"', reporter);
  return url && secret ? { name, on, url, secret } : undefined;
}

export function readUrlSetting(
  node: Node | undefined,
  what: string,
  example: string,
  reporter: Reporter,
): Setting | undefined {
  const url = readSetting(node, what, reporter);
  if (node && typeof url === "string" && !(URL.canParse(url) && /^https?:$/.test(new URL(url).protocol)))
    reporter.report(
      node.span,
      "wrong_type",
      `${what} must be an http or https URL`,
      `Write it like ${quote(example)}.`,
    );
  return url;
}

export function readSetting(node: Node | undefined, what: string, reporter: Reporter): Setting | undefined {
  if (node?.kind !== "object")
    return node && (textOf(node) || wrongType(reporter, node, what, 'a string that is not empty, or {"env": "NAME"}'));
  const members = Members.read(reporter, node, what, ["env"]);
  const name = members && readReference(members, "env");
  return name && { env: checkName(name, "a variable's name", reporter) };
}

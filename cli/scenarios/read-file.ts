/** Reads a scenario file with the compiler's parser, so it accepts the same syntax as a spec and reports errors alike. */

import { formatDiagnostics } from "../../compiler/entries/basics.js";
import {
  type Diagnostic,
  decodeText,
  Members,
  type Node,
  parseDocument,
  quote,
  Reporter,
  readArray,
  readObject,
  readText,
} from "../../compiler/entries/documents.js";
import { readSpec } from "../spec-file.js";
import { SpecInputs } from "../spec-inputs.js";
import { isIdForm, isIdName, LEAST_RANDOM_DIGITS } from "./ids.js";
import { type Context, readAction, readStep, readUser } from "./read-step.js";
import type { Scenario, ScenarioFile, Step } from "./scenario.js";

/** A scenario file, or a spec, has errors. The message shows each with its source line. */
export class InvalidFile extends Error {
  override readonly name = "InvalidFile";
  readonly file: string;
  readonly diagnostics: readonly Diagnostic[];

  constructor(file: string, source: string | Uint8Array, diagnostics: readonly Diagnostic[]) {
    super(formatDiagnostics(diagnostics, file, source, new SpecInputs(file).readers.readFile));
    this.file = file;
    this.diagnostics = diagnostics;
  }
}

export async function readScenarioFile(path: string): Promise<ScenarioFile> {
  const { text, fault } = decodeText(await readSpec(path));
  const reporter = new Reporter(text);
  if (fault) reporter.report({ pointer: "", offset: fault.offset, length: 1 }, "invalid_encoding", fault.message);
  const document = fault ? undefined : parseDocument(text, reporter);
  const members = Members.read(reporter, document, "a scenario file", [
    "scenarios",
    "spec",
    "ids",
    "actor",
    "description",
  ]);
  const context = { reporter, ids: readIds(members?.get("ids"), reporter) };
  const spec = members?.text("spec");
  const actor = readObject(reporter, members?.get("actor"), '"actor"');
  const scenarios = readList(members?.require("scenarios"), '"scenarios"', reporter).flatMap(
    (node) => readScenario(node, context) ?? [],
  );
  if (reporter.errors > 0) throw new InvalidFile(path, text, reporter.diagnostics);
  return { path, text, spec, ids: context.ids, actor, scenarios };
}

/** An empty list would pass without having tested anything. */
function readList(node: Node | undefined, what: string, reporter: Reporter): readonly Node[] {
  const items = readArray(reporter, node, what);
  if (node && items?.length === 0) reporter.report(node.span, "wrong_type", `${what} is empty`, "Add one.");
  return items ?? [];
}

function readIds(node: Node | undefined, reporter: Reporter): Map<string, string> {
  const ids = new Map<string, string>();
  for (const [name, member] of readObject(reporter, node, '"ids"')?.members ?? []) {
    if (!isIdName(name))
      reporter.report(
        member.keySpan,
        "invalid_name",
        `${quote(name)} cannot name an id`,
        "Use A-Z, a-z, 0-9, _ and -.",
      );
    const form = readText(reporter, member.node, "the form of an id") ?? "uuid";
    if (!isIdForm(form)) {
      const hint = `Write "uuid", or text with at least ${LEAST_RANDOM_DIGITS} "#", each of which becomes a random digit.`;
      reporter.report(member.node.span, "wrong_type", `${quote(form)} is no form of an id`, hint);
    }
    ids.set(name, form);
  }
  return ids;
}

function readScenario(node: Node, context: Context): Scenario | undefined {
  const { reporter } = context;
  const members = Members.read(reporter, node, "a scenario", ["name", "given", "as", "when", "then", "steps"]);
  if (!members) return undefined;
  const name = readText(reporter, members.require("name"), '"name"') ?? "";
  const given = (readArray(reporter, members.get("given"), '"given"') ?? []).map((each) => readAction(each, context));
  const form = members.oneOf(["when", "steps"]);
  const usualUser = readUser(members.get("as"), context);
  const takenAs = (step: Step | undefined, user: Node | undefined): Step | undefined => step && { ...step, as: user };
  let steps: (Step | undefined)[] = [];
  if (form?.key === "when") steps = [takenAs(readStep(form.node, members.require("then"), context), usualUser)];
  else if (form) {
    members.oneOf(["steps", "then"]);
    steps = readList(form.node, '"steps"', reporter).map((each) => {
      const step = Members.read(reporter, each, "a step", ["as", "when", "then"]);
      const user = readUser(step?.get("as"), context) ?? usualUser;
      return takenAs(readStep(step?.require("when"), step?.get("then"), context), user);
    });
  }
  return { name, span: members.span, given: given.filter((each) => !!each), steps: steps.filter((each) => !!each) };
}

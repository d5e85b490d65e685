/** Plays one scenario against a server. */
import { randomUUID } from "node:crypto";
import type { Span } from "../../compiler/ir.js";
import { SourceText } from "../../compiler/parse/source-text.js";
import { J17Error } from "../../compiler/support/errors.js";
import { indented, printable } from "../terminal.js";
import { type Access, Api } from "./api.js";
import { compareRefusal, compareState } from "./compare.js";
import { FreshIds } from "./ids.js";
import type { Scenario, ScenarioFile, Step, Write } from "./scenario.js";
import { sentValue } from "./values.js";

/** The first thing that did not go as the scenario says. */
export interface Mismatch {
  readonly line: number;
  readonly column: number;
  readonly message: string;
}

type Finding = readonly [span: Span, headline: string, details?: readonly string[]];

export const describeMismatch = ({ path }: ScenarioFile, { line, column, message }: Mismatch): string =>
  `${path}:${line}:${column} ${message}`;

export async function play(file: ScenarioFile, scenario: Scenario, access: Access): Promise<Mismatch | undefined> {
  const api = new Api(access);
  const ids = new FreshIds(file.ids);
  const actor = file.actor ? sentValue(file.actor, ids) : { type: "user", id: randomUUID() };

  function send({ key, type, data, metadata }: Write): Promise<J17Error | undefined> {
    const own = metadata && (sentValue(metadata, ids) as object);
    return api.write(ids.fill(key), type, data ? sentValue(data, ids) : {}, { actor, ...own });
  }

  async function take({ when, refusal, states }: Step): Promise<Finding | undefined> {
    const answer = await send(when);
    if (answer && !refusal) return [when.span, `${when.type} was refused with ${answer.code}`, [answer.message]];
    if (refusal && !answer) return [refusal.span, `${when.type} was accepted, not refused with ${refusal.code}`];
    if (refusal && answer) {
      const lines = compareRefusal(refusal, answer, ids);
      if (lines.length > 0) return [refusal.span, `${when.type} was refused for another reason`, lines];
    }
    for (const expected of states) {
      const { key, span } = expected;
      const actual = await api.read(ids.fill(key));
      if (actual instanceof J17Error) return [span, `${key} cannot be read`, [actual.message]];
      const lines = compareState(expected, actual, ids);
      if (lines.length > 0) return [span, `the state of ${key} differs`, lines];
    }
    return undefined;
  }

  const history = scenario.given.map((when): Step => ({ when, refusal: undefined, states: [] }));
  for (const step of [...history, ...scenario.steps]) {
    const finding = await take(step);
    if (!finding) continue;
    const [span, headline, details = []] = finding;
    const message = [printable(headline), ...details.map((line) => indented(printable(line), 2))].join("\n");
    return { ...new SourceText(file.text).positionOf(span.offset), message: ids.unfill(message) };
  }
  return undefined;
}

/** Plays one scenario against a server. */
import { randomUUID } from "node:crypto";
import { J17Error } from "../../compiler/entries/client.js";
import type { Node } from "../../compiler/entries/documents.js";
import { SourceText } from "../../compiler/entries/documents.js";
import { indented, printable } from "../terminal.js";
import { type Access, Api } from "./api.js";
import type { Backstage } from "./backstage.js";
import { compareDeliveries, compareEvents, compareRefusal, compareState, differing, type Finding } from "./compare.js";
import { FreshIds } from "./ids.js";
import { playFind } from "./play-find.js";
import type { Refusal, Scenario, ScenarioFile, Step, Write } from "./scenario.js";
import { sentValue } from "./values.js";

/** The first expectation of a scenario that failed. */
export interface Mismatch {
  readonly line: number;
  readonly column: number;
  readonly message: string;
  /** The scenario is not at fault: it writes an internal event, on a server where it has only a key. */
  readonly needsAdmin: boolean;
}

export const describeMismatch = (
  { path }: ScenarioFile,
  { line, column, message }: Omit<Mismatch, "needsAdmin">,
): string => `${path}:${line}:${column} ${message}`;

export async function play(file: ScenarioFile, scenario: Scenario, access: Access): Promise<Mismatch | undefined> {
  const api = new Api(access);
  const { backstage } = access;
  const ids = new FreshIds(file.ids);
  const actor = file.actor ? sentValue(file.actor, ids) : { type: "user", id: randomUUID() };
  let cursor = "0";
  let needsAdmin = false;

  /** The same claims are the same user throughout a scenario, also where they leave `sub` to be made up. */
  const users = new Map<string, Api>();
  async function apiAs(user: Node | undefined): Promise<Api> {
    if (!user) return api;
    if (!access.asUser) throw new Error("This server makes no tokens");
    const claims = sentValue(user, ids) as object | null;
    const known = users.get(JSON.stringify(claims)) ?? new Api(await access.asUser(claims));
    users.set(JSON.stringify(claims), known);
    return known;
  }

  /** An end user's actor comes from their token. */
  function send(
    through: Api,
    { key, type, data, version, metadata }: Write,
    user?: Node,
  ): Promise<J17Error | undefined> {
    const own = metadata && (sentValue(metadata, ids) as object);
    return through.write(ids.fill(key), type, {
      data: data ? sentValue(data, ids) : {},
      version,
      metadata: { ...(!user && { actor }), ...own },
    });
  }

  async function write(
    when: Write,
    refusal: Refusal | undefined,
    user: Node | undefined,
  ): Promise<Finding | undefined> {
    let answer = await send(await apiAs(user), when, user);
    // A scenario stands in for the reaction that writes an internal event, unless it is about this very refusal.
    if (!user && answer?.code === "internal_event" && refusal?.code !== "internal_event") {
      if (access.asAdmin) answer = await send(new Api(await access.asAdmin()), when);
      else needsAdmin = true;
    }
    const why = (answer?.message.startsWith("No access rule") && access.lastRefusal?.()) || answer?.message || "";
    if (answer && !refusal) return [when.span, `${when.type} was refused with ${answer.code}`, [why]];
    if (refusal && !answer) return [refusal.span, `${when.type} was accepted, not refused with ${refusal.code}`];
    const lines = refusal && answer ? compareRefusal(refusal, answer, ids) : [];
    return refusal && differing(refusal.span, `${when.type} was refused for another reason`, lines);
  }

  /** Waits for a step's reactions to finish, so that the next step does not race with them. */
  async function follow({ implied, deliveries }: Step, backstage: Backstage): Promise<Finding | undefined> {
    const start = cursor;
    cursor = await backstage.settle();
    if (!implied && !deliveries) return undefined;
    const events = await backstage.eventsAfter(start);
    const byServer = events.filter(({ metadata }) => metadata.implied_by ?? metadata.saga);
    const finding =
      implied && differing(implied.span, "the implied events differ", compareEvents(implied.items, byServer, ids));
    if (finding || !deliveries) return finding;
    const queued = (await backstage.deliveries()).filter((delivery) =>
      events.some(({ key, stream_id }) => key === delivery.key && stream_id === delivery.stream_id),
    );
    return differing(deliveries.span, "the deliveries differ", compareDeliveries(deliveries.items, queued, ids));
  }

  async function take(step: Step): Promise<Finding | undefined> {
    const { when, refusal, states } = step;
    if ("query" in when) return playFind(await apiAs(step.as), when, refusal, ids);
    if ("advance" in when) await backstage?.advance(when.advance);
    const finding =
      ("key" in when && (await write(when, refusal, step.as))) || (backstage && (await follow(step, backstage)));
    if (finding) return finding;
    for (const expected of states) {
      const { key, span } = expected;
      const actual = await (await apiAs(expected.isReadByUser ? step.as : undefined)).read(ids.fill(key));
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
    return { ...new SourceText(file.text).positionOf(span.offset), message: ids.unfill(message), needsAdmin };
  }
  return undefined;
}

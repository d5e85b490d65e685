/** Implications, sagas and listeners, as the plain functions and data of the runtime's module. */

import { createHash } from "node:crypto";
import { stepCode as customCode } from "../custom/emit.js";
import { arrayCode, block, type Code, js, lines, literal, namesRead, objectCode } from "../emit/code.js";
import { emitPredicate } from "../emit/reducer/predicate.js";
import { elementIn } from "../emit/reducer/selector.js";
import { checked, emptyTerm, type Frame, nameOf, orElse, withVariable } from "../emit/reducer/term.js";
import { emitValue } from "../emit/reducer/value.js";
import type { FunctionParts } from "../emit/source-file.js";
import { bind } from "../infer/resolve.js";
import { anyObject, anything, ofObject } from "../infer/shape.js";
import type { Address, Emit, Implication, Listener, Reaction, Saga, SagaStep, Setting } from "../ir/reactions.js";
import type { EventType, Predicate, Spec, Value } from "../ir.js";
import { AFTER } from "../lifecycle.js";
import { isOptional } from "../traverse.js";
import { newestVersionOf } from "../versions.js";
import { edgesOf, graphOf } from "./graph.js";
import { unknownSagaFacts } from "./saga-facts.js";

/** Emitted data goes into another aggregate, at any depth. So the parts that this one changes in place are copied. */
const leaving = (value: Value, frame: Frame): Code =>
  emitValue(value, frame, { destination: { spine: undefined, depth: Infinity } }).code;

const addressMembers = ({ aggregate, event, id }: Address, frame: Frame): Code[] => [
  js`aggregate_type: ${aggregate.text}`,
  js`id: ${emitValue(id, frame).code}`,
  js`event_type: ${event.text}`,
];

/** If `data` is missing, as an optional path may be, the data is `{}`, as it is when `data` is left out. */
function emitMembers(emit: Emit, frame: Frame, spec: Spec): Code[] {
  const version = newestVersionOf(spec, emit);
  return [
    ...addressMembers(emit, frame),
    js`data: ${leaving(emit.data, frame)}${isOptional(emit.data) ? js` ?? {}` : js``}`,
    ...(version > 1 ? [js`version: ${version}`] : []),
  ];
}

function when(condition: Predicate | undefined, frame: Frame, statements: Code[]): Code[] {
  return condition ? [js`if (${emitPredicate(condition, frame)}) ${block(statements)}`] : statements;
}

function implicationStatements(
  { label, condition, each, emit, schedule }: Implication,
  outer: Frame,
  spec: Spec,
): Code[] {
  const frame = { ...outer, label };
  function push(at: Frame): Code {
    const cancelOn = schedule?.cancelOn.map((address) => objectCode(addressMembers(address, at)));
    const timing = schedule ? [js`delayMs: ${schedule.delayMs}`, js`cancelOn: ${arrayCode(cancelOn ?? [])}`] : [];
    return js`implied.push(${objectCode([...emitMembers(emit, at, spec), ...timing])});`;
  }
  if (!each) return when(condition, frame, [push(frame)]);
  const source = emitValue(each.array, frame, { lenient: true, destination: { spine: undefined, depth: 0 } });
  const array = checked(orElse(source, emptyTerm("array")), "array", nameOf(each.array), frame);
  const element = elementIn(array, each.item, frame);
  if (!element) return [];
  return when(condition, frame, [
    js`for (const ${element.item.code} of ${array.code}) ${block(when(each.condition, element.frame, [push(element.frame)]))}`,
  ]);
}

/** For a step of a pipeline, `context` is the variable that holds the pipeline's `$context`. */
function reactionStatements(reaction: Reaction, outer: Frame, spec: Spec, context = js`{}`): Code[] {
  if ("emit" in reaction) return implicationStatements(reaction, outer, spec);
  const frame = { ...outer, label: reaction.label };
  if ("step" in reaction) {
    const given = js`${customCode(reaction.step)}, state, event, ${context}`;
    return when(reaction.condition, frame, [
      reaction.mode === "transform"
        ? js`${context} = { ...${context}, ...steps.transform(${given}) };`
        : js`implied = implied.concat(steps.emit(${given}));`,
    ]);
  }
  const code = frame.body.locals.claim("context");
  const type = ofObject(anyObject);
  const inner = withVariable(frame, reaction.context, { code, type }, bind(frame.facts, reaction.context, type));
  const statements = reaction.steps.flatMap((step) => reactionStatements(step, inner, spec, code));
  return when(reaction.condition, frame, [js`let ${code} = {};`, ...statements]);
}

export function impliesFunction(name: Code, { reactions }: EventType, start: Frame, spec: Spec): FunctionParts {
  start.body.locals.claim("implied");
  start.body.locals.claim("steps");
  const after = { code: start.body.locals.claim("after"), type: ofObject(anyObject) };
  const frame = withVariable(start, AFTER, after, bind(start.facts, AFTER, after.type));
  return {
    name,
    parameters: { state: js`unknown`, event: js`unknown`, steps: js`unknown`, after: js`unknown` },
    returns: js`unknown`,
    body: [
      js`let implied = [];`,
      ...reactions.flatMap((reaction) => reactionStatements(reaction, frame, spec)),
      js`return implied;`,
    ],
  };
}

/** A function that gives the saga. `start` is a frame of its trigger event. */
export function sagaFunction(name: Code, saga: Saga, start: Frame, spec: Spec): FunctionParts {
  const facts = unknownSagaFacts(saga, { ...start.facts, state: ofObject(anyObject) });
  const base = Object.entries(saga.variables).reduce<Frame>(
    (frame, [variable, binding]) =>
      withVariable(frame, binding, { code: frame.body.locals.claim(variable), type: anything }, facts),
    { ...start, owned: undefined },
  );
  const bodies: Code[] = [];
  const member = (key: Code, label: string, make: (frame: Frame) => Code): Code => {
    const body = make({ ...base, label });
    bodies.push(body);
    return js`${key}: ({ state, event, prev, context, error }) => (${body})`;
  };
  const emitMember = (key: Code, label: string, emit: Emit | undefined): Code[] =>
    emit ? [member(key, label, (frame) => objectCode(emitMembers(emit, frame, spec)))] : [];

  function stepCode({ name: step, condition, emit, compensate, await: wait }: SagaStep): Code {
    const id = wait?.id;
    const waiting = wait && [
      js`aggregate_type: ${wait.aggregate.text}`,
      js`event_types: ${arrayCode([...new Set([...wait.events, ...wait.failOn].map(({ text }) => text))].map(literal))}`,
      js`fail_on: ${arrayCode(wait.failOn.map(({ text }) => literal(text)))}`,
      js`timeoutMs: ${wait.timeoutMs}`,
      ...(id ? [member(js`id`, `${step}.await`, (frame) => emitValue(id, frame).code)] : []),
    ];
    return objectCode([
      js`name: ${step}`,
      ...(condition ? [member(js`condition`, step, (frame) => emitPredicate(condition, frame))] : []),
      ...emitMember(js`emit`, `${step}.emit`, emit),
      ...(waiting ? [js`await: ${objectCode(waiting)}`] : []),
      ...emitMember(js`compensate`, `${step}.compensate`, compensate),
    ]);
  }

  const members = [
    js`trigger: { aggregate_type: ${saga.trigger.aggregate.text}, event_type: ${saga.trigger.event.text} }`,
    js`steps: ${arrayCode(saga.steps.map(stepCode))}`,
    ...emitMember(js`onComplete`, "on_complete", saga.onComplete),
    ...emitMember(js`onFailed`, "on_failed", saga.onFailed),
  ];
  // The same templates mean something else once an event that they read has a new version.
  const awaited = saga.steps.flatMap(({ await: wait }) =>
    wait ? [...wait.events, ...wait.failOn].map((event) => ({ aggregate: wait.aggregate, event })) : [],
  );
  const versionsRead = [saga.trigger, ...awaited].map((read) => newestVersionOf(spec, read));
  const version = createHash("sha256")
    .update(`${saga.name}\n${lines(members).text}`)
    .update(versionsRead.some((each) => each > 1) ? versionsRead.join() : "")
    .digest("hex")
    .slice(0, 32);
  const about = [js`version: ${version}`, js`readsState: ${namesRead(lines(bodies)).has("state")}`];
  return { name, parameters: {}, returns: js`unknown`, body: [js`return ${objectCode([...about, ...members])};`] };
}

export const settingCode = (setting: Setting): Code =>
  typeof setting === "string" ? literal(setting) : js`{ env: ${setting.env} }`;

export function listenerCode({ on, url, secret }: Listener): Code {
  const matches = on.map(({ aggregate, events }) =>
    objectCode([
      js`aggregate_type: ${aggregate.text}`,
      ...(events ? [js`event_types: ${arrayCode(events.map(({ text }) => literal(text)))}`] : []),
    ]),
  );
  return objectCode([js`on: ${arrayCode(matches)}`, js`url: ${settingCode(url)}`, js`secret: ${settingCode(secret)}`]);
}

export function cancellersCode(spec: Spec): Code {
  const edges = edgesOf(spec);
  if (!edges.some(({ kind }) => kind === "schedules")) return js`undefined`;
  return arrayCode([...new Set(edges.filter(({ kind }) => kind === "cancels").map(({ from }) => from))].map(literal));
}

export const graphCode = (spec: Spec): Code =>
  arrayCode(
    graphOf(spec).map(({ from, to, kind, label }) => js`{ from: ${from}, to: ${to}, kind: ${kind}, label: ${label} }`),
  );

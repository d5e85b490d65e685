/** The sources of `module.mjs`: what the runtime loads. */

import { createHash } from "node:crypto";
import { LIFECYCLE_MODULE_FORMAT, MODULE_FORMAT } from "../../runtime/contract/module.js";
import { accessImports, accessMembers } from "../access/emit-module.js";
import type { Program, TypedAggregate } from "../analyse.js";
import { customMembers, wasmHandlerMembers } from "../custom/emit.js";
import { geoImports, geoMembers, withLocationCheck } from "../geo/emit-module.js";
import { ofObject } from "../infer/shape.js";
import { inferState } from "../infer/state.js";
import type { EventType, Pattern } from "../ir.js";
import { usesLifecycle } from "../lifecycle.js";
import { projectionMembers } from "../projections/emit-module.js";
import { queryMembers } from "../queries/emit-module.js";
import { cancellersCode, graphCode, impliesFunction, listenerCode, sagaFunction } from "../reactions/emit.js";
import { type Plan, planPattern } from "../regex/plan.js";
import { usesVersions, writableVersionsOf } from "../versions.js";
import { arrayCode, block, type Code, js, lines, literal, objectCode } from "./code.js";
import { fieldsCode } from "./fields.js";
import { lifecycleOfAggregate, lifecycleOfEvent } from "./module-lifecycle.js";
import type { Names } from "./names.js";
import { plainKeysCheck } from "./reducer/plain-keys.js";
import { emitPredicate } from "./reducer/predicate.js";
import { assignFunctions, frameMaker, inPlaceFunctions, type ReducerInput, supportImports } from "./reducers.js";
import { type FunctionParts, functionOf, printFile } from "./source-file.js";
import { supportSource } from "./support-files.js";
import { upcastFunctions } from "./upcasts.js";
import { nativeRegExp, patternsSource } from "./validators.js";

/** The size of request, in bytes, from which each engine needs a time limit. Even a linear one is slow on a long text. */
const timeLimitAbove = { native: Infinity, linear: 16 * 1024, timed: 0 } satisfies Record<Plan["engine"], number>;

export function moduleSources(program: Program, names: Names): Map<string, string> {
  const { spec, aggregates } = program;
  const plans = new Map<string, Plan>();
  function planOf(pattern: Pattern): Plan {
    const plan = plans.get(pattern.source) ?? planPattern(pattern);
    plans.set(pattern.source, plan);
    return plan;
  }
  function matcherOf(pattern: Pattern): Code {
    const plan = planOf(pattern);
    return plan.engine === "linear" ? js`RE2JS.compile(${plan.source})` : nativeRegExp(pattern);
  }
  function timeLimitOf({ schema }: Pick<EventType, "schema">): Code {
    const limit = Math.min(...schema.patterns.map((pattern) => timeLimitAbove[planOf(pattern).engine]));
    return limit === Infinity ? js`Infinity` : literal(limit);
  }
  /** An id matches as a whole, whether or not its pattern says so. */
  function idMatcher(pattern: Pattern | undefined): Code {
    if (!pattern) return js`undefined`;
    const whole = { ...pattern, source: `^(?:${pattern.source})$` };
    return js`matcher(${pattern.source}, ${matcherOf(whole)}, ${planOf(whole).engine === "timed"})`;
  }

  const functions: FunctionParts[] = [];
  const plainKeys = new Set<string>();
  const parts = { spec, names, functions, plainKeys, versions: new Map<string, string>() };
  function aggregateEntry({ aggregate, declared }: TypedAggregate): Code {
    const stored = inferState(spec, aggregate, "stored");
    const input = { aggregate, names: names.of(aggregate), facts: stored, types: stored, plainKeys };
    const reducers = inPlaceFunctions(input);
    const frameOf = frameMaker(input);
    const upcasts = upcastFunctions(input, frameOf);
    const upcastCode = upcasts.flatMap(({ body }) => body);
    const own = [...upcasts, ...reducers];
    const earlierEntry = (earlier: EventType, event: EventType): Code =>
      objectCode([
        js`timeLimitAbove: ${timeLimitOf(earlier)}`,
        js`validate: validators.validate${input.names.event(earlier)}`,
        js`isWritable: ${writableVersionsOf(event).includes(earlier)}`,
      ]);
    const events = aggregate.events
      .filter(({ reserved }) => !reserved)
      .map((event) => {
        const guard = event.guards.length > 0 ? guardFunction(event, input, frameOf) : undefined;
        const implies =
          event.reactions.length > 0
            ? impliesFunction(js`imply${input.names.event(event)}`, event, frameOf(event), spec)
            : undefined;
        own.push(...[guard ?? [], implies ?? []].flat());
        return js`[${event.name}, ${objectCode([
          js`allowSkipOcc: ${event.allowSkipOcc}`,
          js`timeLimitAbove: ${timeLimitOf(event)}`,
          js`validate: ${withLocationCheck(js`validators.validate${input.names.event(event)}`, aggregate, event, parts)}`,
          ...lifecycleOfEvent(event),
          ...(event.version > 1
            ? [js`earlier: ${arrayCode(event.earlier.map((each) => earlierEntry(each, event)))}`]
            : []),
          ...(event.retired ? [js`retired: true`] : []),
          ...(guard ? [js`guard: ${guard.name}`] : []),
          ...(implies ? [js`implies: ${implies.name}`] : []),
        ])}]`;
      });
    for (const [index, saga] of spec.sagas.entries()) {
      const { aggregate: type, event: name } = saga.trigger;
      const trigger = type.text === aggregate.name && aggregate.events.find((event) => event.name === name.text);
      if (trigger) own.push(sagaFunction(js`saga${index}`, saga, frameOf(trigger), spec));
    }
    functions.push(...own, ...assignFunctions(input.names, declared, own));
    const wasmHandlers = wasmHandlerMembers(aggregate);
    const version = versionOf([...upcastCode, ...reducers.flatMap(({ body }) => body), ...wasmHandlers]);
    parts.versions.set(aggregate.name, version);
    const renamed = aggregate.events.flatMap(({ name, renamedFrom }) =>
      renamedFrom.map(({ text }) => js`[${text}, ${name}]`),
    );
    return js`[${aggregate.name}, ${objectCode([
      js`idPattern: ${idMatcher(aggregate.idPattern)}`,
      js`snapshots: ${aggregate.snapshots}`,
      ...(aggregate.erasedWith.length > 0 ? [js`erasedWith: ${arrayCode(aggregate.erasedWith.map(literal))}`] : []),
      js`version: ${version}`,
      js`evolve: evolve${input.names.stem}`,
      js`events: new Map(${arrayCode(events)})`,
      ...lifecycleOfAggregate(aggregate, input.names.stem, functions),
      ...queryMembers(aggregate.queries, ofObject(declared.state), input.names.stem, functions),
      ...(upcasts.length > 0 ? [js`upcast: upcast${input.names.stem}`] : []),
      ...(renamed.length > 0 ? [js`renamed: new Map(${arrayCode(renamed)})`] : []),
      ...wasmHandlers,
      ...geoMembers(aggregate, upcastCode, parts),
    ])}]`;
  }

  const module = objectCode([
    js`format: ${usesLifecycle(spec) || usesVersions(spec) ? LIFECYCLE_MODULE_FORMAT : MODULE_FORMAT}`,
    js`spec: ${JSON.stringify(spec.source)}`,
    js`agentTypes: ${arrayCode(spec.agentTypes.map(literal))}`,
    js`targetTypes: ${arrayCode(spec.targetTypes.map(literal))}`,
    js`singletons: ${arrayCode(spec.singletons.map(literal))}`,
    js`actorIdPattern: ${idMatcher(spec.actorIdPattern)}`,
    js`aggregates: new Map(${arrayCode(aggregates.map(aggregateEntry))})`,
    ...projectionMembers(program.projections, parts),
    ...accessMembers(parts, (schema) => timeLimitOf({ schema })),
    ...customMembers(program),
    js`graph: ${graphCode(spec)}`,
    js`fields: ${fieldsCode(program)}`,
    js`cancellers: ${cancellersCode(spec)}`,
    js`sagas: new Map(${arrayCode(spec.sagas.map(({ name }, index) => js`[${name}, saga${index}()]`))})`,
    js`listeners: new Map(${arrayCode(spec.listeners.map((listener) => js`[${listener.name}, ${listenerCode(listener)}]`))})`,
  ]);
  const patterns = patternsSource(spec, matcherOf);
  const engine = [...plans.values()].some((plan) => plan.engine === "linear") ? 'import { RE2JS } from "re2js";' : "";
  const entry = printFile([
    ...supportImports(functions),
    ...geoImports(spec),
    ...accessImports(spec),
    'import * as validators from "./validators.js";',
    engine,
    "const matcher = (source, pattern, needsTimeLimit) => ({ source, needsTimeLimit, test: (text) => pattern.test(text) });",
    plainKeysCheck(plainKeys).text,
    ...functions.map(functionOf),
    js`export default ${module};`.text,
  ]);
  return new Map([
    ["module.ts", entry],
    ["patterns.ts", `${engine}\n${patterns}`],
  ]);
}

function guardFunction(
  event: EventType,
  { names }: ReducerInput,
  frameOf: ReturnType<typeof frameMaker>,
): FunctionParts {
  const frame = frameOf(event);
  return {
    name: js`guard${names.event(event)}`,
    parameters: { state: js`unknown`, event: js`unknown` },
    returns: js`unknown`,
    body: event.guards.map(
      ({ require, code, message }) =>
        js`if (${emitPredicate(require, frame, true)}) ${block([js`return { code: ${code}, message: ${message} };`])}`,
    ),
  };
}

/** The runtime's reducers do not depend on the schemas, so this changes only when a handler or the compiler does. */
function versionOf(reducers: readonly Code[]): string {
  return createHash("sha256")
    .update(lines(reducers).text)
    .update(["values", "checks", "functions", "keyed-arrays", "array-index"].map(supportSource).join(""))
    .digest("hex")
    .slice(0, 32);
}

/**
 * Compares two specs, for what the new one means to events that were stored under the old one. The server runs this on
 * every deploy without loading the rest of the compiler, so it works on plain JSON.
 */

import { type Change, change, type Severity } from "./change.js";
import { diffEvents, withPresentNames } from "./events.js";
import { isRespelt, mayMatchRespelt } from "./ids.js";
import { bareSpec, memberOf, textsOf } from "./json.js";
import { diffLifecycle } from "./lifecycle.js";
import { diffRest, into, keysOf, type Pair } from "./pair.js";
import { idsInProjections } from "./projections.js";
import { diffProjections, diffQueries } from "./queries.js";
import { idsInReactions } from "./reactions.js";
import { retirementOfType } from "./remedies.js";
import { SharedDefinitions } from "./schema-tree.js";
import { diffTickVersions } from "./tick-version.js";
import { touching } from "./touches.js";

export type { Change } from "./change.js";

const ORDER: readonly Severity[] = ["breaking", "warning", "compatible"];

/** Takes the JSON of two specs, bare or as deploy bodies. The most severe changes come first. */
export function diffSpecs(oldSpec: unknown, newSpec: unknown): Change[] {
  const old = bareSpec(oldSpec);
  const now = bareSpec(newSpec);
  const shared = { old: new SharedDefinitions(old), now: new SharedDefinitions(now) };
  const definitions = { old: memberOf(old, "$defs"), now: memberOf(now, "$defs") };
  const spec = { old, now, pointer: "", shared, definitions };
  const types = into(spec, "aggregate_types");
  const compared = ["aggregate_types", "singletons", "agent_types", "target_types", "actor_id_pattern", "modules"];
  return [
    ...keysOf(types).flatMap((name) => diffAggregate(into(types, name), name)),
    ...diffSingletons(singletonsOf(spec)),
    ...diffParties(into(spec, "agent_types"), "agent type"),
    ...diffParties(into(spec, "target_types"), "target type"),
    ...diffTickVersions(spec.old, spec.now),
    ...diffActorIds(into(spec, "actor_id_pattern")),
    ...diffProjectionAccess(into(spec, "projections")),
    ...diffRest(into(spec, "modules"), "modules", []),
    ...diffProjections(spec),
    ...diffRest(spec, "the spec", [...compared, "projections", "tick", "$defs", "$schema"]),
  ].sort((a, b) => ORDER.indexOf(a.severity) - ORDER.indexOf(b.severity));
}

function diffAggregate(aggregate: Pair, name: string): Change[] {
  const { old, now, pointer } = aggregate;
  if (old === undefined) return [change("added", pointer, `the aggregate type ${name} is new`)];
  const streams = { kind: "streams", aggregate_type: name } as const;
  if (now === undefined) {
    const message = `the aggregate type ${name} is gone, so its streams cannot be read`;
    const remedy = retirementOfType(name, old, "/aggregate_types", aggregate.definitions);
    return [{ ...change("aggregate_type_removed", pointer, message), remedy, touches: streams }];
  }
  return [
    ...diffIdPattern(into(aggregate, "id_pattern"), name).map((found) => touching(found, streams)),
    ...diffEvents(into(aggregate, "events"), name),
    ...diffLifecycle(withPresentNames(aggregate), now, pointer, name),
    ...diffQueries(aggregate, name),
    ...diffRest(aggregate, name, ["events", "id_pattern", "description", "unique", "queries"]),
  ];
}

/** Any other change to a projection is reported once, for all of them together. */
function diffProjectionAccess(projections: Pair): Change[] {
  return keysOf(projections)
    .flatMap((name) => diffRest(into(projections, name), name, []))
    .filter(({ code }) => code === "access_changed");
}

function diffIdPattern({ old, now, pointer }: Pair, name: string): Change[] {
  if (old === now) return [];
  if (old !== undefined) {
    const how = now === undefined ? "is gone" : `changed from ${old} to ${now}`;
    return [change("id_pattern_changed", pointer, `the id_pattern of ${name} ${how}, which may strand stored streams`)];
  }
  if (!mayMatchRespelt(String(now))) return [change("added", pointer, `${name} now has an id_pattern`)];
  const message = `the new id_pattern of ${name} may match a UUID or a humane code that is stored under another spelling`;
  return [change("ids_split", pointer, message)];
}

/** The names that only one of two lists has. */
function unmatched({ old, now }: Pair): { gone: string[]; added: string[] } {
  const before = new Set(textsOf(old));
  const after = new Set(textsOf(now));
  return {
    gone: [...before].filter((name) => !after.has(name)),
    added: [...after].filter((name) => !before.has(name)),
  };
}

function singletonsOf(spec: Pair): Pair {
  const { old, now, ...place } = into(spec, "singletons");
  return {
    ...place,
    old: [...textsOf(old), ...idsInProjections(spec.old), ...idsInReactions(spec.old)],
    now: [...textsOf(now), ...idsInProjections(spec.now), ...idsInReactions(spec.now)],
  };
}

function diffSingletons(singletons: Pair): Change[] {
  const { pointer } = singletons;
  const { gone, added } = unmatched(singletons);
  return [
    ...gone
      .filter((name) => name !== "global")
      .map((name) =>
        touching(change("singleton_removed", pointer, `the singleton ${name} is gone, which strands its streams`), {
          kind: "streams",
          id: name,
        }),
      ),
    ...added.map((name) =>
      isRespelt(name)
        ? touching(
            change(
              "ids_split",
              pointer,
              `the new singleton ${name} was a valid id before, stored under another spelling`,
            ),
            { kind: "streams", id: name },
          )
        : change("added", pointer, `the singleton ${name} is new`),
    ),
  ];
}

function diffParties(types: Pair, noun: string): Change[] {
  const { gone, added } = unmatched(types);
  return [
    ...gone.map((name) => change("writers_narrowed", types.pointer, `writes with the ${noun} ${name} are now refused`)),
    ...added.map((name) => change("added", types.pointer, `the ${noun} ${name} is new`)),
  ];
}

function diffActorIds({ old, now, pointer }: Pair): Change[] {
  if (old === now) return [];
  if (old === undefined) return [change("added", pointer, "the spec now has an actor_id_pattern")];
  return [change("writers_narrowed", pointer, `actor ids that matched ${old} may now be refused`)];
}

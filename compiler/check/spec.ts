import { lowerAccess } from "../access/check.js";
import { lowerAuth } from "../access/check-auth.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { didYouMean, quote } from "../diagnostics/wording.js";
import { lowerGeoTypes } from "../geo/check.js";
import type { Spec } from "../ir.js";
import { type Node, toJson } from "../parse/document.js";
import { lowerProjections, sourceIds } from "../projections/check.js";
import { lowerListeners } from "../reactions/check-listeners.js";
import { lowerSagas } from "../reactions/check-sagas.js";
import { literalIds } from "../reactions/ids.js";
import { SchemaLibrary } from "../schema/library.js";
import { lowerAggregate } from "./aggregate.js";
import { checkName } from "./names.js";
import { readIdPattern } from "./pattern.js";
import { Members, readNames, readObject } from "./reader.js";
import { type Origin, withTickVersion } from "./tick-version.js";

const DEFAULT_AGENT_TYPES = ["user", "admin", "system"];

export function lowerSpec(document: Node, reporter: Reporter, origin: Origin = "new"): Spec | undefined {
  const node = withTickVersion(unwrapDeployBody(document, reporter), origin, reporter);
  const members = Members.read(reporter, node, "a spec", [
    ...["aggregate_types", "agent_types", "target_types", "singletons", "actor_id_pattern"],
    ...["modules", "projections", "geo_types", "auth", "tick", "$defs", "$schema"],
  ] as const);
  if (!members) return undefined;
  members.text("$schema");

  const modules = Members.read(reporter, members.get("modules"), '"modules"', ["cache", "sagas", "listeners"]);
  const types = readObject(reporter, members.require("aggregate_types"), '"aggregate_types"')?.members;
  const cached = readNames(reporter, modules?.get("cache"), '"cache"');
  for (const { text, span } of cached) {
    if (!types || types.has(text)) continue;
    const hint = didYouMean(text, types.keys());
    reporter.report(span, "unknown_aggregate_type", `there is no aggregate type ${quote(text)}`, hint);
  }

  const names = (
    key: "agent_types" | "target_types" | "singletons",
    role: Parameters<typeof checkName>[1],
  ): string[] => [
    ...new Set(readNames(reporter, members.get(key), quote(key)).map((name) => checkName(name, role, reporter))),
  ];
  const agents = members.get("agent_types");
  if (members.lacks("agent_types")) reporter.report(members.span, "missing_agent_types", "the spec has no agent_types");
  if (agents?.kind === "array" && agents.items.length === 0) {
    const hint = 'Name at least one, like "user".';
    reporter.report(agents.span, "wrong_type", '"agent_types" is empty, so no one could write', hint);
  }

  const cachedNames = new Set(cached.map(({ text }) => text));
  const schemas = new SchemaLibrary(members.get("$defs"), reporter);
  const geoTypes = lowerGeoTypes(members.get("geo_types"), reporter);
  const projections = types ? lowerProjections(members.get("projections"), [...types.keys()], reporter) : [];
  const aggregates = Array.from(types ?? [], ([name, member]) => {
    const snapshots = cachedNames.has(name);
    return lowerAggregate(name, member, snapshots, geoTypes, schemas, reporter);
  });
  const declaredSingletons = names("singletons", "a singleton");
  const sagas = lowerSagas(modules?.get("sagas"), reporter);
  const agentTypes = agents ? names("agent_types", "an agent type") : DEFAULT_AGENT_TYPES;
  const auth = lowerAuth(members.get("auth"), agentTypes, schemas, reporter);
  const access = lowerAccess(node, reporter);
  return {
    aggregates,
    auth,
    access,
    definitions: schemas.definitions,
    projections,
    sagas,
    listeners: lowerListeners(modules?.get("listeners"), reporter),
    agentTypes,
    targetTypes: names("target_types", "a target type"),
    declaredSingletons,
    singletons: [
      ...new Set([...declaredSingletons, ...literalIds(aggregates, sagas, reporter), ...sourceIds(projections)]),
    ],
    actorIdPattern: readIdPattern(reporter, members.get("actor_id_pattern"), '"actor_id_pattern"'),
    source: toJson(node),
  };
}

/** A file may hold the body of a deploy request in place of the bare spec. */
function unwrapDeployBody(document: Node, reporter: Reporter): Node {
  if (document.kind !== "object" || document.members.has("aggregate_types")) return document;
  if (!document.members.has("spec")) return document;
  const body = Members.read(reporter, document, "a deploy body", ["spec", "environment", "force", "blobs", "$schema"]);
  return body?.get("spec") ?? document;
}

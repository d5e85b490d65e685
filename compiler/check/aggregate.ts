import { errorCodes } from "../../runtime/contract/error-codes.js";
import { ROLES, type Role } from "../../runtime/contract/module.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import { lowerGeo } from "../geo/check.js";
import type { GeoTypes } from "../ir/geo.js";
import { leavesOf } from "../ir/reactions.js";
import type { Aggregate, EventType, Guard } from "../ir.js";
import type { Member, Node } from "../parse/document.js";
import { lowerQueries } from "../queries/check.js";
import { lowerImplications } from "../reactions/check-implications.js";
import { anyObject, type SchemaLibrary } from "../schema/library.js";
import { handledEvents } from "../versions.js";
import { checkName } from "./names.js";
import { readIdPattern } from "./pattern.js";
import { lowerPredicate } from "./predicate.js";
import { Members, readChoice, readFlag, readObject, readOperands, readText } from "./reader.js";
import { Scope } from "./scope.js";
import { lowerUnique } from "./unique.js";
import { checkFormerNames, lowerAnyHandler, lowerFormerNames, withEarlier } from "./versions.js";

export function lowerAggregate(
  name: string,
  member: Member,
  snapshots: boolean,
  geoTypes: GeoTypes,
  schemas: SchemaLibrary,
  reporter: Reporter,
): Aggregate {
  const span = member.keySpan;
  checkName({ text: name, span }, "an aggregate type", reporter);
  const errorsBefore = reporter.errors;
  const keys = [
    "events",
    "description",
    "id_pattern",
    "onTombstone",
    "state_schema",
    "unique",
    "access",
    "queries",
  ] as const;
  const members = Members.read(reporter, member.node, `the aggregate type ${quote(name)}`, keys);
  const declared = readObject(reporter, members?.require("events"), '"events"')?.members ?? [];
  const events = [...declared].flatMap(
    ([event, definition]) => lowerEvent(name, event, definition, geoTypes, schemas, reporter) ?? [],
  );
  checkFormerNames(name, events, reporter);
  const stateSchema = members?.get("state_schema");
  if (stateSchema && reporter.errors === errorsBefore && !handledEvents({ events }).some(({ wasm }) => wasm)) {
    const message = `${name} has no WASM handler, so its state's type is inferred`;
    reporter.report({ ...stateSchema.span, length: 1 }, "conflicting_keys", message, 'Remove "state_schema".');
  }
  return {
    name,
    stateSchema: stateSchema && schemas.lower(stateSchema),
    description: members?.text("description"),
    idPattern: readIdPattern(reporter, members?.get("id_pattern"), '"id_pattern"'),
    snapshots,
    erasedWith: cascadingRoles(members?.get("onTombstone"), reporter),
    events,
    unique: lowerUnique(members?.get("unique"), reporter),
    queries: lowerQueries(members?.get("queries"), "the state", reporter),
    complete: reporter.errors === errorsBefore,
    span,
  };
}

function cascadingRoles(node: Node | undefined, reporter: Reporter): Role[] {
  const members = Members.read(reporter, node, '"onTombstone"', ROLES);
  return ROLES.filter(
    (role) => readChoice(reporter, members?.get(role), quote(role), ["cascade", "preserve"]) === "cascade",
  );
}

/** The keys of an event that one written by the system cannot have. */
const NOT_FOR_RESERVED = [
  "schema",
  "creates",
  "internal",
  "access",
  "guards",
  "allow_skip_occ",
  "implications",
  "geo",
  "earlier",
  "renamed_from",
  "retired",
] as const;

function lowerEvent(
  aggregate: string,
  name: string,
  member: Member,
  geoTypes: GeoTypes,
  schemas: SchemaLibrary,
  reporter: Reporter,
): EventType | undefined {
  const span = member.keySpan;
  const title = `${aggregate}.${checkName({ text: name, span }, "an event type", reporter)}`;
  const members = Members.read(reporter, member.node, title, ["handler", "description", ...NOT_FOR_RESERVED]);
  if (!members) return undefined;

  const reserved = name.startsWith("_");
  for (const key of reserved ? NOT_FOR_RESERVED : []) {
    const node = members.get(key);
    if (node) reporter.report(node.span, "reserved_event", `${title} is written by the system: it takes no "${key}"`);
  }
  if (!reserved && members.lacks("schema")) reporter.report(span, "missing_schema", `${title} has no schema`);
  if (!reserved && members.lacks("handler")) {
    reporter.report(span, "missing_key", `${title} needs "handler"`, 'If it changes nothing, add "handler": [].');
  }

  const schema = members.get("schema");
  const guards = readOperands(reporter, members.get("guards"), '"guards"') ?? [];
  const reactions = lowerImplications(members.get("implications"), reporter);
  const event: EventType = {
    name,
    version: 1,
    earlier: [],
    isEarlier: false,
    upcast: undefined,
    renamedFrom: lowerFormerNames(members.get("renamed_from"), reporter),
    retired: readFlag(reporter, members.get("retired"), '"retired"'),
    description: members.text("description"),
    reserved,
    creates: readFlag(reporter, members.get("creates"), '"creates"'),
    internal: readFlag(reporter, members.get("internal"), '"internal"'),
    allowSkipOcc: readFlag(reporter, members.get("allow_skip_occ"), '"allow_skip_occ"'),
    schema: schema ? schemas.lower(schema) : anyObject,
    guards: guards.flatMap((guard) => lowerGuard(guard, reporter) ?? []),
    geo: lowerGeo(members.get("geo"), geoTypes, reporter),
    reactions,
    implications: leavesOf(reactions).filter((each) => "emit" in each),
    ...lowerAnyHandler(members.get("handler"), reporter),
    span,
  };
  return withEarlier(event, members.get("earlier"), { title, geoTypes, schemas, reporter });
}

/** Guards could have these codes before the API did, and such specs must keep compiling. */
const SHARED_CODES: readonly string[] = [
  "not_created",
  "not_unique",
  "internal_event",
  "event_retired",
  "invalid_token",
];

function lowerGuard(node: Node, reporter: Reporter): Guard | undefined {
  const members = Members.read(reporter, node, "a guard", ["require", "code", "message"]);
  const require = lowerPredicate(members?.require("require"), new Scope(reporter));
  const message = members?.text("message");
  const codeNode = members?.require("code");
  const code = readText(reporter, codeNode, '"code"');
  if (!codeNode || code === undefined) return undefined;
  checkName({ text: code, span: codeNode.span }, "a guard's code", reporter);
  if (Object.hasOwn(errorCodes, code) && !SHARED_CODES.includes(code)) {
    reporter.report(codeNode.span, "invalid_name", `${quote(code)} cannot be a guard's code: the API uses it`);
  }
  return require && { require, code, message: message ?? `The event was refused: ${code}.` };
}

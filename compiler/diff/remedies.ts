/** The entries that make a breaking change of an event safe. With any of them in the new spec, every state stays as it is. */

import type { Remedy } from "../../runtime/contract/compiler.js";
import { rootOf } from "../parse/path-root.js";
import { canonical, isObject, itemsOf, memberOf, membersOf, textsOf } from "./json.js";

/** The `$defs` of the two specs, as JSON. */
export interface Definitions {
  readonly old: unknown;
  readonly now: unknown;
}

const picked = (holder: unknown, keys: readonly string[]): Record<string, unknown> =>
  Object.fromEntries([...membersOf(holder)].filter(([key]) => keys.includes(key)));

/** Every value inside, with its key. The walk keeps a list, since nothing has bounded the depth. */
function entriesIn(root: unknown): [string, unknown][] {
  const entries: [string, unknown][] = [["", root]];
  for (const [, value] of entries)
    if (typeof value === "object" && value !== null) for (const entry of Object.entries(value)) entries.push(entry);
  return entries;
}

/** An old schema, with its own copy of the shared definitions that it uses, if the new spec has changed any of them. */
function selfContained(schema: unknown, { old, now }: Definitions): unknown {
  if (!isObject(schema)) return schema ?? { type: "object" };
  const own = membersOf(schema.$defs);
  const used = new Map<string, unknown>();
  const parts: unknown[] = [schema];
  for (const part of parts) {
    for (const [key, value] of entriesIn(part)) {
      const name = key === "$ref" && typeof value === "string" && /^#\/\$defs\/([^/]+)/.exec(value)?.[1];
      if (!name || own.has(name) || used.has(name) || memberOf(old, name) === undefined) continue;
      used.set(name, memberOf(old, name));
      parts.push(memberOf(old, name));
    }
  }
  if ([...used].every(([name, definition]) => canonical(definition) === canonical(memberOf(now, name)))) return schema;
  return { ...schema, $defs: Object.fromEntries([...own, ...used]) };
}

const withSchema = (holder: unknown, keys: readonly string[], definitions: Definitions): Record<string, unknown> => ({
  schema: selfContained(memberOf(holder, "schema"), definitions),
  ...picked(holder, keys),
});

const earlierOf = (event: unknown, definitions: Definitions): unknown[] =>
  itemsOf(memberOf(event, "earlier")).map((entry) => withSchema(entry, ["upcast", "handler", "geo"], definitions));

/** The old event's versions, with its newest as one more earlier version, which keeps its handler. */
export function newVersion(old: unknown, pointer: string, definitions: Definitions): Remedy {
  const earlier = [...earlierOf(old, definitions), withSchema(old, ["handler", "geo"], definitions)];
  return {
    text:
      `Make the new schema version ${earlier.length + 1}, and keep the old one in "earlier". There are two ways. ` +
      'Keep the old "handler", as shown here: stored events replay as before, but old apps can no longer write this event, ' +
      "and both handlers must use each field of the state in the same way. " +
      'Or replace that "handler" with an "upcast", which converts old data for the new handler: old apps can then keep writing.',
    pointer,
    members: { earlier },
  };
}

/** For an event whose `earlier` has lost an entry or has them in another order. */
export function restoredVersions(old: unknown, pointer: string, definitions: Definitions): Remedy {
  return {
    text: 'Stored events find their version by its place in "earlier", so keep the list as it was, and add only to its end.',
    pointer,
    members: { earlier: earlierOf(old, definitions) },
  };
}

export function formerName(name: string, old: unknown, now: unknown, pointer: string): Remedy {
  const names = [...textsOf(memberOf(old, "renamed_from")), name, ...textsOf(memberOf(now, "renamed_from"))];
  return {
    text: 'Name the old event in "renamed_from".',
    pointer,
    members: { renamed_from: [...new Set(names)] },
  };
}

/** All of an event that replay reads. */
function retiredEvent(name: string, old: unknown, definitions: Definitions): unknown {
  if (name.startsWith("_")) return old;
  const earlier = earlierOf(old, definitions);
  return {
    retired: true,
    ...withSchema(old, ["handler", "creates", "geo", "renamed_from"], definitions),
    ...(earlier.length > 0 && { earlier }),
  };
}

/** `pointer` is that of the type's `events`. */
export function retirement(name: string, old: unknown, pointer: string, definitions: Definitions): Remedy {
  return {
    text: 'Keep it with its handler, as "retired". If it only has a new name, list the old one in "renamed_from" there.',
    pointer,
    members: { [name]: retiredEvent(name, old, definitions) },
  };
}

/** `pointer` is that of `aggregate_types`. */
export function retirementOfType(name: string, old: unknown, pointer: string, definitions: Definitions): Remedy {
  const events = Array.from(membersOf(memberOf(old, "events")), ([event, definition]) => [
    event,
    retiredEvent(event, definition, definitions),
  ]);
  const type = { ...picked(old, ["id_pattern", "onTombstone", "state_schema"]), events: Object.fromEntries(events) };
  return { text: 'Keep the type, with each of its events "retired".', pointer, members: { [name]: type } };
}

/** Whether a handler can see the event's name, so that a new name would give other states. */
export function readsItsName(event: unknown): boolean {
  const versions = [event, ...itemsOf(memberOf(event, "earlier"))];
  if (versions.some((version) => memberOf(memberOf(version, "handler"), "wasm") !== undefined)) return true;
  return entriesIn(versions.map((version) => picked(version, ["handler", "upcast"]))).some(
    ([, value]) => typeof value === "string" && rootOf(value) === "$" && /^\$(\.type|\.\$entries.*)?\??$/.test(value),
  );
}

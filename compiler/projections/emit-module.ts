/** Projections as functions of `module.mjs`. Like the runtime's reducers, they assume nothing about a state. */
import { createHash } from "node:crypto";
import { arrayCode, block, type Code, js, lines, literal, objectCode } from "../emit/code.js";
import { type Names, pascalCase } from "../emit/names.js";
import { readPath } from "../emit/reducer/path.js";
import { type Frame, startFrame, withVariable } from "../emit/reducer/term.js";
import { emitValue, nullIfMissing } from "../emit/reducer/value.js";
import type { FunctionParts } from "../emit/source-file.js";
import { bind } from "../infer/resolve.js";
import { anything, never, ofArray, type Shape, unknown } from "../infer/shape.js";
import type { Source, Template, Transform } from "../ir/projections.js";
import type { Path, Spec, Step, Value } from "../ir.js";
import { queryMembers } from "../queries/emit-module.js";
import type { TypedProjection } from "./lint.js";

/** What the rest of the module shares with these functions. */
export interface ModuleParts {
  readonly spec: Spec;
  readonly names: Names;
  readonly functions: FunctionParts[];
  readonly plainKeys: Set<string>;
  /** The version of each aggregate type's reducers, by the type's name. */
  readonly versions: ReadonlyMap<string, string>;
}

export const versionOf = (parts: readonly unknown[]): string =>
  createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 16);

/** A frame in which there is no event and no state. */
export function bareFrame(plainKeys: Set<string>): Frame {
  const facts = { event: never, state: never, inElement: false, bindings: new Map(), settled: true, forgiving: false };
  const body = { eventType: never, server: { assign: js`assignFields`, plainKeys } };
  return startFrame(body, { facts, root: { code: js`undefined`, type: never }, owned: undefined, label: "select" });
}

export function declare(frame: Frame, binding: Path["root"], hint: string, shape: Shape = unknown): [Code, Frame] {
  const code = frame.body.locals.claim(hint);
  if (typeof binding === "string") return [code, frame];
  return [code, withVariable(frame, binding, { code, type: anything }, bind(frame.facts, binding, shape))];
}

const orNull = (value: Value, frame: Frame): Code => nullIfMissing(emitValue(value, frame, { lenient: true })).code;

function templateBody({ transforms, value }: Template, outer: Frame): Code[] {
  let frame = outer;
  const statements = transforms.map((transform) => {
    const code = transformCode(transform, frame);
    const { result, where } = transform;
    const [name, next] = declare(frame, result, where ? "found" : "mapped", where ? unknown : ofArray(unknown));
    frame = next;
    return js`const ${name} = ${code};`;
  });
  return [...statements, js`return ${emitValue(value, frame, { lenient: true }).code};`];
}

function transformCode({ array, item, where, each }: Transform, frame: Frame): Code {
  const items = js`itemsOf(${emitValue(array, frame, { lenient: true }).code})`;
  const [element, inner] = declare(frame, item, where ? "match" : item.name);
  const convert = js`(${element}) => ${block(templateBody(each, inner))}`;
  // An optional path that is missing leaves its element out.
  if (!where) return js`${items}.map(${convert}).filter((each) => each !== undefined)`;
  const fields = where.map(({ name, value }) => js`[${name}, ${orNull(value, frame)}]`);
  return js`lookUp(${items}, ${arrayCode(fields)}, ${convert})`;
}

function idsCode([first, ...rest]: readonly [Path, ...Path[]], frame: Frame): Code {
  return rest.reduce((found, part) => {
    const [element, inner] = declare(frame, part.root, "element");
    return js`itemsOf(${found}).flatMap((${element}) => ${readPath(part, inner).code})`;
  }, readPath(first, frame).code);
}

function projectionEntry(
  { projection, row }: TypedProjection,
  { spec, names, functions, plainKeys, versions }: ModuleParts,
): Code {
  const stem = names.claim(`${pascalCase(projection.name)}Projection`);
  const bodies: Code[] = [];
  function define(name: Code, root: Path["root"], hint: string, emit: (frame: Frame) => Code[]): Code {
    const [parameter, frame] = declare(bareFrame(plainKeys), root, hint);
    const body = emit(frame);
    bodies.push(...body);
    functions.push({ name, parameters: { [parameter.text]: js`unknown` }, returns: js`unknown`, body });
    return name;
  }

  const reader = (name: Code, root: Path["root"], hint: string, parts: readonly [Path, ...Path[]]): Code =>
    define(name, root, hint, (frame) => [js`return ${idsCode(parts, frame)};`]);

  function referenceMember({ reference, span }: Source, index: number): Code {
    switch (reference.kind) {
      case "key":
        return js`ids: (_, key) => key`;
      case "literal":
        return js`ids: () => ${reference.id}`;
      case "path":
        return js`ids: ${reader(js`ids${index}Of${stem}`, projection.root, "sources", reference.parts)}`;
      case "query": {
        const steps = reference.keys.map((name): Step => ({ kind: "field", name }));
        const path: Path = { kind: "path", root: { name: "member" }, steps, optional: true, text: "", span };
        return js`owners: ${reader(js`owners${index}Of${stem}`, path.root, "member", [path])}`;
      }
    }
  }

  const sources = projection.sources.map((source, index) =>
    objectCode([
      js`name: ${source.name}`,
      js`type: ${source.type}`,
      js`many: ${source.many}`,
      js`isOwn: ${source.reference.kind === "key" && source.type === projection.forEach}`,
      referenceMember(source, index),
    ]),
  );
  const members = [
    js`forEach: ${projection.forEach}`,
    js`columns: ${arrayCode(projection.columns.map(literal))}`,
    js`sources: ${arrayCode(sources)}`,
    js`select: ${define(js`select${stem}`, projection.root, "sources", (frame) => templateBody(projection.select, frame))}`,
  ];
  const types = new Set([projection.forEach, ...projection.sources.map(({ type }) => type)]);
  // Id patterns and singletons decide which references are valid ids, so they are part of the version.
  const beneath = spec.aggregates
    .filter(({ name }) => types.has(name))
    .map(({ name, idPattern }) => [versions.get(name), idPattern]);
  const version = versionOf([lines([...members, ...bodies]).text, beneath, spec.singletons.toSorted()]);
  // Queries change no row, so they are no part of the version.
  const queries = queryMembers(projection.queries, row, stem, functions);
  return js`[${projection.name}, ${objectCode([js`version: ${version}`, ...members, ...queries])}]`;
}

const lookUp: FunctionParts = {
  name: js`lookUp`,
  parameters: { items: js`unknown[]`, fields: js`[string, unknown][]`, select: js`(match: unknown) => unknown` },
  returns: js`unknown`,
  body: [
    js`const match = items.find((item) => fields.every(([key, value]) => equals(own(fieldsOf(item), key) ?? null, value)));`,
    js`return match === undefined ? null : (select(match) ?? null);`,
  ],
};

const assignFields: FunctionParts = {
  name: js`assignFields`,
  parameters: { target: js`object`, source: js`object` },
  returns: js`object`,
  body: [js`for (const [key, value] of Object.entries(source)) put(target, key, value);`, js`return target;`],
};

/** The module's `projections`, if it has any. */
export function projectionMembers(projections: readonly TypedProjection[], parts: ModuleParts): Code[] {
  if (projections.length === 0) return [];
  parts.functions.push(lookUp, assignFields);
  return [js`projections: new Map(${arrayCode(projections.map((each) => projectionEntry(each, parts)))})`];
}

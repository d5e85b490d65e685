/** `auth` and the access rules, as the plain functions and data of `module.mjs`. */
import { arrayCode, type Code, js, literal, objectCode } from "../emit/code.js";
import type { Frame } from "../emit/reducer/term.js";
import type { Access, Auth, Issuer, Related, Rule, TypeAccess } from "../ir/access.js";
import type { EventSchema, Spec } from "../ir.js";
import type { ModuleParts } from "../projections/emit-module.js";
import { settingCode } from "../reactions/emit.js";
import { undeclaredRegisteredClaims } from "./claims.js";
import { emitOperand, emitRule, RULES_IMPORT, ruleFunction } from "./emit-rule.js";
import { pathsOf, relatedOf, writeRuleOf } from "./rules.js";

export const accessImports = ({ auth, access }: Spec): string[] => [
  ...(auth || access ? [RULES_IMPORT] : []),
  ...(auth?.claims ? ['import { validateClaims } from "./claims.js";'] : []),
];

/** The module's `auth` and `access`, where the spec has them. `timeLimitOf` gives a schema's `timeLimitAbove`. */
export function accessMembers(parts: ModuleParts, timeLimitOf: (schema: EventSchema) => Code): Code[] {
  const { auth, access } = parts.spec;
  const member = (name: Code, make: Code, value: Code): Code => {
    // As a function's body, the code gets the support functions that it reads imported.
    parts.functions.push({ name: make, parameters: {}, returns: js`unknown`, body: [js`return ${value};`] });
    return js`${name}: ${make}()`;
  };
  return [
    ...(auth ? [member(js`auth`, js`$auth`, authCode(auth, parts, timeLimitOf))] : []),
    ...(access ? [member(js`access`, js`$access`, accessCode(access, parts))] : []),
  ];
}

const issuerCode = ({ issuer, audience, keys, algorithms }: Issuer): Code =>
  objectCode([
    js`issuer: ${settingCode(issuer)}`,
    js`audience: ${settingCode(audience)}`,
    js`keys: { kind: ${keys.kind}, setting: ${settingCode(keys.setting)} }`,
    js`algorithms: ${arrayCode(algorithms.map(literal))}`,
  ]);

function authCode(auth: Auth, { plainKeys }: ModuleParts, timeLimitOf: (schema: EventSchema) => Code): Code {
  const { issuers, claims, actor } = auth;
  const actorCode = (frame: Frame): Code =>
    js`{ type: ${emitOperand(actor.type, frame)}, id: ${emitOperand(actor.id, frame)} }`;
  const claimsCode = (schema: EventSchema): Code =>
    objectCode([
      js`timeLimitAbove: ${timeLimitOf(schema)}`,
      js`validate: validateClaims`,
      js`unchecked: ${arrayCode(undeclaredRegisteredClaims(auth).map(literal))}`,
    ]);
  return objectCode([
    js`issuers: ${arrayCode(issuers.map(issuerCode))}`,
    ...(claims ? [js`claims: ${claimsCode(claims)}`] : []),
    js`actor: ${ruleFunction([], plainKeys, actorCode)}`,
  ]);
}

const mapCode = (entries: readonly (readonly [string, Code])[]): Code =>
  js`new Map(${arrayCode(entries.map(([key, value]) => js`[${key}, ${value}]`))})`;

function accessCode({ types, projections }: Access, { spec, plainKeys }: ModuleParts): Code {
  function ruleCode(rule: Rule | undefined, all: readonly Related[]): Code {
    if (!rule) return js`undefined`;
    const { test, pointer } = rule;
    const related = relatedOf(rule, all);
    const relatedCode = ({ type, id }: Related): Code =>
      js`{ type: ${type.text}, id: ${ruleFunction(related, plainKeys, (frame) => emitOperand(id, frame))} }`;
    return objectCode([
      js`pointer: ${pointer}`,
      js`readsState: ${pathsOf(rule, all).some(({ root }) => root === "state")}`,
      js`related: ${arrayCode(related.map(relatedCode))}`,
      js`test: ${ruleFunction(related, plainKeys, (frame) => (typeof test === "boolean" ? literal(test) : emitRule(test, frame)))}`,
    ]);
  }
  const queriesCode = (rules: ReadonlyMap<string, Rule>, related: readonly Related[]): Code =>
    mapCode(Array.from(rules, ([name, rule]) => [name, ruleCode(rule, related)]));

  function typeCode(access: TypeAccess): Code {
    const events = spec.aggregates.find(({ name }) => name === access.type)?.events ?? [];
    const writes = events.flatMap((event) => {
      const rule = writeRuleOf(access, event);
      return rule ? [[event.name, ruleCode(rule, access.related)] as const] : [];
    });
    return objectCode([
      js`read: ${ruleCode(access.read, access.related)}`,
      js`history: ${ruleCode(access.history, access.related)}`,
      js`writes: ${mapCode(writes)}`,
      js`queries: ${queriesCode(access.queries, access.related)}`,
    ]);
  }
  const rows = projections.map(
    ({ projection, related, read, queries }) =>
      [
        projection,
        objectCode([js`read: ${ruleCode(read, related)}`, js`queries: ${queriesCode(queries, related)}`]),
      ] as const,
  );
  return objectCode([
    js`types: ${mapCode(types.map((access) => [access.type, typeCode(access)]))}`,
    js`projections: ${mapCode(rows)}`,
  ]);
}

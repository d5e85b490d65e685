/** The source of `validators.js`, before it is bundled, and its declarations. */

import type { EventSchema, EventType, Pattern, Spec } from "../ir.js";
import { formatChecks, hostnameFormats } from "../schema/keywords.js";
import * as keywords from "../support/keywords.js";
import { versionsOf } from "../versions.js";
import { functionName, standaloneCode } from "./ajv.js";
import { AjvSchemas, PROTO_PATTERN } from "./ajv-schemas.js";
import { arrayCode, block, Code, joinCode, js, lines } from "./code.js";
import type { Names } from "./names.js";
import { functionOf, printFile, typeAlias } from "./source-file.js";

interface Validator {
  readonly event: EventType;
  readonly name: Code;
}

function validatorsOf(spec: Spec, names: Names): Validator[] {
  return spec.aggregates.flatMap((aggregate) =>
    aggregate.events
      .filter(({ reserved }) => !reserved)
      .flatMap(versionsOf)
      .map((event) => ({ event, name: names.of(aggregate).event(event) })),
  );
}

const claimsSchemasOf = ({ auth }: Spec): EventSchema[] => (auth?.claims ? [auth.claims] : []);

const importsOf = (names: Iterable<string>, from: string): Code =>
  js`import { ${joinCode(
    Array.from(names, (name) => new Code(name)),
    ", ",
  )} } from ${from};`;

/** The modules that make up the validators. They import `./patterns.js`, which each bundle provides in its own way. */
export function validatorSources(spec: Spec, names: Names): Map<string, string> {
  const validators = validatorsOf(spec, names);
  const schemas = new AjvSchemas(spec.definitions);
  const fileOf = (named: readonly (readonly [name: Code, schema: EventSchema])[]): string =>
    lines([
      importsOf(["check"], "./support/violation.js"),
      js`import * as schemas from "./schemas.js";`,
      ...named.map(([name, { root }]) => {
        const validator = new Code(functionName(schemas.functionFor(root)));
        return js`export function validate${name}(data) ${block([js`return check(schemas.${validator}, data);`])}`;
      }),
    ]).text;
  const entry = fileOf(validators.map(({ name, event }) => [name, event.schema]));
  // Only the runtime's module imports this file.
  const claims = fileOf(claimsSchemasOf(spec).map((schema) => [js`Claims`, schema]));

  const used = [...validators.map(({ event }) => event.schema), ...claimsSchemasOf(spec)];
  const formats = [...new Set(used.flatMap((schema) => [...schema.formats]))];
  const checksOf = (used: string[]): string[] => used.flatMap((format) => formatChecks.get(format) ?? []);
  const hostnames = formats.filter((format) => hostnameFormats.has(format));
  const prelude = lines([
    importsOf(Object.keys(keywords), "./support/keywords.js"),
    importsOf(["addErrors", "passes"], "./support/violation.js"),
    importsOf(checksOf(formats.filter((format) => !hostnameFormats.has(format))), "./support/formats.js"),
    ...(hostnames.length > 0 ? [importsOf(checksOf(hostnames), "./support/hostname.js")] : []),
    importsOf(["patternFor"], "./patterns.js"),
  ]);
  return new Map([
    ["schemas.ts", `${prelude.text}\n${standaloneCode(schemas.functions)}`],
    ["validators.ts", entry],
    ["claims.ts", claims],
  ]);
}

export const nativeRegExp = ({ source, unicode }: Pattern): Code => js`new RegExp(${source}, ${unicode ? "u" : ""})`;

/** `./patterns.js`: how each of the schemas' patterns is run. */
export function patternsSource(spec: Spec, matcherOf: (pattern: Pattern) => Code): string {
  const patterns = new Map(
    spec.aggregates
      .flatMap(({ events }) => events.flatMap(versionsOf).map(({ schema }) => schema))
      .concat(claimsSchemasOf(spec))
      .flatMap((schema) => schema.patterns)
      .map((pattern) => [pattern.source, pattern]),
  );
  const entries = Array.from(patterns, ([source, pattern]) => js`[${source}, ${matcherOf(pattern)}]`);
  // `ajv-schemas.ts` wraps the patterns of `patternProperties` in `(?:…)`, which the lookup takes off again.
  return js`const patterns = /* @__PURE__ */ new Map(${arrayCode(entries)});
export const patternFor = (source) =>
  patterns.get(source) ?? (source === ${PROTO_PATTERN} ? new RegExp(source) : patterns.get(source.slice(3, -1)));`.text;
}

/** Where the output holds the bundled validators, without an ending. */
export const COMPILED_SCHEMAS = "support/compiled-schemas";

/** `validators.ts`: a typed function for each of the bundled validators. */
export function emitTypedValidators(spec: Spec, names: Names): string {
  const violation = block([
    js`/** Like \`data.items[0].sku\`. */`,
    ...["path", "message", "field", "constraint"].map((key) => js`${new Code(key)}: string;`),
    js`expected: unknown;`,
    js`received: unknown;`,
  ]);
  const validators = validatorsOf(spec, names);
  return printFile([
    ...(validators.length > 0 ? [`import * as compiled from "./${COMPILED_SCHEMAS}.js";`] : []),
    typeAlias(
      js`Violation`,
      violation,
      "Why data does not fit its schema. A validator gives undefined for data that fits.",
    ),
    ...validators.map(({ name }) =>
      functionOf({
        name: js`validate${name}`,
        isExported: true,
        parameters: { data: js`unknown` },
        returns: js`Violation | undefined`,
        body: [js`return compiled.validate${name}(data);`],
      }),
    ),
  ]);
}

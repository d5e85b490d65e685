/** Ajv, set up to write standalone code that needs nothing from Ajv. */
import { Ajv2020, type CodeKeywordDefinition, type KeywordCxt } from "ajv/dist/2020.js";
import { _, type Code as AjvCode, Name, not, or, strConcat } from "ajv/dist/compile/codegen/index.js";
import variables from "ajv/dist/compile/names.js";
import { Type } from "ajv/dist/compile/util.js";
import { checkDataType } from "ajv/dist/compile/validate/dataType.js";
import standalone from "ajv/dist/standalone/index.js";
import { usePattern } from "ajv/dist/vocabularies/code.js";
import type { Json, JsonType, Scalar } from "../ir.js";
import { formatChecks } from "../schema/keywords.js";

/** When one of the schemas under the keyword `cases` applies. The last two are asked only of objects. */
export type CaseTest = { types: JsonType[] } | { lacks: string } | { tag: string; values: Scalar[] };

/** The fields or elements that a schema evaluates. Numbers other than `prefix` are indexes of functions. */
export type Evaluation = {
  all?: boolean;
  names?: string[];
  patterns?: string[];
  prefix?: number;
  contains?: number;
  parts?: Evaluation[];
  /** It counts only if the whole value passes this function. */
  when?: number;
  unless?: number;
};

export const functionName = (index: number): string => `schema_${index}`;

/** A JSON value as a constant of the generated code. It is parsed, since `__proto__` in a literal would not be a key. */
function jsonConstant({ gen, schema }: KeywordCxt): AjvCode {
  if (typeof schema !== "object" || schema === null) return _`${schema}`;
  return gen.scopeValue("obj", { ref: schema, code: _`JSON.parse(${JSON.stringify(schema)})` });
}

/** Each replaced keyword, with the type that it applies to and the condition that valid data meets. */
const replaced: Record<
  string,
  readonly [type: "string" | "number" | "array" | undefined, (cxt: KeywordCxt) => AjvCode]
> = {
  const: [undefined, (cxt) => _`equals(${cxt.data}, ${jsonConstant(cxt)})`],
  enum: [undefined, (cxt) => _`includes(${jsonConstant(cxt)}, ${cxt.data})`],
  multipleOf: ["number", ({ data, schema }) => _`isMultipleOf(${data}, ${schema})`],
  uniqueItems: ["array", ({ data }) => _`areUnique(${data})`],
  minLength: ["string", ({ data, schema }) => _`hasMinLength(${data}, ${schema})`],
  maxLength: ["string", ({ data, schema }) => _`hasMaxLength(${data}, ${schema})`],
  format: ["string", ({ data, schema }) => _`${new Name(formatChecks.get(schema) ?? "")}(${data})`],
};

/** Takes the place of `$ref`. Unlike Ajv's own call, it builds the path of the value only after a failure. */
const call: CodeKeywordDefinition = {
  keyword: "call",
  code(cxt) {
    const { gen, data, it } = cxt;
    const { vErrors, errors, instancePath } = variables.default;
    const callee = new Name(functionName(cxt.schema));
    cxt.result(_`${callee}(${data})`, undefined, () => {
      gen.assign(vErrors, _`addErrors(${vErrors}, ${callee}, ${strConcat(instancePath, it.errorPath)})`);
      gen.assign(errors, _`${vErrors}.length`);
    });
  },
};

/** Applies one schema of a list: the first whose test in `caseTests` holds, or else the last. */
const cases: CodeKeywordDefinition = {
  keyword: "cases",
  code(cxt) {
    const { gen, data } = cxt;
    const tests: CaseTest[] = cxt.parentSchema.caseTests;
    const valid = gen.let("valid", false);
    function conditionOf(test: CaseTest): AjvCode {
      if ("types" in test) return anyOf(test.types.map((type) => _`(${checkDataType(type, data, true)})`));
      if ("lacks" in test) return _`${data}[${test.lacks}] === undefined`;
      return anyOf(test.values.map((value) => _`${data}[${test.tag}] === ${value}`));
    }
    function apply(schemaProp: number): void {
      const passed = gen.name("valid");
      cxt.subschema({ keyword: "cases", schemaProp }, passed);
      gen.assign(valid, passed);
    }
    for (const [index, test] of tests.entries()) {
      if (index === 0) gen.if(conditionOf(test));
      else gen.elseIf(conditionOf(test));
      apply(index);
    }
    gen.else();
    apply(tests.length);
    gen.endIf();
    cxt.ok(valid);
  },
};

const anyOf = (conditions: readonly AjvCode[]): AjvCode => (conditions.length > 0 ? or(...conditions) : _`false`);

function isEvaluated(cxt: KeywordCxt, evaluation: Evaluation, key: Name): AjvCode {
  const { all, names = [], patterns = [], prefix, contains, parts = [], when, unless } = evaluation;
  const passes = (index: number, value: AjvCode): AjvCode => _`passes(${new Name(functionName(index))}, ${value})`;
  const covers = anyOf([
    ...(all ? [_`true`] : []),
    ...names.map((name) => _`${key} === ${name}`),
    ...patterns.map((source) => _`${usePattern(cxt, source)}.test(${key})`),
    ...(prefix === undefined ? [] : [_`${key} < ${prefix}`]),
    ...(contains === undefined ? [] : [passes(contains, _`${cxt.data}[${key}]`)]),
    ...parts.map((part) => isEvaluated(cxt, part, key)),
  ]);
  if (when !== undefined) return _`(${covers}) && ${passes(when, cxt.data)}`;
  return unless === undefined ? covers : _`(${covers}) && !${passes(unless, cxt.data)}`;
}

/** Ajv's own versions track what was evaluated in every validator, and take a key like `constructor` for evaluated. */
function unevaluated(keyword: string, type: "object" | "array", evaluatedKeyword: string): CodeKeywordDefinition {
  return {
    keyword,
    type,
    error: { message: "", params: ({ params }) => _`{ additionalProperty: String(${params.key}) }` },
    code(cxt) {
      const { gen, data } = cxt;
      const [evaluation]: [Evaluation] = cxt.parentSchema[evaluatedKeyword];
      const valid = gen.let("valid", true);
      function check(key: Name): void {
        gen.if(not(isEvaluated(cxt, evaluation, key)), () => {
          if (cxt.schema === false) {
            cxt.error(false, { key });
            gen.assign(valid, false).break();
            return;
          }
          const passed = gen.name("valid");
          cxt.subschema({ keyword, dataProp: key, dataPropType: type === "array" ? Type.Num : Type.Str }, passed);
          gen.if(not(passed), () => gen.assign(valid, false).break());
        });
      }
      if (type === "array") gen.forRange("i", 0, _`${data}.length`, check);
      else gen.forIn("key", data, check);
      cxt.ok(valid);
    },
  };
}

/** The generated code calls this by name for each pattern. While compiling, only its identity matters. */
const patternFor = Object.assign((source: string) => ({ test: () => true, toString: () => source }), {
  code: "patternFor",
});

function createAjv(): Ajv2020 {
  const ajv = new Ajv2020({
    // The checker has validated the schemas, with better messages.
    meta: false,
    validateSchema: false,
    strict: false,
    strictNumbers: true,
    logger: false,
    messages: false,
    code: { source: true, esm: true, lines: true, regExp: patternFor },
  });
  // Both slow every validator, and serve only keywords that are replaced here or that specs cannot use.
  ajv.opts.unevaluated = false;
  ajv.opts.dynamicRef = false;
  for (const [keyword, [type, holds]] of Object.entries(replaced)) {
    ajv.removeKeyword(keyword).addKeyword({
      keyword,
      ...(type && { type }),
      // Tools such as zod write both, and the name of a format explains more than its pattern does.
      ...(keyword === "format" && { before: "pattern" }),
      error: { message: "", params: (cxt) => _`{ expected: ${jsonConstant(cxt as KeywordCxt)} }` },
      code: (cxt) => cxt.pass(holds(cxt)),
    });
  }
  return ajv
    .addKeyword(call)
    .addKeyword(cases)
    .removeKeyword("unevaluatedProperties")
    .addKeyword(unevaluated("unevaluatedProperties", "object", "evaluatedProperties"))
    .removeKeyword("unevaluatedItems")
    .addKeyword(unevaluated("unevaluatedItems", "array", "evaluatedItems"));
}

const INHERITED_NAMES = Object.getOwnPropertyNames(Object.prototype).map((name) => JSON.stringify(name));

/** An ES module that exports a validator for each schema, named by `functionName`. */
export function standaloneCode(schemas: readonly Json[]): string {
  const ajv = createAjv();
  for (const [index, schema] of schemas.entries()) {
    // Asking for own keys slows a validator, so only those do it that name a key which every object inherits.
    const text = JSON.stringify(schema);
    ajv.opts.ownProperties = INHERITED_NAMES.some((name) => text.includes(name));
    ajv.addSchema(typeof schema === "boolean" ? { allOf: [schema] } : Object(schema), functionName(index));
    ajv.getSchema(functionName(index));
  }
  const names = schemas.map((_schema, index) => functionName(index));
  const code = withoutUnused(standalone.default(ajv, Object.fromEntries(names.map((name) => [name, name]))));
  return code
    .split(/(?=\nlet vErrors = null;\n)/)
    .map(withoutErrorList)
    .join("");
}

/** Most validators return at their first error. They never add to Ajv's list of errors, and so need none. */
function withoutErrorList(body: string): string {
  const start = "\nlet vErrors = null;\nlet errors = 0;";
  const end = /\n\w+\.errors = vErrors;\nreturn errors === 0;\n/;
  if (body.split("vErrors").length !== 3 || !body.startsWith(start) || !end.test(body)) return body;
  return `\nconst errors = 0;${body.slice(start.length).replace(end, "\nreturn true;\n")}`;
}

/**
 * Takes out what only Ajv's own error objects and options need, and code that cannot be reached, such as a test
 * for NaN in a number that is known to be finite. No pattern can match inside a string from the spec, where a quote or
 * a line break is escaped.
 */
function withoutUnused(code: string): string {
  return code
    .replaceAll("\nreturn false;\nbreak;\n", "\nreturn false;\n")
    .replaceAll(/ \|\| isNaN\(data\d*\)(?=\)\{\n)/g, "")
    .replaceAll(/ && !isNaN\((data\d*)\)(?=\)\) && \(isFinite\(\1\)\)\)\)\{\n)/g, "")
    .replaceAll(/,schemaPath:"#(?:[^"\\]|\\.)*"/g, "")
    .replaceAll(
      /\(data, \{instancePath="", parentData, parentDataProperty, rootData=data\}=\{\}\)\{\n/g,
      '(data){\nconst instancePath = "";\n',
    );
}

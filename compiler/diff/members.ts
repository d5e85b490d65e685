/** The schemas that apply to the fields of an object and to the elements of an array. */
import { runInNewContext } from "node:vm";
import { itemsOf, memberOf, membersOf, textsOf } from "./json.js";
import { type Conjunction, child, Incomparable, keywordIn, type Place } from "./schema-tree.js";

const PATTERN_TIME_LIMIT_MS = 1000;

export const keysUnder = (schemas: Conjunction, keyword: string): Set<string> =>
  new Set(keywordIn(schemas, keyword).flatMap(({ value }) => [...membersOf(value).keys()]));

/** Each required field, with the pointer of the list that names it. */
export const requiredFields = (schemas: Conjunction): Map<string, string> =>
  new Map(
    keywordIn(schemas, "required").flatMap(({ value, pointer }) =>
      textsOf(value).map((name) => [name, pointer] as const),
    ),
  );

function regExpOf(source: string): RegExp {
  try {
    return new RegExp(source, "u");
  } catch {
    // Some patterns are valid only without the Unicode flag. One that is invalid either way throws here.
    return new RegExp(source);
  }
}

/** A server runs this on a deploy, so a pattern that backtracks badly must not stall it. */
function matches(source: string, name: string): boolean {
  try {
    const context = { pattern: regExpOf(source), name };
    return runInNewContext("pattern.test(name)", context, { timeout: PATTERN_TIME_LIMIT_MS });
  } catch {
    // It is invalid or ran out of time. Either way, nothing is known of the names that it matches.
    throw new Incomparable(`the pattern ${source} cannot be run`);
  }
}

const orAdditional = (schema: Place, found: Place[]): Place[] =>
  found.length > 0 ? found : keywordIn([schema], "additionalProperties");

export function fieldSchemas(schemas: Conjunction, name: string): Conjunction {
  const evaluating = schemas.flatMap((schema) => {
    const patterns = [...keysUnder([schema], "patternProperties")].filter((source) => matches(source, name));
    return orAdditional(schema, [
      ...keywordIn([child(schema, "properties")], name),
      ...patterns.map((source) => child(child(schema, "patternProperties"), source)),
    ]);
  });
  return evaluating.length > 0 ? evaluating : keywordIn(schemas, "unevaluatedProperties");
}

export const patternSchemas = (schemas: Conjunction, source: string): Conjunction =>
  schemas.flatMap((schema) => orAdditional(schema, keywordIn([child(schema, "patternProperties")], source)));

const prefixLength = ({ value }: Place): number => itemsOf(memberOf(value, "prefixItems")).length;

export const longestPrefix = (schemas: Conjunction): number =>
  schemas.reduce((longest, schema) => Math.max(longest, prefixLength(schema)), 0);

export function elementSchemas(schemas: Conjunction, index: number): Conjunction {
  const evaluating = schemas.flatMap((schema) =>
    index < prefixLength(schema) ? [child(child(schema, "prefixItems"), index)] : keywordIn([schema], "items"),
  );
  return evaluating.length > 0 ? evaluating : keywordIn(schemas, "unevaluatedItems");
}

export const forbids = (schemas: Conjunction): Place | undefined => schemas.find(({ value }) => value === false);

/** An event's schema as written, with its references followed and its choices spelt out. */
import { canonical, isObject, itemsOf, memberOf, pointerTo } from "./json.js";

/** A value inside the schema. */
export interface Place {
  readonly value: unknown;
  readonly pointer: string;
  /** The URI that references here are relative to. */
  readonly base: string;
}

/** Schemas that all apply to one value. None makes any value valid. */
export type Conjunction = readonly Place[];

/** The comparison cannot go on here. The message says why. */
export class Incomparable extends Error {}

const MAX_CHOICES = 1024;
const MAX_NESTING = 400;

const resolveUri = (uri: string, base: string): string => (URL.canParse(uri, base) ? new URL(uri, base).href : uri);

function placeOf(value: unknown, pointer: string, outer: string): Place {
  const id = memberOf(value, "$id");
  const [uri] = typeof id === "string" ? id.split("#") : [];
  return { value, pointer, base: uri ? resolveUri(uri, outer) : outer };
}

export const child = (place: Place, key: string | number): Place =>
  placeOf(memberOf(place.value, key), pointerTo(place.pointer, key), place.base);

/** The keyword, in each of the schemas that has it. */
export const keywordIn = (schemas: Conjunction, keyword: string): Place[] =>
  schemas.filter(({ value }) => memberOf(value, keyword) !== undefined).map((schema) => child(schema, keyword));

const childrenOf = (place: Place): Place[] =>
  typeof place.value === "object" && place.value ? Object.keys(place.value).map((key) => child(place, key)) : [];

export class SchemaTree {
  readonly root: Place;
  readonly #resources = new Map<string, Place>();
  readonly #choices = new Map<string, Conjunction[]>();

  constructor(schema: unknown, pointer: string) {
    this.root = placeOf(schema, pointer, "schema:/event");
    const places = [this.root];
    for (const place of places) {
      if (!this.#resources.has(place.base)) this.#resources.set(place.base, place);
      for (const inner of childrenOf(place)) places.push(inner);
    }
  }

  /** The ways for a value to satisfy all of the schemas, each without `$ref`, `allOf`, `anyOf` or `oneOf`. */
  choices(schemas: Conjunction, nesting = 0): Conjunction[] {
    return product(schemas.map((schema) => this.#choicesOf(schema, nesting)));
  }

  /** Equal for two places only if all that they refer to is equal too. */
  fingerprint(start: Place): string {
    const places = new Map([[start.pointer, start]]);
    const texts = [canonical(start.value)];
    for (const place of places.values()) {
      const target = this.#target(place);
      if (target) texts.push(places.has(target.pointer) ? "" : canonical(target.value));
      for (const next of [...childrenOf(place), ...(target ? [target] : [])]) places.set(next.pointer, next);
    }
    return texts.join();
  }

  #choicesOf(schema: Place, nesting: number): Conjunction[] {
    if (!isObject(schema.value)) return schema.value === false ? [] : [[]];
    const known = this.#choices.get(schema.pointer);
    if (known) return known;
    if (nesting > MAX_NESTING) throw new Incomparable("its references run too deep");
    const target = this.#target(schema);
    if (!target && typeof schema.value.$ref === "string") throw new Incomparable("a $ref points at nothing");

    const listed = (keyword: string): Place[] => childrenOf(child(schema, keyword));
    const factors = [[[schema]], this.choices([...listed("allOf"), ...(target ? [target] : [])], nesting + 1)];
    for (const keyword of ["anyOf", "oneOf"]) {
      if (itemsOf(schema.value[keyword]).length === 0) continue;
      factors.push(listed(keyword).flatMap((choice) => this.#choicesOf(choice, nesting + 1)));
    }
    const choices = product(factors);
    this.#choices.set(schema.pointer, choices);
    return choices;
  }

  #target({ value, base }: Place): Place | undefined {
    const reference = memberOf(value, "$ref");
    if (typeof reference !== "string") return undefined;
    const [uri = "", ...fragment] = reference.split("#");
    let place = this.#resources.get(uri === "" ? base : resolveUri(uri, base));
    try {
      for (const token of decodeURIComponent(fragment.join("#")).split("/").slice(1)) {
        place &&= child(place, token.replaceAll("~1", "/").replaceAll("~0", "~"));
      }
    } catch {
      return undefined;
    }
    return place?.value === undefined ? undefined : place;
  }
}

function product(factors: readonly (readonly Conjunction[])[]): Conjunction[] {
  let choices: Place[][] = [[]];
  for (const factor of factors) {
    if (choices.length * factor.length > MAX_CHOICES) throw new Incomparable("it has too many alternatives");
    choices = choices.flatMap((left) => factor.map((right) => left.concat(right)));
  }
  return choices.map((choice) => [...new Set(choice)]);
}

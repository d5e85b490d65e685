/** Identifiers for the spec's names. */

import type { Aggregate, EventType, Spec } from "../ir.js";
import { hasQueries } from "../queries/fields.js";
import * as checks from "../support/checks.js";
import * as errors from "../support/errors.js";
import * as functions from "../support/functions.js";
import * as keyedArrays from "../support/keyed-arrays.js";
import * as values from "../support/values.js";
import { needsUpcast } from "../versions.js";
import { Code } from "./code.js";

/** Letters that every version of TypeScript and of Node takes in an identifier. */
const WORD = /[A-Za-z0-9À-ÖØ-öø-ɏΑ-ΡΣ-Ωά-ώЀ-ҁא-תء-غف-يぁ-ゖァ-ヺー一-龥가-힣]+/g;

export function pascalCase(name: string): string {
  const capital = (letter: string): string => (/[a-zà-öø-þα-ωа-я]/.test(letter) ? letter.toUpperCase() : letter);
  return (name.match(WORD) ?? []).map((word) => capital(word.charAt(0)) + word.slice(1)).join("");
}

/** Hands out names, and numbers those that are taken. */
export class Namespace {
  readonly #taken: Set<string>;
  /** Where the search for each stem left off, so that many names with one stem stay cheap. */
  readonly #counts = new Map<string, number>();

  constructor(reserved: Iterable<string>) {
    this.#taken = new Set(reserved);
  }

  /** Takes `stem` with each of the suffixes. */
  claim(stem: string, suffixes: readonly string[] = [""]): string {
    const key = [stem, ...suffixes].join();
    for (let count = this.#counts.get(key) ?? 1; ; count++) {
      const candidate = count === 1 ? stem : `${stem}${count}`;
      if (suffixes.some((suffix) => this.#taken.has(candidate + suffix))) continue;
      for (const suffix of suffixes) this.#taken.add(candidate + suffix);
      this.#counts.set(key, count);
      return candidate;
    }
  }

  isFree(name: string): boolean {
    return !this.#taken.has(name);
  }

  release(name: string): void {
    this.#taken.delete(name);
    this.#counts.clear();
  }
}

const KEYWORDS = `abstract any arguments as async await boolean break case catch class const continue debugger declare
  default delete do else enum eval export extends false finally for function if implements import in instanceof interface
  let module namespace never new null number object of package private protected public require return satisfies static
  string super switch this throw true try type typeof undefined unknown using var void while with yield`.split(/\s+/);

const RESERVED_LOCALS = [
  ...KEYWORDS,
  ...[values, checks, functions, keyedArrays].flatMap(Object.keys),
  "state",
  "event",
];

/** The variables of one generated function. */
export class Locals {
  readonly #names = new Namespace(RESERVED_LOCALS);

  readonly #parameters: Code[] = [];

  /** The name of a callback's parameter, which is free again after the enclosing `statement`. */
  parameter(hint: string): Code {
    const name = this.claim(hint);
    this.#parameters.push(name);
    return name;
  }

  statement<Result>(emit: () => Result): Result {
    const outer = this.#parameters.length;
    const result = emit();
    for (const { text } of this.#parameters.splice(outer)) this.#names.release(text);
    return result;
  }

  claim(hint: string): Code {
    const words = hint.match(/[A-Za-z][A-Za-z0-9]*/g)?.join("_") ?? "value";
    const name = words.charAt(0).toLowerCase() + pascalCase(words).slice(1, 40);
    return new Code(this.#names.claim(KEYWORDS.includes(name) ? `${name}Value` : name));
  }
}

const RESERVED_TYPES = [
  ...Object.keys(errors),
  ...`Actor ActorType Target TargetType EventMetadata StoredEvent AnyEvent GuardCode ApiCode ErrorCode Violation Client
    ClientOptions WriteOptions BaseWriteOptions ReadOptions PageOptions CallOptions UpdateOptions FeedOptions FeedEvent
    LiveOptions EventsByType ProjectionClient QueryClient NearbyClient ContainingClient WithProperties Pick
    Webhook Delivery SignatureError
    SkipOccOption TokenOption WriteResult BatchResult Snapshot AggregateClient AggregateSetup Connection ConnectionOptions
    HandlerError JsonObject Spine AsyncIterable AbortSignal ReadonlyMap`.split(/\s+/),
];

/** Reserved only in a spec that has queries, so that the types of other specs keep their names. */
const QUERY_TYPES = "AnyOf IndexedQuery QueryBounds QueryPage QueryPageOptions Record RowItem StateItem".split(" ");

export interface AggregateNames {
  /** `Order`: the stem of `OrderState`, `OrderEvent`, `reduceOrder` and the rest. */
  readonly stem: Code;
  /** What the reducers take: `OrderStoredEvent` once an event has earlier versions or names, and else `OrderEvent`. */
  readonly stored: Code;
  /** `OrderWasPlaced`: the event's type, and the stem of `OrderWasPlacedData` and `validateOrderWasPlaced`. */
  event(event: EventType): Code;
}

export interface Names {
  of(aggregate: Aggregate): AggregateNames;
  /** `OrderSummaryRow`: the type of a projection's rows. */
  row(projection: string): Code;
  /** A name for a further type. */
  claim(stem: string): Code;
  isFree(name: string): boolean;
}

export function assignNames(spec: Spec): Names {
  const namespace = new Namespace([...RESERVED_TYPES, ...(hasQueries(spec) ? QUERY_TYPES : [])]);
  // Aggregates choose first, so that an event called "state" cannot take `OrderState`.
  const stems = new Map(
    spec.aggregates.map((aggregate) => {
      const word = pascalCase(aggregate.name);
      const stem = /^\D/.test(word) ? word : `Aggregate${word}`;
      return [aggregate, namespace.claim(stem, ["State", "Event", "NewEvent", "Draft", "Client"])];
    }),
  );
  const events = new Map<EventType, Code>();
  for (const [aggregate, stem] of stems) {
    for (const event of aggregate.events) {
      events.set(event, new Code(namespace.claim(stem + (pascalCase(event.name) || "Event"), ["", "Data"])));
    }
  }
  // These come last, so that giving an event a version changes no other name.
  const storedTypes = new Map<Aggregate, Code>();
  for (const [aggregate, stem] of stems) {
    const stored = needsUpcast(aggregate) ? namespace.claim(`${stem}StoredEvent`) : `${stem}Event`;
    storedTypes.set(aggregate, new Code(stored));
    for (const event of aggregate.events) {
      for (const earlier of event.earlier)
        events.set(earlier, new Code(namespace.claim(`${events.get(event)?.text}V${earlier.version}`, ["", "Data"])));
    }
  }
  const rows = new Map(
    spec.projections.map(({ name }) => [
      name,
      namespace.claim(`${/^\d/.test(name) ? "Projection" : ""}${pascalCase(name)}Row`),
    ]),
  );
  const named = <Key, Name>(names: ReadonlyMap<Key, Name>, key: Key): Name => {
    const name = names.get(key);
    if (name === undefined) throw new Error("This is not part of the spec that the names are for");
    return name;
  };
  return {
    of: (aggregate) => ({
      stem: new Code(named(stems, aggregate)),
      stored: named(storedTypes, aggregate),
      event: (event) => named(events, event),
    }),
    row: (projection) => new Code(named(rows, projection)),
    claim: (stem) => new Code(namespace.claim(stem)),
    isFree: (name) => namespace.isFree(name),
  };
}

/**
 * The intermediate representation (IR): what a checked spec means. Every later phase reads this, and none reads the
 * spec's JSON. The further sections of a spec have a file each in `ir/`. None of these files imports a phase.
 */

import type { Role, WasmStep } from "../runtime/contract/module.js";
import type { Access, Auth } from "./ir/access.js";
import type { Custom } from "./ir/custom.js";
import type { EventGeo } from "./ir/geo.js";
import type { Projection } from "./ir/projections.js";
import type { Query } from "./ir/queries.js";
import type { Implication, Listener, Reaction, Reference, Saga } from "./ir/reactions.js";

export type Scalar = string | number | boolean | null;
export type Json = Scalar | Json[] | { [key: string]: Json };

/** A stretch of the spec's text, and the JSON pointer of what stands there. */
export interface Span {
  readonly pointer: string;
  readonly offset: number;
  readonly length: number;
}

export interface Spec {
  readonly aggregates: readonly Aggregate[];
  readonly definitions: readonly Definition[];
  readonly agentTypes: readonly string[];
  readonly targetTypes: readonly string[];
  /** Those in `"singletons"`, and the fixed ids in reactions and projections. */
  readonly singletons: readonly string[];
  readonly declaredSingletons: readonly string[];
  readonly actorIdPattern: Pattern | undefined;
  readonly projections: readonly Projection[];
  readonly sagas: readonly Saga[];
  readonly listeners: readonly Listener[];
  readonly auth: Auth | undefined;
  readonly access: Access | undefined;
  /** The bare spec, without the `{"spec": …}` of a deploy body. */
  readonly source: Json;
}

export interface Aggregate {
  readonly name: string;
  readonly description: string | undefined;
  readonly idPattern: Pattern | undefined;
  readonly snapshots: boolean;
  /** What WASM handlers say that they return. */
  readonly stateSchema: EventSchema | undefined;
  /** The roles that `onTombstone` cascades along. */
  readonly erasedWith: readonly Role[];
  readonly events: readonly EventType[];
  readonly unique: readonly Unique[];
  readonly queries: readonly Query[];
  /** False if part of the aggregate type has errors. Types inferred from the rest would then mislead. */
  readonly complete: boolean;
  readonly span: Span;
}

/** Fields of the state whose values, taken together, no two aggregates of a type may share. */
export interface Unique {
  readonly name: string;
  readonly fields: readonly Target[];
}

/** An event in its newest version. Each of its `earlier` versions has this form too, without guards and reactions. */
export interface EventType {
  readonly name: string;
  /** Counts from 1. */
  readonly version: number;
  /** Oldest first. */
  readonly earlier: readonly EventType[];
  readonly isEarlier: boolean;
  /** For an earlier version that has no handler of its own: the next version's data. */
  readonly upcast: Value | undefined;
  readonly renamedFrom: readonly Reference[];
  /** It replays, but no one may write it. */
  readonly retired: boolean;
  readonly description: string | undefined;
  /** Written by the runtime alone: its name starts with `_`. */
  readonly reserved: boolean;
  /** It is the first event of its aggregate, and can be no later one. */
  readonly creates: boolean;
  /** No API key may write it. */
  readonly internal: boolean;
  readonly allowSkipOcc: boolean;
  readonly schema: EventSchema;
  readonly guards: readonly Guard[];
  readonly geo: EventGeo | undefined;
  readonly handler: readonly Operation[];
  /** A WASM handler, which takes the place of `handler`. */
  readonly wasm: Custom<WasmStep> | undefined;
  readonly reactions: readonly Reaction[];
  /** The reactions that are emit templates, including those inside pipelines. */
  readonly implications: readonly Implication[];
  readonly span: Span;
}

export interface Guard {
  readonly require: Predicate;
  readonly code: string;
  readonly message: string;
}

/** An ECMA-262 regular expression that is known to compile. */
export interface Pattern {
  readonly source: string;
  readonly unicode: boolean;
}

export interface EventSchema {
  readonly root: Schema;
  /** The whole spec's definitions, which all of its schemas share. `Schema.$ref` is an index into this. */
  readonly definitions: readonly Definition[];
  readonly patterns: readonly Pattern[];
  readonly formats: ReadonlySet<string>;
}

/** A schema that a `$ref` points at. */
export interface Definition {
  readonly name: string;
  /** It stands in the spec's `$defs`, rather than in an event's own schema. */
  readonly isShared: boolean;
  readonly schema: Schema;
}

export type JsonType = "object" | "array" | "string" | "number" | "integer" | "boolean" | "null";

/** A JSON Schema with its references resolved, and no annotation but `description`. */
export type Schema = boolean | SchemaObject;

export interface SchemaObject {
  readonly description?: string;
  readonly $ref?: number;
  readonly type?: readonly JsonType[];
  readonly enum?: readonly Json[];
  readonly const?: Json;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly patternProperties?: Readonly<Record<string, Schema>>;
  readonly additionalProperties?: Schema;
  readonly unevaluatedProperties?: Schema;
  readonly propertyNames?: Schema;
  readonly required?: readonly string[];
  readonly dependentRequired?: Readonly<Record<string, readonly string[]>>;
  readonly dependentSchemas?: Readonly<Record<string, Schema>>;
  readonly minProperties?: number;
  readonly maxProperties?: number;
  readonly items?: Schema;
  readonly prefixItems?: readonly Schema[];
  readonly unevaluatedItems?: Schema;
  readonly contains?: Schema;
  readonly minContains?: number;
  readonly maxContains?: number;
  readonly minItems?: number;
  readonly maxItems?: number;
  readonly uniqueItems?: boolean;
  readonly minLength?: number;
  readonly maxLength?: number;
  readonly pattern?: string;
  readonly format?: string;
  readonly minimum?: number;
  readonly maximum?: number;
  readonly exclusiveMinimum?: number;
  readonly exclusiveMaximum?: number;
  readonly multipleOf?: number;
  readonly allOf?: readonly Schema[];
  readonly anyOf?: readonly Schema[];
  readonly oneOf?: readonly Schema[];
  readonly not?: Schema;
  readonly if?: Schema;
  readonly then?: Schema;
  readonly else?: Schema;
}

/** One variable. Two bindings may share a name; identity tells them apart. */
export interface Binding {
  readonly name: string;
  /** For a `let` inside `apply`: the outer variable of the same name, which is used until the `let` has run. */
  readonly shadows?: Binding | undefined;
}

export type Step =
  | { readonly kind: "field"; readonly name: string }
  | { readonly kind: "index"; readonly index: number }
  | { readonly kind: "entries" };

export interface Path {
  readonly kind: "path";
  /** `id` is the aggregate's id, which events hold only as part of their key. */
  readonly root: "event" | "id" | "state" | Binding;
  readonly steps: readonly Step[];
  readonly optional: boolean;
  /** In a template, an optional path that holds null counts as missing. */
  readonly dropsNull?: boolean;
  readonly text: string;
  readonly span: Span;
}

export type Field = readonly [name: string, value: Value];
export type Arithmetic = "add" | "subtract" | "multiply" | "divide";

export type FunctionName = "lower" | "trim" | "split" | "at" | "min" | "max" | "number" | "fixed" | "omit";

/** An operator that is a plain function of its operands. `functions.ts` says what each takes. */
export interface Call {
  readonly kind: "call";
  readonly name: FunctionName;
  readonly operands: readonly [Value, ...Value[]];
  readonly span: Span;
}

export type Value =
  | Path
  | Call
  | ({ readonly span: Span } & (
      | {
          readonly kind: "constant";
          readonly value: Scalar /** It stands in a `$literal`. */;
          readonly isEscaped?: true;
        }
      | { readonly kind: "object"; readonly fields: readonly Field[] }
      | { readonly kind: "array"; readonly items: readonly Value[] }
      | { readonly kind: "merge"; readonly parts: readonly Value[] }
      | { readonly kind: "arithmetic"; readonly operator: Arithmetic; readonly operands: readonly Value[] }
      | { readonly kind: "round"; readonly value: Value; readonly digits: Value }
      | { readonly kind: "concat"; readonly operands: readonly Value[] }
      | { readonly kind: "coalesce"; readonly operands: readonly Value[] }
      | { readonly kind: "count"; readonly array: Value }
      | { readonly kind: "sum"; readonly array: Value; readonly item: Binding; readonly of: Value }
    ));

export type Comparison = "<" | "<=" | ">" | ">=";

export type Predicate =
  | { readonly kind: "equals"; readonly left: Value; readonly right: Value }
  | { readonly kind: "compare"; readonly operator: Comparison; readonly left: Value; readonly right: Value }
  | { readonly kind: "includes"; readonly array: Value; readonly value: Value }
  | { readonly kind: "length"; readonly operator: "<=" | ">="; readonly array: Value; readonly bound: Value }
  | { readonly kind: "subset"; readonly items: Value; readonly array: Value }
  | { readonly kind: "expired"; readonly timestamp: Value; readonly maxAge: Value; readonly now: Value }
  | { readonly kind: "exists"; readonly value: Value }
  | { readonly kind: "every" | "some"; readonly array: Value; readonly item: Binding; readonly match: Predicate }
  | { readonly kind: "not"; readonly operand: Predicate }
  | { readonly kind: "and" | "or"; readonly operands: readonly Predicate[] };

export interface FieldMatch {
  readonly name: string;
  readonly value: Value;
  readonly span: Span;
}

/** Picks elements of an array. Values are operands, resolved once before the first element is tried. */
export type Selector = { readonly item: Binding } & (
  | { readonly kind: "value"; readonly value: Value }
  | { readonly kind: "fields"; readonly fields: readonly FieldMatch[] }
  | { readonly kind: "predicate"; readonly predicate: Predicate }
);

/** Where an operation writes: a list of keys from the state, and for the `_at` operations one more that is computed. */
export interface Target {
  readonly keys: readonly string[];
  readonly span: Span;
}

type Change =
  | { readonly kind: "set"; readonly key: Value | undefined; readonly value: Value }
  | { readonly kind: "merge"; readonly key: Value | undefined; readonly value: Value }
  | { readonly kind: "increment"; readonly key: Value | undefined; readonly by: Value; readonly sign: "+" | "-" }
  | { readonly kind: "remove_at"; readonly key: Value }
  | { readonly kind: "append"; readonly value: Value }
  | { readonly kind: "append_unique"; readonly value: Value; readonly field: string | undefined }
  | { readonly kind: "filter"; readonly selector: Selector; readonly keep: boolean }
  | { readonly kind: "upsert"; readonly selector: Selector; readonly value: Value }
  | { readonly kind: "update_where"; readonly selector: Selector; readonly value: Value }
  | { readonly kind: "map"; readonly item: Binding; readonly apply: readonly Operation[] };

interface Located {
  /** How errors name it: `handler[1].then[0].set`. */
  readonly label: string;
  readonly span: Span;
}

export type Write = Change & Located & { readonly target: Target };

export type Operation =
  | Write
  | (Located & { readonly kind: "let"; readonly binding: Binding; readonly array: Value; readonly selector: Selector })
  | (Located & {
      readonly kind: "if";
      readonly condition: Predicate;
      readonly then: readonly Operation[];
      readonly else: readonly Operation[];
    });

export type OperationOf<Kind extends Operation["kind"]> = Extract<Operation, { readonly kind: Kind }>;

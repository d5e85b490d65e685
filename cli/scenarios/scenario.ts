/** A parsed scenario file. Parts that a failure may point at are kept as syntax nodes, which know their position. */
import type { Node, Span } from "../../compiler/entries/documents.js";

export interface ScenarioFile {
  readonly path: string;
  readonly text: string;
  /** The spec's path as written, relative to the scenario file's folder. */
  readonly spec: string | undefined;
  /** The ids that are generated for each scenario: from name to form. */
  readonly ids: ReadonlyMap<string, string>;
  readonly actor: Node | undefined;
  readonly scenarios: readonly Scenario[];
}

export interface Scenario {
  readonly name: string;
  readonly span: Span;
  readonly given: readonly Action[];
  readonly steps: readonly Step[];
}

export interface Step {
  readonly when: Action;
  /** The claims of the end user who acts, or null for one without a token. If it is absent, a write key acts. */
  readonly as?: Node | undefined;
  /** The expected refusal. If it is absent, the write must be accepted. */
  readonly refusal: Refusal | undefined;
  readonly states: readonly ExpectedState[];
  /** The events that the server must write by itself: implied events, those of sagas, and schedules that fire. */
  readonly implied?: Expected<ExpectedEvent> | undefined;
  readonly deliveries?: Expected<ExpectedDelivery> | undefined;
}

export type Action = Write | Read | Find | Advance;

export interface Read {
  /** The key of an aggregate. */
  readonly read: string;
}

/** A call of a query, with what it must give. */
export interface Find {
  readonly query: string;
  readonly owner: { readonly kind: "aggregate_type" | "projection"; readonly name: string };
  /** Those of `where`, `from` and `to` that are given. */
  readonly selection: ReadonlyMap<string, Node>;
  readonly order: string | undefined;
  readonly limit: number | undefined;
  /** The ids on the first page, some fields of the data of each item on it, and the count. */
  readonly expected: Readonly<Record<"ids" | "items" | "count", Node | undefined>>;
  readonly span: Span;
}

export interface Advance {
  /** Like `24h`. */
  readonly advance: string;
}

export interface Write {
  readonly key: string;
  readonly type: string;
  readonly data: Node | undefined;
  readonly version: number | undefined;
  readonly metadata: Node | undefined;
  readonly span: Span;
}

export interface Refusal {
  readonly code: string;
  readonly path: string | undefined;
  readonly message: string | undefined;
  readonly span: Span;
}

export interface ExpectedState {
  readonly key: string;
  /** An object, or null for an aggregate without events. */
  readonly state: Node;
  /** Whether the state may have other fields as well. */
  readonly isPartial: boolean;
  /** Whether the step's end user reads it. Otherwise a key does, which sees everything. */
  readonly isReadByUser?: boolean;
  readonly span: Span;
}

/** A complete list: any other item fails the scenario. */
export interface Expected<Item> {
  readonly items: readonly Item[];
  readonly span: Span;
}

export interface ExpectedEvent {
  readonly key: string;
  readonly type: string;
  /** If it is absent, any data matches. */
  readonly data?: Node | undefined;
}

export interface ExpectedDelivery extends ExpectedEvent {
  readonly listener: string;
}

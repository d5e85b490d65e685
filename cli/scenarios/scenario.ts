/** A scenario file once it is read. Its parts stay nodes where a failure has to point at them. */
import type { Span } from "../../compiler/ir.js";
import type { Node } from "../../compiler/parse/document.js";

export interface ScenarioFile {
  readonly path: string;
  readonly text: string;
  /** The spec's path as written, from the file's folder. */
  readonly spec: string | undefined;
  /** The form of each id that is made anew for every scenario, by its name. */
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
  /** Without one, the write must be accepted. */
  readonly refusal: Refusal | undefined;
  readonly states: readonly ExpectedState[];
  /** All that the server writes by itself: implied events, those of sagas, and schedules that fire. */
  readonly implied?: Expected<ExpectedEvent> | undefined;
  readonly deliveries?: Expected<ExpectedDelivery> | undefined;
}

export type Action = Write | Advance;

export interface Advance {
  /** Like `24h`. */
  readonly advance: string;
}

export interface Write {
  readonly key: string;
  readonly type: string;
  readonly data: Node | undefined;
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
  /** Whether fields that are not named are let be. */
  readonly isPartial: boolean;
  readonly span: Span;
}

/** These and no others. */
export interface Expected<Item> {
  readonly items: readonly Item[];
  readonly span: Span;
}

export interface ExpectedEvent {
  readonly key: string;
  readonly type: string;
  /** Without it, any data will do. */
  readonly data?: Node | undefined;
}

export interface ExpectedDelivery extends ExpectedEvent {
  readonly listener: string;
}

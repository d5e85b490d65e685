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
  readonly given: readonly Write[];
  readonly steps: readonly Step[];
}

export interface Step {
  readonly when: Write;
  /** Without one, the write must be accepted. */
  readonly refusal: Refusal | undefined;
  readonly states: readonly ExpectedState[];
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

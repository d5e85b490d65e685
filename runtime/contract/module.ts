/** What a compiled module is: the compiler writes one, and the runtime loads it. */
import type { CompiledAccess, CompiledAuth, Setting } from "./access.js";
import type { GraphEdge } from "./graph.js";

/** Rises when a runtime could no longer run the modules of an older compiler as they are. */
export const MODULE_FORMAT = 1;
/** The format of a module that uses `creates`, `internal`, `unique` or `$after`, which an older runtime would ignore. */
export const LIFECYCLE_MODULE_FORMAT = 2;
export const MODULE_FILE = "module.mjs";

/**
 * A module ends with this line, and has no other `import` or `export`. So it can be imported, and it can also be
 * run as a function body, which lets the garbage collector take it once it is replaced.
 */
export const MODULE_EXPORT = "export default compiled.default;\n";

/** How long a chain of implied events may be. */
export const MAX_IMPLICATION_DEPTH = 5;

export type State = Record<string, unknown>;

export interface Party {
  readonly type: string;
  readonly id: string;
}

/** The members of an event's metadata that identify a person or system. */
export const ROLES = ["actor", "target"] as const;
export type Role = (typeof ROLES)[number];

/** The event type of markers, the placeholder events that replace erased ones. */
export const MARKER = "_was_tombstoned";

export interface Event {
  readonly key: string;
  readonly type: string;
  readonly data: unknown;
  readonly metadata: { readonly actor: Party; readonly timestamp: number; readonly [key: string]: unknown };
  /** Of its data. It is stored only when it is above 1. */
  readonly version?: number | undefined;
}

/** Why data does not fit its schema. */
export interface Violation {
  /** Like `data.items[0].sku`. */
  readonly path: string;
  readonly message: string;
  readonly field: string;
  readonly constraint: string;
  readonly expected: unknown;
  readonly received: unknown;
}

/** What a reducer throws when an event cannot be applied. */
export interface HandlerFailure extends Error {
  readonly name: "HandlerError";
  readonly operation: string;
  readonly location: string;
  readonly path: string;
}

export interface Matcher {
  readonly source: string;
  /** Whether some input could make `test` run for very long. */
  readonly needsTimeLimit: boolean;
  test(text: string): boolean;
}

/** An event of one aggregate, as a template gave it. The runtime checks the id. */
export interface Address {
  readonly aggregate_type: string;
  readonly id: unknown;
  readonly event_type: string;
}

export interface Emission extends Address {
  readonly data: unknown;
  /** Of the data. Without it, version 1. */
  readonly version?: number | undefined;
}

/** An event that an implication emits. If it has a delay, it is scheduled and not written at once. */
export interface Implied extends Emission {
  readonly delayMs?: number;
  readonly cancelOn?: readonly Address[];
}

/** What a saga's templates read. */
export interface SagaInput {
  readonly state: State;
  readonly event: Event;
  readonly prev: unknown;
  readonly context: Readonly<Record<string, unknown>>;
  readonly error: unknown;
}

export interface CompiledStep {
  readonly name: string;
  condition?(input: SagaInput): boolean;
  emit(input: SagaInput): Emission;
  compensate?(input: SagaInput): Emission;
  readonly await?: {
    readonly aggregate_type: string;
    /** The event types that end the wait, including those in `fail_on`. */
    readonly event_types: readonly string[];
    readonly fail_on: readonly string[];
    readonly timeoutMs: number;
    id?(input: SagaInput): unknown;
  };
}

export interface CompiledSaga {
  /** Changes whenever the saga's definition does. */
  readonly version: string;
  readonly trigger: Omit<Address, "id">;
  readonly readsState: boolean;
  readonly steps: readonly CompiledStep[];
  onComplete?(input: SagaInput): Emission;
  onFailed?(input: SagaInput): Emission;
}

export interface CompiledListener {
  readonly on: readonly { readonly aggregate_type: string; readonly event_types?: readonly string[] }[];
  readonly url: Setting;
  readonly secret: Setting;
}

export interface WasmStep {
  readonly kind: "wasm";
  /** A blob's name, with `:v2` if it is pinned. */
  readonly blob: string;
  readonly entrypoint: string;
  readonly timeoutMs: number;
}

export const CONTAINER_RUNTIMES = ["node", "python", "ruby", "elixir"] as const;
export type ContainerRuntime = (typeof CONTAINER_RUNTIMES)[number];

export type ContainerStep = { readonly timeoutMs: number } & (
  | { readonly kind: "binary_container"; readonly image: string }
  | {
      readonly kind: "runtime_container";
      readonly runtime: ContainerRuntime;
      readonly entrypoint: string;
      readonly blob: string;
    }
);

/** Code that the spec names, and that the runtime runs. */
export type CustomStep = WasmStep | ContainerStep;

/** Lets an implication run a WASM or container step. `context` is the output of the pipeline's earlier transforms. */
export interface StepRunner {
  emit(step: CustomStep, state: State, event: Event, context: State): Emission[];
  transform(step: CustomStep, state: State, event: Event, context: State): State;
}

export interface CompiledCustom {
  readonly steps: readonly CustomStep[];
  /** The blobs that were in files next to the spec, in base64. */
  readonly files: ReadonlyMap<string, string>;
}

/** The schema of one version of an event. */
export interface CompiledVersion {
  /** In a request of more bytes than this, `validate` must run under a time limit. */
  readonly timeLimitAbove: number;
  validate(data: unknown): Violation | undefined;
}

export interface CompiledEvent extends CompiledVersion {
  readonly allowSkipOcc: boolean;
  /** The event creates its aggregate, and is refused if the aggregate exists already. */
  readonly creates?: true;
  /** No API key may write it. */
  readonly internal?: true;
  /** Whether `implies` must be given its `after` argument. */
  readonly readsAfter?: true;
  /** Oldest first. The event's own version is their number plus one. */
  readonly earlier?: readonly (CompiledVersion & { readonly isWritable: boolean })[];
  /** It replays, and cannot be written. */
  readonly retired?: true;
  /**
   * `state` is the state before the request, and `after` the state with this event applied, given only with `readsAfter`.
   * It changes neither, and throws as `evolve` does.
   */
  implies?(state: State, event: Event, steps: StepRunner | undefined, after?: State): Implied[];
  /** Runs before `evolve`, on writes only, and changes nothing. */
  guard?(state: State, event: Event): { readonly code: string; readonly message: string } | undefined;
}

export type Position = readonly [lng: number, lat: number];

/** The outer ring, and then its holes. */
export type Polygon = readonly (readonly Position[])[];

/** Where an aggregate is. */
export interface Place {
  readonly point?: Position | undefined;
  /** The polygons that make up the area. */
  readonly polygon?: readonly Polygon[] | undefined;
}

export interface CompiledGeo {
  readonly version: string;
  /** For each kind of place that the type has, the fields of the state that a result carries. */
  readonly properties: { readonly [Kind in keyof Place]?: readonly string[] };
  /** For each event type, how it changes the place. A member that is present but undefined removes that part. */
  readonly events: ReadonlyMap<string, (data: unknown) => Place>;
}

/**
 * A source has either `ids` or `owners`. They return unchecked values from states, which the runtime resolves to ids.
 */
export interface CompiledSource {
  readonly name: string;
  readonly type: string;
  readonly many: boolean;
  /** Whether the source is the row's own aggregate. */
  readonly isOwn: boolean;
  /** Computes the ids to read, from the earlier sources and the row's id. */
  ids?(sources: State, key: string): unknown;
  /** The rows that an aggregate of the source's type belongs to. */
  owners?(state: State): unknown;
}

export interface QueryField {
  /** As the spec writes it, like `address.city`. */
  readonly name: string;
  /** The kinds of value that a caller may give for it, besides null. */
  readonly kinds: readonly ("string" | "number" | "boolean")[];
}

/** An indexed list of an aggregate type's states, or of a projection's rows. */
export interface CompiledQuery {
  readonly by: readonly QueryField[];
  readonly orderBy?: QueryField;
  /** The value of each `by` field in a state or a row, and then that of `orderBy`. They are unchecked. */
  values(item: State): readonly unknown[];
}

/** None of its functions changes its arguments. */
export interface CompiledProjection {
  /** Changes whenever the same events could give another row. */
  readonly version: string;
  readonly forEach: string;
  readonly columns: readonly string[];
  readonly sources: readonly CompiledSource[];
  readonly queries?: ReadonlyMap<string, CompiledQuery>;
  select(sources: State): State;
}

export interface CompiledUnique {
  readonly fields: readonly string[];
  /** One value for each field. If any is missing or null, the constraint does not apply to the aggregate. */
  values(state: State): readonly unknown[];
}

export interface CompiledAggregate {
  /** Some event `creates`, and every other is refused on an aggregate that does not exist. */
  readonly needsCreation?: true;
  /** The type needs creation and has no handler for erasure markers, so an erased aggregate reads as absent. */
  readonly absentWhenErased?: true;
  /** By the constraint's name. */
  readonly unique?: ReadonlyMap<string, CompiledUnique>;
  readonly queries?: ReadonlyMap<string, CompiledQuery>;
  readonly geo?: CompiledGeo;
  /** The events that may be written: all but the reserved ones. */
  readonly events: ReadonlyMap<string, CompiledEvent>;
  /** From an event's earlier names to its present one. */
  readonly renamed?: ReadonlyMap<string, string>;
  /** Gives a stored event its newest name and shape. It changes nothing, and throws as `evolve` does. */
  upcast?(event: Event): Event;
  readonly idPattern?: Matcher;
  readonly snapshots: boolean;
  /** The aggregate is erased along with anyone who has one of these roles in any of its events. */
  readonly erasedWith?: readonly Role[];
  /** By event type. A WASM handler returns the whole state, and `evolve` then only adds the timestamps. */
  readonly wasmHandlers?: ReadonlyMap<string, WasmStep>;
  /** Changes whenever `evolve` could give another result. */
  readonly version: string;
  /**
   * Applies an event, in place, and returns the state. After a throw, the state is half changed and must be dropped.
   * It never changes the event, and assumes nothing of its data, which may be older than the schema.
   */
  evolve(state: State, event: Event): State;
}

export interface CompiledModule {
  readonly format: number;
  /** The spec that this was compiled from, as JSON. */
  readonly spec: string;
  readonly agentTypes: readonly string[];
  readonly targetTypes: readonly string[];
  readonly singletons: readonly string[];
  readonly actorIdPattern?: Matcher;
  readonly aggregates: ReadonlyMap<string, CompiledAggregate>;
  readonly projections?: ReadonlyMap<string, CompiledProjection>;
  /** The events that can cancel a schedule, each as `order:was_paid`. Absent if nothing is scheduled. */
  readonly cancellers?: readonly string[];
  readonly graph?: readonly GraphEdge[];
  /** The JSON of a list of `TableType`. An older compiler left it out. */
  readonly fields?: string;
  readonly sagas: ReadonlyMap<string, CompiledSaga>;
  readonly listeners: ReadonlyMap<string, CompiledListener>;
  readonly auth?: CompiledAuth;
  /** Absent if the spec has no access rule. */
  readonly access?: CompiledAccess;
  /** Absent if the spec has no WASM and no containers. */
  readonly custom?: CompiledCustom;
}

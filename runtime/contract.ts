/** What the compiler and the runtime agree on. With `wasm-contract.ts` and `graph-contract.ts`, this is all that both import. */
import type { GraphEdge } from "./graph-contract.js";

/** Rises when a runtime could no longer run the modules of an older compiler as they are. */
export const MODULE_FORMAT = 1;
export const MODULE_FILE = "module.mjs";

/**
 * A module ends with this line, and has no other `import` or `export`. So it can be imported, and it can also be
 * run as a function body, which lets the garbage collector take it once it is replaced.
 */
export const MODULE_EXPORT = "export default compiled.default;\n";

export type State = Record<string, unknown>;

export interface Party {
  readonly type: string;
  readonly id: string;
}

/** The members of an event's metadata that name a party. */
export const ROLES = ["actor", "target"] as const;
export type Role = (typeof ROLES)[number];

/** The type of the events that stand in for erased ones. */
export const MARKER = "_was_tombstoned";

export interface Event {
  readonly key: string;
  readonly type: string;
  readonly data: unknown;
  readonly metadata: { readonly actor: Party; readonly timestamp: number; readonly [key: string]: unknown };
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
}

/** With a delay, it is scheduled. */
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
    /** Those of `fail_on` are among them. */
    readonly event_types: readonly string[];
    readonly fail_on: readonly string[];
    readonly timeoutMs: number;
    id?(input: SagaInput): unknown;
  };
}

export interface CompiledSaga {
  /** Changes with its definition. */
  readonly version: string;
  readonly trigger: Omit<Address, "id">;
  readonly readsState: boolean;
  readonly steps: readonly CompiledStep[];
  onComplete?(input: SagaInput): Emission;
  onFailed?(input: SagaInput): Emission;
}

export interface CompiledListener {
  readonly on: readonly { readonly aggregate_type: string; readonly event_types?: readonly string[] }[];
  readonly url: string | { readonly env: string };
  readonly secret: string | { readonly env: string };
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

/** How an implication has the runtime run one. `context` is what its pipeline's transforms have given so far. */
export interface StepRunner {
  emit(step: CustomStep, state: State, event: Event, context: State): Emission[];
  transform(step: CustomStep, state: State, event: Event, context: State): State;
}

export interface CompiledCustom {
  readonly steps: readonly CustomStep[];
  /** The blobs that lay beside the spec, in base64. */
  readonly files: ReadonlyMap<string, string>;
}

export interface CompiledEvent {
  readonly allowSkipOcc: boolean;
  /** In a request of more bytes than this, `validate` must run under a time limit. */
  readonly timeLimitAbove: number;
  validate(data: unknown): Violation | undefined;
  /** Sees the state before the request, and changes nothing. It throws as `evolve` does. */
  implies?(state: State, event: Event, steps: StepRunner | undefined): Implied[];
  /** Runs before `evolve`, on writes only, and changes nothing. */
  guard?(state: State, event: Event): { readonly code: string; readonly message: string } | undefined;
}

export type Position = readonly [lng: number, lat: number];

/** The outer ring, and then its holes. */
export type Polygon = readonly (readonly Position[])[];

/** Where an aggregate is. */
export interface Place {
  readonly point?: Position | undefined;
  /** Its parts. */
  readonly polygon?: readonly Polygon[] | undefined;
}

export interface CompiledGeo {
  readonly version: string;
  /** For each kind of place that the type has, the fields of the state that a result carries. */
  readonly properties: { readonly [Kind in keyof Place]?: readonly string[] };
  /** What each event type changes of the place. A member that is there but undefined is removed. */
  readonly events: ReadonlyMap<string, (data: unknown) => Place>;
}

/** It has `ids` or `owners`. What they give is read as references, and may be anything. */
export interface CompiledSource {
  readonly name: string;
  readonly type: string;
  readonly many: boolean;
  /** It is the aggregate that the row is for. */
  readonly isOwn: boolean;
  /** From the sources before it, and the row's id. */
  ids?(sources: State, key: string): unknown;
  /** The rows that an aggregate of the source's type belongs to. */
  owners?(state: State): unknown;
}

/** None of its functions changes its arguments. */
export interface CompiledProjection {
  /** Changes whenever the same events could give another row. */
  readonly version: string;
  readonly forEach: string;
  readonly columns: readonly string[];
  readonly sources: readonly CompiledSource[];
  select(sources: State): State;
}

export interface CompiledAggregate {
  readonly geo?: CompiledGeo;
  /** The events that clients may write. */
  readonly events: ReadonlyMap<string, CompiledEvent>;
  readonly idPattern?: Matcher;
  readonly snapshots: boolean;
  /** It is erased with whoever has one of these roles in any of its events. */
  readonly erasedWith?: readonly Role[];
  /** By event type. Such a handler gives the whole state, and `evolve` then only adds the timestamps. */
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
  readonly sagas: ReadonlyMap<string, CompiledSaga>;
  readonly listeners: ReadonlyMap<string, CompiledListener>;
  /** Absent if the spec has no WASM and no containers. */
  readonly custom?: CompiledCustom;
}

export interface SpecChange {
  readonly severity: "breaking" | "warning" | "compatible";
  readonly code: string;
  readonly message: string;
  readonly pointer: string;
}

/** What a runtime needs for deploys. `createCompiler` in `j17/compiler` makes one. */
export interface Compiler {
  compile(
    source: string,
    options: { readonly partial?: boolean },
  ): Promise<{
    readonly ok: boolean;
    readonly diagnostics: readonly {
      readonly severity: string;
      readonly code: string;
      readonly message: string;
      readonly pointer: string;
      readonly hint: string;
    }[];
    readonly files: ReadonlyMap<string, string>;
  }>;
  diff(oldSpec: unknown, newSpec: unknown): readonly SpecChange[];
}

/** The API's error codes, with their statuses. A spec's guards may not reuse them. */
export const errorCodes = {
  invalid_request: 400,
  invalid_json: 400,
  invalid_id: 400,
  invalid_actor: 400,
  invalid_target: 400,
  reserved_event_type: 400,
  skip_occ_not_allowed: 400,
  validation_failed: 400,
  invalid_query: 400,
  query_timeout: 400,
  query_too_large: 400,
  unauthorized: 401,
  wrong_environment: 403,
  insufficient_scope: 403,
  forbidden: 403,
  not_found: 404,
  no_spec: 404,
  unknown_aggregate_type: 404,
  unknown_event_type: 404,
  aggregate_not_found: 404,
  conflict: 409,
  already_exists: 409,
  not_empty: 409,
  payload_too_large: 413,
  handler_failed: 422,
  implication_failed: 422,
  schedule_limit: 422,
  idempotency_mismatch: 422,
  invalid_spec: 422,
  incompatible_spec: 422,
  history_unreadable: 422,
  broken_chain: 422,
  backup_damaged: 422,
  rate_limited: 429,
  replay_failed: 500,
  projection_failed: 500,
  wasm_failed: 500,
  container_failed: 500,
  internal_error: 500,
  offsite_failed: 502,
  unavailable: 503,
  outcome_unknown: 503,
} as const;

export type ErrorCode = keyof typeof errorCodes;

/** Why a JSON number would not read back as it was written, if it would not. */
export function numberFault(text: string): string | undefined {
  const value = Number(text);
  const shown = text.length > 40 ? `${text.slice(0, 37)}...` : text;
  if (!Number.isFinite(value)) return `the number ${shown} is too large`;
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return undefined;
  const [written, kept] = [text, value.toExponential()].map(significantDigits);
  // More digits than the integer has are a fraction, which a double rounds at any size.
  const isInteger = (written?.length ?? 0) <= BigInt(Math.abs(value)).toString().length;
  return isInteger && written !== kept ? `the integer ${shown} would be stored as ${value}` : undefined;
}

function significantDigits(text: string): string {
  const digits = text.replace(/e.*/i, "").replace(/\D/g, "");
  return digits.slice(digits.search(/[1-9]/), [...digits].findLastIndex((digit) => digit !== "0") + 1);
}

export const DURATION_FORM = 'a whole number and then s, m, h or d, like "24h"';

export function parseDuration(text: unknown): number | undefined {
  const [, count, unit = ""] = (typeof text === "string" && /^(\d{1,9})([smhd])$/.exec(text)) || [];
  const size = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }[unit];
  return size && Number(count) * size;
}

export const BLOB_NAME_FORM = 'up to 128 letters, digits, "_", "." and "-", the first being neither of the last two';

/** `rules.wasm`, or `rules.wasm:v2`. */
export function parseBlobReference(text: string): { name: string; version: number | undefined } | undefined {
  const [, name, version] = /^(\w[\w.-]{0,127})(?::v([1-9]\d{0,8}))?$/.exec(text) ?? [];
  return name === undefined ? undefined : { name, version: version === undefined ? undefined : Number(version) };
}

const IMAGE_NAME =
  /^(?:[a-zA-Z\d][a-zA-Z\d.-]*(?::\d{1,5})?\/)?[a-z\d]+(?:(?:[./]|__?|-+)[a-z\d]+)*(?::\w[\w.-]{0,127})?(?:@sha256:[a-f\d]{64})?$/;

/** Podman reads a name that starts with one of these as a place on the host. */
const TRANSPORT = /^(?:dir|oci|sif|ostree|tarball|atomic|containers-storage|docker-daemon|(?:docker|oci)-archive):/;

/** `registry.example/team/rules:v2`, with or without a digest. No such name can be taken for a flag. */
export const isImageName = (text: string): boolean =>
  text.length <= 400 && IMAGE_NAME.test(text) && !TRANSPORT.test(text);

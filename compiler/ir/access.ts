/** What a spec's `auth` and its `access` rules mean. */
import type { Binding, EventSchema, Predicate, Span, Value } from "../ir.js";
import type { Reference, Setting } from "./reactions.js";

/** The claims of the caller's token. It is missing for a caller who has none. */
export const AUTH: Binding = { name: "$auth" };

export interface Auth {
  readonly issuers: readonly Issuer[];
  readonly claims: EventSchema | undefined;
  /** The actor of an end user's writes, computed from `$auth`. */
  readonly actor: { readonly type: Value; readonly id: Value };
}

export interface Issuer {
  readonly issuer: Setting;
  readonly audience: Setting;
  readonly keys: { readonly kind: "jwks_url" | "secret"; readonly setting: Setting };
  readonly algorithms: readonly string[];
}

export interface Rule {
  readonly test: Predicate | boolean;
  /** Its place in the whole spec, whichever file it is written in. */
  readonly pointer: string;
  readonly span: Span;
}

/** An entry of `access.with`: another aggregate, which the rules of a type or a projection read as a variable. */
export interface Related {
  readonly binding: Binding;
  readonly type: Reference;
  readonly id: Value;
}

export interface TypeAccess {
  readonly type: string;
  /** An id may read the entries before its own. */
  readonly related: readonly Related[];
  readonly read: Rule | undefined;
  readonly history: Rule | undefined;
  readonly write: Rule | undefined;
  /** The write rules that stand on events, in place of the type's. */
  readonly events: ReadonlyMap<string, Rule>;
  readonly queries: ReadonlyMap<string, Rule>;
}

export interface ProjectionAccess {
  readonly projection: string;
  readonly related: readonly Related[];
  readonly read: Rule | undefined;
  readonly queries: ReadonlyMap<string, Rule>;
}

/** Only the types and projections that have a rule are listed. */
export interface Access {
  readonly types: readonly TypeAccess[];
  readonly projections: readonly ProjectionAccess[];
}

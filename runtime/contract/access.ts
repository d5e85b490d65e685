/** What a compiled module says about end users: whose tokens to trust, and what each caller may do. */

/** The request header that carries an end user's JWT. */
export const TOKEN_HEADER = "x-j17-token";

/** RFC 7518 wants an HS256 key to be as long as the hash. */
export const MIN_TOKEN_SECRET_BYTES = 32;

/** What an issuer with a `jwks_url` may sign with. */
export const PUBLIC_KEY_ALGORITHMS = [
  ...["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"],
  ...["ES256", "ES384", "ES512", "EdDSA", "Ed25519"],
] as const;

/** Text from the spec, or the name of a variable in the server's environment that holds it. */
export type Setting = string | { readonly env: string };

export type Claims = Readonly<Record<string, unknown>>;

/**
 * A compiled expression of a rule. `state` is `@`, and is undefined for an aggregate that does not exist. `event` is `$`.
 * `auth` is undefined without a token. `related` holds the states of the rule's `related`, in their order.
 */
export type RuleFunction<Result> = (
  state: unknown,
  event: { readonly key: string },
  auth: Claims | undefined,
  related: readonly unknown[],
) => Result;

export interface CompiledRule {
  /** Where the rule stands in the spec, as a JSON pointer. */
  readonly pointer: string;
  readonly readsState: boolean;
  /** The other aggregates that it reads. An id may depend on the states of those before it. */
  readonly related: readonly { readonly type: string; readonly id: RuleFunction<unknown> }[];
  /** Gives undefined for "unknown". Only true lets a caller in. */
  readonly test: RuleFunction<boolean | undefined>;
}

export interface CompiledIssuer {
  readonly issuer: Setting;
  readonly audience: Setting;
  readonly keys: { readonly kind: "jwks_url" | "secret"; readonly setting: Setting };
  readonly algorithms: readonly string[];
}

export interface CompiledAuth {
  readonly issuers: readonly CompiledIssuer[];
  readonly claims?: {
    /** The registered claims that the schema does not declare. They are left out of what is validated. */
    readonly unchecked: readonly string[];
    /** For a token of more bytes than this, `validate` must run under a time limit. */
    readonly timeLimitAbove: number;
    validate(claims: unknown): { readonly message: string } | undefined;
  };
  /** It reads only `auth`. The runtime checks what it gives. */
  readonly actor: RuleFunction<{ readonly type: unknown; readonly id: unknown }>;
}

/** The rules of an aggregate type or a projection. Where there is no rule, the answer is no. */
export interface CompiledRules {
  readonly read?: CompiledRule | undefined;
  readonly history?: CompiledRule | undefined;
  /** By the event's present name. */
  readonly writes?: ReadonlyMap<string, CompiledRule>;
  readonly queries: ReadonlyMap<string, CompiledRule>;
}

export interface CompiledAccess {
  readonly types: ReadonlyMap<string, CompiledRules>;
  readonly projections: ReadonlyMap<string, CompiledRules>;
}

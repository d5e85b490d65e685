/** Turns a token into its claims, by the `auth` of one environment's spec. */
import type { JWTPayload } from "jose";
import { decodeProtectedHeader } from "jose/decode/protected_header";
import {
  JOSEAlgNotAllowed,
  JOSEError,
  JWKSNoMatchingKey,
  JWSSignatureVerificationFailed,
  JWTClaimValidationFailed,
  JWTExpired,
} from "jose/errors";
import { decodeJwt } from "jose/jwt/decode";
import type { Egress } from "../../base/egress.js";
import { ApiError, messageOf, quote } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { type Claims, type CompiledAuth, type CompiledIssuer, MIN_TOKEN_SECRET_BYTES } from "../../contract/access.js";
import { type Environment, siteOf } from "../../engine/environment.js";
import { settingOf } from "../../engine/settings.js";
import { withTimeLimit } from "../../engine/time-limit.js";
import { DEV_ISSUER, type DevTokens } from "./dev-tokens.js";
import { type Issuer, issuerWithKeySet, issuerWithSecret, verifyOptions } from "./issuer.js";
import { KeySet } from "./key-set.js";

export interface VerifierParts {
  readonly egress: Egress;
  readonly log: Logger;
  readonly devTokens: DevTokens | undefined;
}

/** In Unix seconds this is the year 5138, and in milliseconds 1973. */
const MAX_EXPIRY = 1e11;

const invalid = (reason: string): ApiError => new ApiError("invalid_token", `The token ${reason}`);

export class TokenVerifier {
  readonly #auth: CompiledAuth | undefined;
  readonly #devTokens: DevTokens | undefined;
  readonly #issuers: Issuer[] = [];
  /** Why an issuer of the spec cannot be used on this node. */
  readonly faults: string[] = [];

  /** `keySets` holds the environment's key sets by URL. They outlast a deploy, which may happen while a provider is down. */
  constructor(
    environment: Environment,
    auth: CompiledAuth | undefined,
    keySets: Map<string, KeySet>,
    parts: VerifierParts,
  ) {
    this.#auth = auth;
    // A development server also serves the other environments that its data folder holds.
    this.#devTokens = environment.name === "test" ? parts.devTokens : undefined;
    for (const issuer of auth?.issuers ?? []) {
      try {
        this.#issuers.push(issuerOf(issuer, environment, keySets, parts));
      } catch (error) {
        this.faults.push(messageOf(error));
      }
    }
  }

  /** Rejects with `invalid_token`, or with `unavailable` if the issuer's keys cannot be had. */
  async verify(token: string): Promise<Claims & { readonly sub: string; readonly exp: number }> {
    if (!this.#auth) throw invalid('cannot be accepted, because the deployed spec has no "auth"');
    const claims = await this.#signedClaims(token);
    const { sub, exp = 0 } = claims;
    if (typeof sub !== "string" || sub === "") throw invalid('needs a "sub" claim that is a string');
    if (exp * 1000 <= Date.now()) throw invalid("has expired");
    if (exp > MAX_EXPIRY)
      throw invalid('would never expire: its "exp" seems to be in milliseconds, and must be in seconds');
    checkClaims(this.#auth, claims, token.length);
    return { ...claims, sub, exp };
  }

  async #signedClaims(token: string): Promise<JWTPayload> {
    const failures: unknown[] = [];
    // Two entries may have the same issuer, with different audiences or keys.
    for (const issuer of await this.#issuersOf(token)) {
      try {
        return await issuer.verify(token);
      } catch (error) {
        failures.push(error);
      }
    }
    const unavailable = failures.find((failure) => failure instanceof ApiError);
    throw unavailable ?? invalid(reasonOf(failures.find((each) => each instanceof JWTExpired) ?? failures[0]));
  }

  /** What the token says of itself is not yet verified. It only picks the keys to verify it with. */
  async #issuersOf(token: string): Promise<Issuer[]> {
    let named: { readonly kid: unknown; readonly iss: unknown };
    try {
      named = { kid: decodeProtectedHeader(token).kid, iss: decodeJwt(token).iss };
    } catch {
      throw invalid('is no JWT. Send it alone in "X-J17-Token", without "Bearer".');
    }
    if (named.kid === DEV_ISSUER) {
      if (!this.#devTokens) throw invalid('was made for development, and only "j17 dev" accepts it');
      return [await this.#devTokens.issuer()];
    }
    const issuers = this.#issuers.filter(({ name }) => name === named.iss);
    if (issuers.length > 0) return issuers;
    const hint =
      this.faults.length > 0 ? ". An issuer of the spec is not set up on this server, whose log says why." : "";
    throw invalid(`is from the issuer ${quote(named.iss)}, which the spec does not trust${hint}`);
  }
}

/** Throws `invalid_token` unless the claims fit the spec's `claims`. `bytes` is their size. */
export function checkClaims({ claims: schema }: CompiledAuth, claims: Claims, bytes: number): void {
  if (!schema) return;
  const checked = Object.fromEntries(Object.entries(claims).filter(([name]) => !schema.unchecked.includes(name)));
  const validate = (): ReturnType<typeof schema.validate> => schema.validate(checked);
  const violation = bytes > schema.timeLimitAbove ? withTimeLimit("a token's claims", bytes, validate) : validate();
  if (violation) throw invalid(`does not fit the spec's "claims": ${violation.message.replace(/^data/, "$auth")}`);
}

function issuerOf(
  { issuer, audience, keys, algorithms }: CompiledIssuer,
  environment: Environment,
  keySets: Map<string, KeySet>,
  { egress, log }: VerifierParts,
): Issuer {
  const name = settingOf(issuer, environment);
  const options = { ...verifyOptions(algorithms), issuer: name, audience: settingOf(audience, environment) };
  const setting = settingOf(keys.setting, environment);
  if (keys.kind === "secret") {
    const secret = Buffer.from(setting);
    if (secret.length >= MIN_TOKEN_SECRET_BYTES) return issuerWithSecret(name, secret, options);
    throw new Error(`the secret of ${name} is shorter than ${MIN_TOKEN_SECRET_BYTES} bytes`);
  }
  const keySet = keySets.get(setting) ?? new KeySet(setting, egress, log, { ...siteOf(environment), issuer: name });
  keySets.set(setting, keySet);
  return issuerWithKeySet(name, keySet, options);
}

/** Completes the sentence "The token …". */
function reasonOf(error: unknown): string {
  if (error instanceof JWTExpired) return "has expired";
  if (error instanceof JOSEAlgNotAllowed)
    return "is signed with an algorithm that its issuer does not use, or is not signed";
  if (error instanceof JWKSNoMatchingKey) return "is signed with a key that its issuer does not list";
  if (error instanceof JWSSignatureVerificationFailed) return "has a wrong signature";
  if (error instanceof JWTClaimValidationFailed) {
    if (error.reason === "missing") return `has no ${quote(error.claim)} claim`;
    if (error.claim === "aud")
      return `is for the audience ${quote(error.payload.aud)}, which is not the one in the spec`;
    return error.claim === "nbf" ? "is not valid yet" : `has a malformed ${quote(error.claim)} claim`;
  }
  // Other errors come from a key that cannot be used, such as an RSA key that is too short.
  return error instanceof JOSEError ? "is malformed" : `cannot be checked with its issuer's key: ${messageOf(error)}`;
}

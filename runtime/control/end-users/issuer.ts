/** Checks the signature and the registered claims of a token from one issuer. */
import type { JWTPayload, JWTVerifyOptions } from "jose";
import { JWKSMultipleMatchingKeys, JWKSNoMatchingKey, JWSSignatureVerificationFailed } from "jose/errors";
import { jwtVerify } from "jose/jwt/verify";
import type { KeySet, Keys } from "./key-set.js";

/** The provider's clock may be this far ahead. It applies to `nbf` alone: the caller holds `exp` to the second. */
const CLOCK_TOLERANCE_SECONDS = 30;

export interface Issuer {
  readonly name: string;
  /** Rejects with one of jose's errors if the token is not valid. */
  verify(token: string): Promise<JWTPayload>;
}

/** The algorithms come from the spec, never from the token. */
export const verifyOptions = (algorithms: readonly string[]): JWTVerifyOptions => ({
  algorithms: [...algorithms],
  requiredClaims: ["sub", "exp"],
  clockTolerance: CLOCK_TOLERANCE_SECONDS,
});

export function issuerWithSecret(name: string, secret: Uint8Array, options: JWTVerifyOptions): Issuer {
  return { name, verify: async (token) => (await jwtVerify(token, secret, options)).payload };
}

export function issuerWithKeySet(name: string, keySet: KeySet, options: JWTVerifyOptions): Issuer {
  return {
    name,
    async verify(token) {
      const keys = await keySet.current();
      try {
        return await verifyWithAny(token, keys, options);
      } catch (error) {
        // The provider may have rotated its key. One that gives its keys no ids shows that only by a wrong signature.
        const mayBeRotated = error instanceof JWKSNoMatchingKey || error instanceof JWSSignatureVerificationFailed;
        const newer = mayBeRotated ? await keySet.newerThan(keys) : undefined;
        if (!newer) throw error;
        return verifyWithAny(token, newer, options);
      }
    },
  };
}

/** Several keys may fit a token that names none. */
async function verifyWithAny(token: string, keys: Keys, options: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys, options)).payload;
  } catch (error) {
    if (!(error instanceof JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (failure) {
        if (!(failure instanceof JWSSignatureVerificationFailed)) throw failure;
      }
    }
    throw new JWSSignatureVerificationFailed();
  }
}

/** Tokens for any claims, which `j17 dev` and the test server make and accept. No other runtime has this class. */
import { randomBytes, randomUUID } from "node:crypto";
import { SignJWT } from "jose/jwt/sign";
import type { Claims } from "../../contract/access.js";
import { impersonal } from "../../engine/collections.js";
import type { Space } from "../../store/store.js";
import { type Issuer, issuerWithSecret, verifyOptions } from "./issuer.js";

/** The `kid` in such a token's header, and its default issuer and audience. */
export const DEV_ISSUER = "j17-dev";

const LIFETIME_SECONDS = 12 * 60 * 60;
const SECRET = { collection: "development", key: "token_secret" } as const;

export const devTokenCollections = impersonal(SECRET.collection);

export class DevTokens {
  readonly #system: Space;

  constructor(system: Space) {
    this.#system = system;
  }

  /** The claims may replace any of the defaults, so that an expired token can be tried too. */
  async issue(claims: Claims): Promise<string> {
    const iat = Math.floor(Date.now() / 1000);
    const usual = { iss: DEV_ISSUER, aud: DEV_ISSUER, sub: randomUUID(), iat, exp: iat + LIFETIME_SECONDS };
    const header = { alg: "HS256", typ: "JWT", kid: DEV_ISSUER };
    return new SignJWT({ ...usual, ...claims }).setProtectedHeader(header).sign(await this.#secret());
  }

  async issuer(): Promise<Issuer> {
    return issuerWithSecret(DEV_ISSUER, await this.#secret(), verifyOptions(["HS256"]));
  }

  /** It is stored, so that tokens outlast a restart. */
  async #secret(): Promise<Uint8Array> {
    for (;;) {
      const stored = await this.#system.record(SECRET.collection, SECRET.key);
      if (stored !== undefined) return Buffer.from(stored, "hex");
      const records = [{ ...SECRET, expect: null, value: randomBytes(32).toString("hex") }];
      await this.#system.commit({ appends: [], records });
    }
  }
}

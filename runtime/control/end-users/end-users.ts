/** Finds out who a caller with a public key is. */
import { LRUCache } from "lru-cache";
import type { Awaitable } from "../../base/awaitable.js";
import type { CompiledModule } from "../../contract/module.js";
import type { Decision, EndUser, Verdict } from "../../engine/access/rules.js";
import { sha256 } from "../../engine/chain.js";
import { type Environment, siteOf } from "../../engine/environment.js";
import type { DevTokens } from "./dev-tokens.js";
import type { KeySet } from "./key-set.js";
import { TokenVerifier, type VerifierParts } from "./verifier.js";

/** A signature costs far more than a read, so a token is verified again only after this long, or when it expires. */
const REMEMBER_MS = 60_000;

/** In characters of tokens. */
const MAX_REMEMBERED = 16 * 1024 * 1024;

/** A JWT ends in its signature, which tells tokens apart and is quicker to hash than the whole. */
const SUFFIX_LENGTH = 40;

interface Verified {
  readonly token: string;
  readonly verifier: TokenVerifier;
  readonly user: EndUser;
  readonly until: number;
}

interface OfEnvironment {
  readonly module: CompiledModule;
  readonly verifier: TokenVerifier;
  readonly keySets: Map<string, KeySet>;
}

const REASONS: Readonly<Record<Verdict, (rule: string | undefined) => string>> = {
  true: (rule) => `the rule ${rule} is true`,
  false: (rule) => `the rule ${rule} is false`,
  unknown: (rule) => `the rule ${rule} compares a value that is missing or null`,
  no_rule: () => "the spec has no rule for it",
  no_token: () => "a write needs a token",
};

export const reasonFor = ({ verdict, rule }: Decision): string => REASONS[verdict](rule);

export class EndUsers {
  readonly #parts: VerifierParts;
  readonly #environments = new WeakMap<Environment, OfEnvironment>();
  readonly #verified = new LRUCache<string, Verified>({
    maxSize: MAX_REMEMBERED,
    sizeCalculation: ({ token }) => token.length + 200,
  });
  readonly #anonymous: EndUser;

  constructor(parts: VerifierParts) {
    this.#parts = parts;
    this.#anonymous = this.#user(undefined, undefined);
  }

  /** Only in development. */
  get devTokens(): DevTokens | undefined {
    return this.#parts.devTokens;
  }

  /** A token that is not valid is refused, and never read as no token. One that is remembered needs no promise. */
  identify(environment: Environment, token: string | undefined): Awaitable<EndUser> {
    if (token === undefined) return this.#anonymous;
    const verifier = this.#verifierOf(environment);
    const suffix = token.slice(-SUFFIX_LENGTH);
    const known = this.#verified.get(suffix);
    if (known?.token === token && known.verifier === verifier && Date.now() < known.until) return known.user;
    return verifier.verify(token).then((claims) => {
      const user = this.#user(claims, sha256(JSON.stringify([claims.iss, claims.sub])).slice(0, 32));
      this.#verified.set(suffix, {
        token,
        verifier,
        user,
        until: Math.min(claims.exp * 1000, Date.now() + REMEMBER_MS),
      });
      return user;
    });
  }

  /** Logs each issuer of a spec whose tokens this node has to refuse. */
  checkIssuers(environment: Environment, module: CompiledModule): void {
    for (const fault of new TokenVerifier(environment, module.auth, new Map(), this.#parts).faults) {
      // Development tokens stand in for a provider that is not set up yet.
      if (!this.devTokens) this.#parts.log.warn(siteOf(environment), `An issuer's tokens will be refused: ${fault}`);
    }
  }

  #verifierOf(environment: Environment): TokenVerifier {
    const { module } = environment;
    const known = this.#environments.get(environment);
    if (known?.module === module) return known.verifier;
    const keySets = known?.keySets ?? new Map();
    const verifier = new TokenVerifier(environment, module.auth, keySets, this.#parts);
    this.#environments.set(environment, { module, verifier, keySets });
    return verifier;
  }

  #user(claims: EndUser["claims"], id: string | undefined): EndUser {
    const logRefusal = (decision: Decision): void => {
      const { action, subject, event_type } = decision;
      const what = event_type ? `write of ${event_type} to ${subject}` : `${action} of ${subject}`;
      this.#parts.log.info({ ...decision, claims }, `Refused the ${what}: ${reasonFor(decision)}`);
    };
    return { claims, id, onRefusal: this.devTokens && logRefusal };
  }
}

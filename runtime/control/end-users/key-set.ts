/** The public keys of one issuer, fetched from its JWKS URL. */
import { setTimeout } from "node:timers/promises";
import { createLocalJWKSet } from "jose/jwks/local";
import { type Egress, getText } from "../../base/egress.js";
import { ApiError, messageOf } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";

export type Keys = ReturnType<typeof createLocalJWKSet>;

/** After this long the keys are fetched again, so that one which the provider has withdrawn stops working. */
const MAX_AGE_MS = 10 * 60_000;

/** Anyone can send a token with an unknown key. Such tokens, and failed fetches, cause at most one fetch in this time. */
const COOLDOWN_MS = 5000;

/** How long a request waits for newer keys while there are old ones to use. */
const PATIENCE_MS = 1000;

const MAX_BYTES = 256 * 1024;

export class KeySet {
  readonly #url: string;
  readonly #egress: Egress;
  readonly #log: Logger;
  /** Says in the log which issuer this is. The URL may be a secret. */
  readonly #about: object;
  #keys: Keys | undefined;
  #fetchedAt = -Infinity;
  #failedAt = -Infinity;
  #missedAt = -Infinity;
  #fetching: Promise<void> | undefined;

  constructor(url: string, egress: Egress, log: Logger, about: object) {
    this.#url = url;
    this.#egress = egress;
    this.#log = log;
    this.#about = about;
  }

  /** While the provider is down, the keys that were last fetched stay in use, however old they are. */
  async current(): Promise<Keys> {
    const now = performance.now();
    const isDown = this.#failedAt > this.#fetchedAt;
    if (now - this.#fetchedAt > MAX_AGE_MS && now - this.#failedAt > COOLDOWN_MS) {
      const fetched = this.#fetch();
      if (!this.#keys) await fetched;
      else if (!isDown) await Promise.race([fetched, setTimeout(PATIENCE_MS, undefined, { ref: false })]);
    }
    if (this.#keys) return this.#keys;
    const message =
      "The token cannot be checked, because its issuer's keys could not be fetched. The server's log says why.";
    throw new ApiError("unavailable", message);
  }

  /** For a token that none of `known` fits. Gives newer keys, if the provider may be asked now and answers. */
  async newerThan(known: Keys): Promise<Keys | undefined> {
    if (this.#keys === known && performance.now() - this.#missedAt > COOLDOWN_MS) {
      this.#missedAt = performance.now();
      void this.#fetch();
    }
    await this.#fetching;
    return this.#keys === known ? undefined : this.#keys;
  }

  /** It never rejects. */
  #fetch(): Promise<void> {
    this.#fetching ??= this.#download()
      .then(
        (keys) => {
          this.#keys = keys;
          this.#fetchedAt = performance.now();
        },
        (error) => {
          this.#failedAt = performance.now();
          this.#log.warn(this.#about, `An issuer's keys could not be fetched: ${messageOf(error)}`);
        },
      )
      .finally(() => {
        this.#fetching = undefined;
      });
    return this.#fetching;
  }

  async #download(): Promise<Keys> {
    // Whoever can change the answer on its way can sign in as anyone.
    if (!this.#egress.allowPrivate && !/^https:/i.test(this.#url))
      throw new Error("the URL is no https URL, and plain http needs --allow-private-webhooks");
    const text = await getText(this.#url, MAX_BYTES, this.#egress);
    try {
      return createLocalJWKSet(JSON.parse(text));
    } catch {
      // The parser's message would repeat part of the answer.
      throw new Error('the answer is no JSON object with a list of "keys"');
    }
  }
}

/**
 * A write's answer is stored under its idempotency key in the events' own commit, which expects that the key is unused.
 * So nothing is read before a write. Of two racing requests one wins, and the other then finds its answer.
 */
import { ApiError } from "../base/errors.js";
import type { RecordChange, Space } from "../store/store.js";
import { sha256 } from "./chain.js";

/** From the hash of a key to the hash of its request, followed by the answer. */
export const IDEMPOTENCY = "idempotency";

const TTL_MS = 24 * 60 * 60 * 1000;

export class IdempotencyRecord {
  readonly #key: string;
  readonly #fingerprint: string;

  /** `request` is whatever must be the same when the key is used again. Each end `user` has keys of their own. */
  constructor(key: string, request: string, user?: string) {
    if (!/^[ -~]{1,255}$/.test(key))
      throw new ApiError("invalid_request", "X-Idempotency-Key must be 1 to 255 printable ASCII characters");
    // Callers put ids and names in their keys, so only hashes are kept.
    this.#key = sha256(user === undefined ? key : `${user}\n${key}`);
    this.#fingerprint = sha256(request);
  }

  save(answer: string): RecordChange {
    return { collection: IDEMPOTENCY, key: this.#key, expect: null, value: this.#fingerprint + answer, ttlMs: TTL_MS };
  }

  /** The answer that the same request got earlier, if it got one. */
  async recall(space: Space): Promise<string | undefined> {
    const stored = await space.record(IDEMPOTENCY, this.#key);
    if (stored === undefined) return undefined;
    if (!stored.startsWith(this.#fingerprint))
      throw new ApiError("idempotency_mismatch", "This idempotency key was already used for a different request");
    await space.confirm();
    return stored.slice(this.#fingerprint.length);
  }
}

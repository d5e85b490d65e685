/**
 * A write's answer is stored under its idempotency key in the events' own commit, which expects that the key is unused.
 * So nothing is read before a write. Of two racing requests one wins, and the other then finds its answer.
 */

import { ApiError } from "../base/errors.js";
import type { RecordChange, Space } from "../store/store.js";
import { sha256 } from "./chain.js";
import type { Environment } from "./environment.js";

/** From the hash of a key to the hash of its request, followed by the answer. */
export const IDEMPOTENCY = "idempotency";

/**
 * The same records, under the hash of the key's stem followed by that of the key. Hashes alone are scattered over an
 * index, so that SQLite writes a page for each. A client numbers its keys, and here those with the same stem lie together.
 * A Redis gains nothing by it, and may be shared with nodes of the first release, which look only in `IDEMPOTENCY`.
 */
export const IDEMPOTENCY_BY_STEM = "idempotency_by_stem";

const TTL_MS = 24 * 60 * 60 * 1000;
const STEM_HASH_LENGTH = 10;
const NUMBERED = /-\d{1,11}$/;

let lastStem = { text: "", hash: "" };

/** A hundred keys in a row share a stem. */
function stemHashOf(key: string): string {
  const text = key.slice(0, -2);
  if (text !== lastStem.text) lastStem = { text, hash: sha256(text).slice(0, STEM_HASH_LENGTH) };
  return lastStem.hash;
}

/** Where a record goes in a backup, which may be restored into any store. */
export const portablePlaceOf = (collection: string, key: string): [collection: string, key: string] =>
  collection === IDEMPOTENCY_BY_STEM ? [IDEMPOTENCY, key.slice(STEM_HASH_LENGTH)] : [collection, key];

export class IdempotencyRecord {
  readonly #space: Space;
  readonly #key: string;
  readonly #keyByStem: string | undefined;
  readonly #fingerprint: string;

  /** `request` is whatever must be the same when the key is used again. Each end `user` has keys of their own. */
  constructor({ space, exclusive }: Environment, key: string, request: string, user?: string) {
    if (!/^[ -~]{1,255}$/.test(key))
      throw new ApiError("invalid_request", "X-Idempotency-Key must be 1 to 255 printable ASCII characters");
    this.#space = space;
    // Callers put ids and names in their keys, so only hashes are kept.
    this.#key = sha256(user === undefined ? key : `${user}\n${key}`);
    this.#keyByStem = exclusive && NUMBERED.test(key) ? stemHashOf(key) + this.#key : undefined;
    this.#fingerprint = sha256(request);
  }

  /** Adds the changes that store the answer to a commit's records. */
  save(answer: string, records: RecordChange[]): void {
    const value = this.#fingerprint + answer;
    const collection = this.#keyByStem ? IDEMPOTENCY_BY_STEM : IDEMPOTENCY;
    // A restore or an earlier release may have left the key in its plain place.
    if (this.#keyByStem) records.push({ collection: IDEMPOTENCY, key: this.#key, expect: null });
    records.push({ collection, key: this.#keyByStem ?? this.#key, expect: null, value, ttlMs: TTL_MS });
  }

  /** The answer that the same request got earlier, if it got one. */
  async recall(): Promise<string | undefined> {
    const space = this.#space;
    const byStem = this.#keyByStem === undefined ? undefined : await space.record(IDEMPOTENCY_BY_STEM, this.#keyByStem);
    const stored = byStem ?? (await space.record(IDEMPOTENCY, this.#key));
    if (stored === undefined) return undefined;
    if (!stored.startsWith(this.#fingerprint))
      throw new ApiError("idempotency_mismatch", "This idempotency key was already used for a different request");
    await space.confirm();
    return stored.slice(this.#fingerprint.length);
  }
}

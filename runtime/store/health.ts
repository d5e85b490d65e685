/** Whether the store takes writes. Only a write can show that, so a health check makes one. */
import { randomBytes } from "node:crypto";
import { messageOf } from "../base/errors.js";
import { HEALTH, type Space } from "./store.js";

/** A probe that succeeded stands for this long, unless a write fails. Anyone may ask, so this also bounds the cost. */
const TRUST_MS = 1000;
const PATIENCE_MS = 3000;
/** On a full disk a tiny write can still fit, where those of an app do not. */
const RECOVERY_PROBE_BYTES = 256 * 1024;

export class Health {
  readonly #system: Space;
  readonly #probeEvents: (() => Promise<void>) | undefined;
  #probe: Promise<string | undefined> | undefined;
  #trustedUntil = 0;
  /** Why a group failed. It is kept until a probe succeeds. */
  #failure: string | undefined;

  /** The probe writes only a record. `probeEvents` is for a store that can take records while it refuses events. */
  constructor(system: Space, probeEvents?: () => Promise<void>) {
    this.#system = system;
    this.#probeEvents = probeEvents;
  }

  noteFailure(reason: string): void {
    this.#failure = reason;
  }

  async trouble(): Promise<string | undefined> {
    if (!this.#failure && performance.now() < this.#trustedUntil) return undefined;
    this.#probe ??= this.#write();
    return this.#probe;
  }

  /** A probe that takes too long stays in place with its answer, so that no more pile up behind it. */
  #write(): Promise<string | undefined> {
    // The value is random, because a database may compress it.
    const value = randomBytes(this.#failure ? RECOVERY_PROBE_BYTES / 2 : 8).toString("hex");
    const records = [{ collection: HEALTH, key: "probe", value, ttlMs: 1 }];
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, PATIENCE_MS, `a write has been waiting for over ${PATIENCE_MS / 1000} s`);
      const end = (trouble: string | undefined): void => {
        clearTimeout(timer);
        this.#probe = undefined;
        this.#failure = trouble;
        this.#trustedUntil = performance.now() + TRUST_MS;
        resolve(trouble);
      };
      this.#system
        .commit({ appends: [], records })
        .then(this.#probeEvents)
        .then(
          () => end(undefined),
          (error) => end(this.#failure ?? messageOf(error)),
        );
    });
  }
}

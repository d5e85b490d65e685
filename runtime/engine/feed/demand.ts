import { type Logger, loggable } from "../../base/log.js";
import type { Space } from "../../store/store.js";
import { LEASES } from "./lease.js";

/** How long a sign of demand lasts: on the node that runs the follower, and in the store, where each sign costs a commit. */
const OWN_MS = 500;
const STORED_MS = 5000;

/** Whether anyone needs a follower to stay close behind the writes. Without demand, a busy one works in larger batches. */
export class Demand {
  readonly #space: Space | undefined;
  readonly #key: string;
  readonly #log: Logger;
  #until = 0;
  #renewAt = 0;

  /** `space` is given only if other nodes share it. */
  constructor(space: Space | undefined, follower: string, log: Logger) {
    this.#space = space;
    this.#key = `demand for ${follower}`;
    this.#log = log;
  }

  noteHere(): void {
    this.#until = performance.now() + OWN_MS;
  }

  /** Tells the node that runs the follower. The caller does not wait for this, since it only saves time. */
  noteInStore(): void {
    const now = performance.now();
    if (!this.#space || now < this.#renewAt) return;
    this.#renewAt = now + STORED_MS / 2;
    this.#space
      .commit({ appends: [], records: [{ collection: LEASES, key: this.#key, value: "1", ttlMs: STORED_MS }] })
      .catch((error) => this.#log.warn({ error: loggable(error) }, `The ${this.#key} was not saved`));
  }

  async exists(): Promise<boolean> {
    return performance.now() < this.#until || (await this.#space?.record(LEASES, this.#key)) !== undefined;
  }
}

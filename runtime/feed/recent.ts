import type { FeedEvent } from "../store/store.js";

/** Each of two generations ends at this age or size. The age also bounds how long an erased event can linger here. */
const GENERATION_MS = 100;
const GENERATION_BYTES = 2 * 1024 * 1024;

/** The last events of a feed, without a gap. */
export class RecentEvents {
  #events: FeedEvent[] = [];
  #newerFrom = 0;
  #newerSince = 0;
  #newerBytes = 0;

  /** The events must follow the last that were added. */
  add(events: readonly FeedEvent[]): void {
    this.dropOld();
    for (const event of events) {
      this.#events.push(event);
      this.#newerBytes += event.body.length;
    }
  }

  dropOld(): void {
    const age = performance.now() - this.#newerSince;
    if (age < GENERATION_MS && this.#newerBytes < GENERATION_BYTES) return;
    this.#events = age > 2 * GENERATION_MS ? [] : this.#events.slice(this.#newerFrom);
    this.#newerFrom = this.#events.length;
    this.#newerSince += age;
    this.#newerBytes = 0;
  }

  /** None, if the event that follows the position is not here. */
  after(position: number, limit: number): FeedEvent[] {
    const start = position + 1 - (this.#events[0]?.position ?? Infinity);
    return start >= 0 ? this.#events.slice(start, start + limit) : [];
  }

  clear(): void {
    this.#events = [];
    this.#newerFrom = 0;
  }
}

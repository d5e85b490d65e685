/**
 * One aggregate's state as the user should see it: the server's, with this client's unconfirmed writes applied.
 *
 * A write's answer and the live state that contains it travel separately, and either may come first. Only the answer
 * says which stream ids the write got. So a state that arrives while a write is unanswered is held back until that
 * answer comes, and an answered write stays applied until a state has reached its ids. Each event is then shown exactly
 * once at every moment.
 */
import type { Snapshot } from "./aggregate-client.js";

export type Reducer = (state: unknown, event: object) => unknown;

export interface PendingWrite {
  /** As the reducer takes them. */
  readonly events: readonly object[];
  /** One for each event, once the server has stored them. */
  streamIds?: readonly string[];
}

interface Received {
  /** The stream id of the last event in the state. */
  readonly head: string;
  readonly snapshot: Snapshot<unknown> | null;
  /** The writes that were unanswered when it came, and so may or may not be part of it. */
  readonly waitsFor: readonly PendingWrite[];
  readonly settled: readonly PendingWrite[];
}

export class OptimisticState {
  readonly #reduce: Reducer;
  #base: Received | undefined;
  /** Oldest first. */
  readonly #held: Received[] = [];
  /** In the order in which they were made. */
  readonly #writes = new Set<PendingWrite>();

  constructor(reduce: Reducer) {
    this.#reduce = reduce;
  }

  /** The writes that are stored, and that no live state has shown yet. */
  get unconfirmed(): PendingWrite[] {
    return [...this.#writes].filter(({ streamIds }) => streamIds);
  }

  add(write: PendingWrite): void {
    this.#writes.add(write);
  }

  accept(write: PendingWrite, streamIds: readonly string[]): void {
    write.streamIds = streamIds;
    this.#advance();
  }

  remove(write: PendingWrite): void {
    this.#writes.delete(write);
    this.#advance();
  }

  /** `settled` are writes that this state is known to be newer than. Returns whether `current()` may have changed. */
  receive(head: string, snapshot: Snapshot<unknown> | null, settled: readonly PendingWrite[]): boolean {
    const before = this.#base;
    // An aggregate that does not exist contains no write, so there is nothing to wait for.
    const waitsFor = snapshot ? [...this.#writes].filter(({ streamIds }) => !streamIds) : [];
    this.#held.push({ head, snapshot, settled, waitsFor });
    this.#advance();
    return this.#base !== before;
  }

  /** Undefined until the server's state is known, and null if the aggregate does not exist. */
  current(): unknown {
    if (!this.#base) return undefined;
    const { head, snapshot } = this.#base;
    let state: unknown = snapshot?.data ?? null;
    for (const { events, streamIds } of this.#writes) {
      const missing = events.filter((_, index) => !streamIds || isAfter(streamIds[index], head));
      try {
        state = missing.reduce((next, event) => this.#reduce(next, event), state);
      } catch {
        // The write shows no effect. If the server refuses it too, its caller gets the error.
      }
    }
    return state;
  }

  #advance(): void {
    const isUnanswered = (write: PendingWrite): boolean => this.#writes.has(write) && !write.streamIds;
    while (this.#held[0] && !this.#held[0].waitsFor.some(isUnanswered)) {
      for (const write of this.#held[0].settled) this.#writes.delete(write);
      this.#base = this.#held.shift();
    }
    const head = this.#base?.head;
    for (const write of this.unconfirmed)
      if (head !== undefined && !isAfter(write.streamIds?.at(-1), head)) this.#writes.delete(write);
  }
}

/** A stream id is `<milliseconds>-<sequence>`. */
function isAfter(id = "", head: string): boolean {
  const [time = 0, sequence = 0] = id.split("-").map(Number);
  const [headTime = 0, headSequence = 0] = head.split("-").map(Number);
  return time > headTime || (time === headTime && sequence > headSequence);
}

/**
 * A transaction's body cannot await, so it unwinds and runs again. While it waits for WASM or a container, it has the
 * turn on its aggregates: other writers in this process queue, so that the result still fits the state when it comes.
 */
import type { Recall } from "./host.js";
import type { LiveAggregate } from "./live-aggregate.js";

/** Unwinds a body, which runs again once this has settled. */
export class Waiting {
  readonly until: Promise<unknown>;
  readonly needsTurn: boolean;

  constructor(until: Promise<unknown>, needsTurn: boolean) {
    this.until = until;
    this.needsTurn = needsTurn;
  }
}

/** Unwinds a body that opened an aggregate out of turn. */
export const OUT_OF_TURN = Symbol("out of turn");

/** Like `map`, but whatever the items wait for is waited for side by side. */
export function mapWaiting<Item, Result>(items: Iterable<Item>, each: (item: Item) => Result): Result[] {
  const [results, waits] = [[] as Result[], [] as Waiting[]];
  for (const item of items) {
    try {
      results.push(each(item));
    } catch (error) {
      if (error instanceof Waiting) waits.push(error);
      // An item before this one may yet fail, and that is the failure to report.
      else if (waits.length === 0) throw error;
      else break;
    }
  }
  if (waits.length === 0) return results;
  throw new Waiting(
    Promise.all(waits.map(({ until }) => until)),
    waits.some(({ needsTurn }) => needsTurn),
  );
}

/** What lasts from one run of a body to the next, until it commits or refuses. */
export class Suspension {
  /** Events carry the time, so it must stand still for their results to be found again. */
  readonly now: number;
  readonly #outcomes = new Map<string, Waiting | PromiseSettledResult<unknown>>();
  readonly #turns = new Set<LiveAggregate>();

  constructor(now: number) {
    this.now = now;
  }

  readonly recall: Recall = <Result>(key: string, start: () => Promise<Result>): Result => {
    let outcome = this.#outcomes.get(key);
    if (!outcome) {
      const settled = Promise.allSettled([start()]).then(([result]) => this.#outcomes.set(key, result));
      outcome = new Waiting(settled, true);
      this.#outcomes.set(key, outcome);
    }
    if (outcome instanceof Waiting) throw outcome;
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value as Result;
  };

  hasTurn(live: LiveAggregate): boolean {
    return this.#turns.has(live);
  }

  /** For aggregates that the body has just opened, so that no one else has the turn. */
  takeTurns(lives: readonly LiveAggregate[]): void {
    for (const live of lives) {
      live.queue ??= [];
      this.#turns.add(live);
    }
  }

  /** No one waits except in the order of the streams, so there is no deadlock. */
  async queueFor(lives: readonly LiveAggregate[]): Promise<void> {
    this.passTurns();
    for (const live of lives.toSorted((a, b) => (a.stream < b.stream ? -1 : 1))) {
      const { queue } = live;
      if (queue) await new Promise<void>((resolve) => queue.push(resolve));
      this.takeTurns([live]);
    }
  }

  passTurns(): void {
    for (const live of this.#turns) {
      const next = live.queue?.shift();
      if (next) next();
      else live.queue = undefined;
    }
    this.#turns.clear();
  }
}

/**
 * Keeps the calls of one shared request in their order, without making each wait for the commit of the one before it.
 * A write goes ahead as soon as the earlier writes are applied in memory, and a read once they are durable.
 */

/**
 * When no call has made progress for this long, each waits only for calls to its own aggregate, so that a slow one
 * blocks no others.
 */
const PATIENCE_MS = 250;

export class CallOrder {
  readonly tickets: Ticket[] = [];
  isPatient = true;
  /** How many calls are neither applied nor settled. */
  waiting = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `subject` names the aggregate, if the call is to one. */
  add(isWrite: boolean, subject: string | undefined): Ticket {
    const ticket = new Ticket(this, isWrite, subject);
    this.tickets.push(ticket);
    this.waiting++;
    return ticket;
  }

  /** Called when a call has to wait. */
  startTimer(): void {
    this.#timer ??= setTimeout(() => {
      this.isPatient = false;
      for (const ticket of this.tickets) ticket.notify();
    }, PATIENCE_MS);
  }

  noteProgress(): void {
    if (this.isPatient) this.#timer?.refresh();
  }

  close(): void {
    clearTimeout(this.#timer);
  }
}

/** One call's place in the order. */
export class Ticket {
  readonly #order: CallOrder;
  readonly #index: number;
  readonly #isWrite: boolean;
  readonly #subject: string | undefined;
  #stage: "waiting" | "applied" | "settled" = "waiting";
  #waiters: (() => void)[] | undefined;

  constructor(order: CallOrder, isWrite: boolean, subject: string | undefined) {
    this.#order = order;
    this.#index = order.tickets.length;
    this.#isWrite = isWrite;
    this.#subject = subject;
  }

  /** Whether it is a write, and no other call is waiting. That is so for nearly every write to an aggregate in memory. */
  get isNext(): boolean {
    return this.#isWrite && this.#stage === "waiting" && this.#order.waiting === 1;
  }

  /** If the call must wait, returns a promise that resolves when it should ask again. */
  blocker(): Promise<void> | undefined {
    if (this.isNext) return undefined;
    const order = this.#order;
    for (let index = this.#index - 1; index >= 0; index--) {
      const earlier = order.tickets[index];
      if (!earlier || !this.#mustWaitFor(earlier)) continue;
      order.startTimer();
      return new Promise((resolve) => {
        earlier.#waiters ??= [];
        earlier.#waiters.push(resolve);
      });
    }
    return undefined;
  }

  /** A write whose commit fails goes back to waiting. */
  reach(stage: "waiting" | "applied" | "settled"): void {
    this.#order.waiting += Number(stage === "waiting") - Number(this.#stage === "waiting");
    this.#stage = stage;
    this.#order.noteProgress();
    this.notify();
  }

  notify(): void {
    const waiters = this.#waiters;
    this.#waiters = undefined;
    if (waiters) for (const wake of waiters) wake();
  }

  #mustWaitFor(earlier: Ticket): boolean {
    if (earlier.#stage === "settled" || (earlier.#stage === "applied" && this.#isWrite)) return false;
    // A read that is not of a single aggregate, such as a projection's, may depend on any earlier write.
    const isSameAggregate = earlier.#subject === this.#subject || (!this.#isWrite && this.#subject === undefined);
    return earlier.#isWrite ? isSameAggregate || this.#order.isPatient : isSameAggregate && this.#isWrite;
  }
}

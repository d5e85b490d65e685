/** Runs a transaction's body until it commits or is refused. It runs the body again after a wait or a lost race. */
import { setTimeout } from "node:timers/promises";
import { ApiError } from "../base/errors.js";
import type { Ticket } from "./call-order.js";
import type { Environment } from "./environment.js";
import { awaitFence } from "./fence.js";
import { type Memory, Transaction } from "./transaction.js";
import { LOCKED, Suspension, TOO_SLOW, Waiting } from "./waiting.js";

export interface Attempts<Result> {
  /** How many commits may lose a race before the caller gets a conflict. */
  readonly limit: number;
  /**
   * Called after a lost race and before a refusal. Returns the result if a duplicate of this request has already
   * committed.
   */
  readonly outcomeElsewhere?: (() => Promise<Result | undefined>) | undefined;
  /** For a call of a shared request. */
  readonly ticket?: Ticket | undefined;
}

/** After this many lost races, a transaction asks the other nodes for priority. */
const LOSSES_BEFORE_PRIORITY = 2;

/**
 * Runs `body` until its commit is durable. What it throws is a refusal. That is passed on only once the states that the
 * body saw are known to be current and durable.
 */
export async function transact<Result>(
  environment: Environment,
  body: (transaction: Transaction) => Result,
  { limit, outcomeElsewhere, ticket }: Attempts<Result>,
): Promise<Result> {
  const memory: Memory = { held: new Map(), suspension: undefined, holders: undefined, priorities: undefined };
  let isCurrent = environment.exclusive;
  let lost = 0;
  environment.contention?.noteWrite();
  try {
    for (;;) {
      const blocker = environment.paused ?? ticket?.blocker();
      if (blocker) {
        // Release the locks first: what it waits for may need the same aggregates.
        memory.suspension?.releaseLocks();
        await blocker;
        continue;
      }

      const transaction = new Transaction(environment, memory);
      let result: Result;
      let committed: Promise<boolean>;
      try {
        transaction.openHolders();
        result = body(transaction);
        committed = transaction.commit();
      } catch (thrown) {
        transaction.abandon();
        const waited = waitOut(thrown, transaction, memory);
        if (waited) {
          await waited;
          continue;
        }
        memory.suspension?.releaseLocks();
        if (!isCurrent) {
          // The cached states may be stale: another node may have written events with which the body would succeed.
          await Promise.all(transaction.opened.map(({ live, aggregate }) => live.refresh(aggregate)));
          isCurrent = true;
        } else if ((await Promise.all(transaction.opened.map(({ live }) => live.pending ?? true))).every(Boolean)) {
          const elsewhere = await outcomeElsewhere?.();
          if (elsewhere === undefined) throw thrown;
          return elsewhere;
        }
        continue;
      }

      memory.suspension?.releaseLocks();
      ticket?.reach("applied");
      if (await committed) {
        for (const notify of transaction.afterCommit) notify();
        return result;
      }

      ticket?.reach("waiting");
      const [elsewhere] = await Promise.all([outcomeElsewhere?.(), environment.exclusive || awaitFence(environment)]);
      if (elsewhere !== undefined) return elsewhere;
      for (const check of transaction.afterConflict) await check();
      memory.suspension = undefined;
      isCurrent = environment.exclusive;
      if (++lost >= limit) throw await contentionError(transaction);
      if (lost >= LOSSES_BEFORE_PRIORITY) await backOff(transaction, memory, lost);
    }
  } finally {
    memory.suspension?.releaseLocks();
    if (memory.priorities) for (const giveUp of memory.priorities) giveUp();
    for (const each of memory.held.values()) environment.cache.release(each);
  }
}

/** If the body only has to run again, returns a promise that resolves when it can. */
function waitOut(thrown: unknown, transaction: Transaction, memory: Memory): Promise<unknown> | undefined {
  if (thrown instanceof Waiting) {
    if (thrown.needsLocks) memory.suspension?.takeLocks(transaction.opened.map(({ live }) => live));
    return thrown.until;
  }
  if (thrown !== LOCKED && thrown !== TOO_SLOW) return undefined;
  memory.suspension ??= new Suspension(transaction.now);
  memory.suspension.isSlow ||= thrown === TOO_SLOW;
  return memory.suspension.queueFor(Array.from(memory.held.values(), ({ aggregate }) => aggregate));
}

async function backOff({ environment, opened }: Transaction, memory: Memory, lost: number): Promise<void> {
  const { contention } = environment;
  if (memory.priorities) await Promise.all(opened.map(({ stream }) => contention?.renew(stream)));
  // A transaction over very many streams, such as an import's, would hold too much back.
  if (contention && !memory.priorities && opened.length <= 16) {
    const granted = await Promise.all(opened.map(({ stream }) => contention.request(stream)));
    if (granted.some(Boolean)) memory.priorities = granted.filter((giveUp) => giveUp !== undefined);
  }
  await setTimeout(memory.priorities ? 2 : Math.random() * Math.min(2 ** lost, 50));
}

export function conflict(expected: number, actual: number): ApiError {
  const message = `Concurrent write detected. Stream has ${actual} events, expected ${expected}.`;
  return new ApiError("conflict", message, { details: { expected, actual } });
}

async function contentionError({ opened }: Transaction): Promise<ApiError> {
  const written = opened.find(({ events }) => events.length > 0);
  const actual = await written?.live.space.head(written.stream);
  return conflict(written?.expect.length ?? 0, actual?.length ?? 0);
}

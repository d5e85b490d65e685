/**
 * A follower reads the feed and acts on each event after its write. So it adds no cost to the write, and a crash loses
 * nothing.
 */

import { ApiError, messageOf } from "../../base/errors.js";
import { type Logger, loggable } from "../../base/log.js";
import type { FeedEvent } from "../../store/store.js";
import type { Environment } from "../environment.js";
import { Cursor, Overtaken } from "./cursor.js";
import { Demand } from "./demand.js";
import { Lease } from "./lease.js";
import type { Subscription } from "./tail.js";
import { Wakeup } from "./wakeup.js";

export interface Follower {
  /** Names its cursor, so it must never change. */
  readonly name: string;
  /**
   * For a follower that is much cheaper in large batches. It takes up to `events` at once, and keeps the pace `busyMs`
   * under heavy load while there is no demand for its results, and otherwise `ms`.
   */
  readonly batching?: { readonly events: number; readonly ms: number; readonly busyMs: number };
  /** Readers wait for it to pass their position. So on a shared store it saves its cursor after every pass. */
  readonly isAwaited?: boolean;
  /**
   * Handles the next events, and saves their effects through the cursor. Events that it does not move the cursor past
   * are taken to have had no effect, and may be delivered again after a crash.
   */
  handle(events: readonly FeedEvent[], cursor: Cursor): Promise<void>;
  /**
   * Does a bounded amount of work that is not triggered by an event, such as work that has become due. It is called
   * after each pass over the feed, which has been handled up to `seen`. Returns the milliseconds until it should be
   * called again.
   */
  work?(cursor: Cursor, seen: number): Promise<number>;
  /** Whether `work` has something to do now. It may be called on any node, with or without the lease. */
  hasDueWork?(): Promise<boolean>;
  /** The earliest time, by the environment's clock, at which there is work. It may be called on any node. */
  nextDue?(): Promise<number | undefined>;
  /** Ends whatever `work` has left running. */
  stop?(): Promise<void>;
}

const PAGE_SIZE = 500;
const PAGES_FROM_MEMORY = 100;
const IDLE_MS = 1000;

/** When events have no effects, the cursor is saved this often under load, and after being idle for this long. */
const SAVE_EVERY_MS = 1000;
const LULL_MS = 20;

/**
 * Each pass over the feed costs a few reads of the store, so passes are rate limited: one in `PACE_MS` under a steady
 * trickle of events, with a burst of `BURST_PASSES` so that an event in calmer times is handled at once. The burst is
 * refilled whenever work falls due, since an answer to that work is likely to come soon.
 */
const PACE_MS = 50;
const BURST_PASSES = 20;

/** A pass of this many events counts as heavy load. */
const BUSY_EVENTS = 50;

/** How soon a reader that waits for a pass looks again without one: if this node runs the follower, and if another does. */
const OWN_PASS_MS = 100;
const REMOTE_PASS_MS = 5;

const MAX_BACKOFF_MS = 30_000;
/** While the store is down, retries are cheap, and work should resume soon after it is back. */
const MAX_OUTAGE_BACKOFF_MS = 2000;

/** Runs a follower whose cursor exists, on whichever node has the lease. After a failure it starts again from the cursor. */
export class FollowerLoop {
  /** Why the last attempt on this node failed. It is cleared when a later attempt makes progress. */
  failure: string | undefined;
  /** The position up to which this node has handled the feed. The stored cursor may be behind it. */
  handled = 0;
  readonly #environment: Environment;
  readonly follower: Follower;
  readonly #log: Logger;
  readonly #lease: Lease | undefined;
  readonly #pause = new Wakeup();
  readonly #pace = new Wakeup();
  readonly #demand: Demand;
  /** Whether it is waiting at its pace for heavy load. */
  #isResting = false;
  #nextPass: { readonly ended: Promise<void>; end(): void } | undefined;
  readonly #done: Promise<void>;
  #subscription: Subscription | undefined;
  #failures = 0;
  #isStopped = false;

  constructor(environment: Environment, follower: Follower, log: Logger) {
    this.#environment = environment;
    this.follower = follower;
    this.#log = log;
    this.#lease = environment.exclusive ? undefined : new Lease(environment.space, follower.name);
    this.#demand = new Demand(environment.exclusive ? undefined : environment.space, follower.name, log);
    this.#done = this.#run();
  }

  /** Makes the follower look for work now, if this node runs it. */
  wake(): void {
    this.#subscription?.wake();
  }

  /** Makes the follower handle new events at once if this node runs it, and otherwise keeps it at its quicker pace. */
  hurry(): void {
    if (this.#subscription) this.#pace.wake();
    else this.keepClose();
  }

  /** Keeps the follower at its quicker pace for a moment, on whichever node runs it. */
  keepClose(): void {
    if (!this.follower.batching) return;
    if (this.#subscription) this.#demand.noteHere();
    else this.#demand.noteInStore();
    if (this.#isResting) this.#pace.wake();
  }

  /** Resolves when the follower may have made progress. All who wait share one promise. */
  nextPass(): Promise<void> {
    if (this.#nextPass) return this.#nextPass.ended;
    const wakeup = new Wakeup();
    const ended = wakeup.wait(this.#subscription ? OWN_PASS_MS : REMOTE_PASS_MS).then(() => {
      if (this.#nextPass?.ended === ended) this.#nextPass = undefined;
    });
    this.#nextPass = { ended, end: () => wakeup.wake() };
    return ended;
  }

  #endPass(handled: number): void {
    this.handled = handled;
    this.#nextPass?.end();
    this.#nextPass = undefined;
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#pause.wake();
    this.#pace.wake();
    this.#subscription?.wake();
    await this.#done;
    await this.follower.stop?.();
    // A failure is harmless: a lease that is not released expires.
    await this.#lease?.release().catch(() => {});
  }

  async #run(): Promise<void> {
    while (!this.#isStopped) {
      let pauseMs = IDLE_MS / 2;
      try {
        if (await this.#isLeader()) await this.#lead();
      } catch (error) {
        pauseMs = error instanceof Overtaken ? LULL_MS : this.#backOff(error);
      } finally {
        this.#subscription?.close();
        this.#subscription = undefined;
      }
      if (!this.#isStopped) await this.#pause.wait(pauseMs);
    }
  }

  #backOff(error: unknown): number {
    const isOutage = error instanceof ApiError && error.status === 503;
    const pauseMs = Math.min(50 * 2 ** this.#failures++, isOutage ? MAX_OUTAGE_BACKOFF_MS : MAX_BACKOFF_MS);
    this.failure = messageOf(error);
    const { instanceId, name } = this.#environment;
    this.#log.warn(
      { follower: this.follower.name, instance_id: instanceId, environment: name, retry_in_ms: pauseMs },
      loggable(error).message,
    );
    return pauseMs;
  }

  async #isLeader(): Promise<boolean> {
    return !this.#isStopped && (!this.#lease || (await this.#lease.hold()));
  }

  async #lead(): Promise<void> {
    const { space, tail } = this.#environment;
    const subscription = await tail.subscribe();
    this.#subscription = subscription;
    const cursor = await Cursor.load(space, this.follower.name);
    if (!cursor) throw new Error("its cursor is gone");
    const { batching, isAwaited } = this.follower;
    const eventsAtOnce = batching?.events ?? PAGE_SIZE;
    const paceMs = batching?.ms ?? PACE_MS;
    let seen = cursor.saved;
    let savedAt = performance.now();
    let nextLookAt = 0;
    while (await this.#isLeader()) {
      const { items, more, timeline } = await tail.read(seen, PAGE_SIZE, PAGES_FROM_MEMORY * PAGE_SIZE);
      if (timeline !== cursor.timeline.id) throw new Overtaken();
      if (items.length > 0) {
        await this.#environment.syncSpec();
        for (let start = 0; start < items.length; start += eventsAtOnce) {
          if (start > 0 && !(await this.#isLeader())) return;
          const page = items.slice(start, start + eventsAtOnce);
          await this.follower.handle(page, cursor);
          seen = page.at(-1)?.position ?? seen;
          if (isAwaited && this.#lease && seen > cursor.saved) await cursor.save(seen);
          this.#endPass(seen);
        }
      }
      subscription.pass(seen);
      const restMs = Math.min((await this.follower.work?.(cursor, seen)) ?? IDLE_MS, IDLE_MS);
      if (seen > cursor.saved && (items.length === 0 || performance.now() - savedAt > SAVE_EVERY_MS)) {
        await cursor.save(seen);
        savedAt = performance.now();
      }
      this.#endPass(seen);
      this.#failures = 0;
      this.failure = undefined;
      if (restMs <= 0) nextLookAt = 0;
      if (more || restMs <= 0) {
        await new Promise(setImmediate);
        continue;
      }
      if (batching && items.length >= BUSY_EVENTS && !(await this.#demand.exists())) {
        this.#isResting = true;
        await this.#pace.wait(batching.busyMs);
        this.#isResting = false;
        // The events that came meanwhile are read next. Without any, that pass is empty, and waits as usual.
        continue;
      }
      const now = performance.now();
      if (items.length > 0 && items.length < eventsAtOnce)
        nextLookAt = Math.min(Math.max(nextLookAt, now - BURST_PASSES * paceMs), now) + paceMs;
      const pacedMs = Math.max(0, Math.min(nextLookAt - now, restMs));
      if (pacedMs > 0) await this.#pace.wait(pacedMs);
      await subscription.wait(Math.min(seen > cursor.saved ? LULL_MS : Infinity, restMs - pacedMs));
    }
  }
}

import { setTimeout } from "node:timers/promises";
import type { FeedEvent, Page, Space } from "../store/store.js";
import { Wakeup } from "./wakeup.js";

const PAGE_SIZE = 500;

/** The store's notices are hints. This is the longest that a lost one delays an event. */
const POLL_MS = 1000;

export interface Subscription {
  /** Resolves when there may be new events, or after `timeoutMs`. */
  wait(timeoutMs: number): Promise<void>;
  /** Ends the present wait, or the next one. */
  wake(): void;
  close(): void;
}

/**
 * Reads the end of a space's feed once for all subscribers, while it has any, and wakes those whom it concerns. It
 * hands nothing over: each reads from its own cursor, so a slow one holds no queue.
 */
export class Tail {
  readonly #space: Space;
  /** By stream. Those of the whole feed are under the empty name. */
  readonly #subscribers = new Map<string, Set<Wakeup>>();
  #running: Promise<unknown> | undefined;
  #latest: readonly FeedEvent[] = [];

  constructor(space: Space) {
    this.#space = space;
  }

  get subscribers(): number {
    return [...this.#subscribers.values()].reduce((sum, { size }) => sum + size, 0);
  }

  /** Whatever is committed after this resolves wakes the subscription. */
  async subscribe(stream = ""): Promise<Subscription> {
    const wakeup = new Wakeup();
    const group = this.#subscribers.get(stream) ?? new Set();
    this.#subscribers.set(stream, group.add(wakeup));
    const close = (): void => {
      if (group.delete(wakeup) && group.size === 0) this.#subscribers.delete(stream);
      wakeup.wake();
    };
    this.#running ??= this.#space.position().then((position) => void this.#follow(position));
    try {
      await this.#running;
    } catch (error) {
      this.#running = undefined;
      close();
      throw error;
    }
    return { wait: (timeoutMs) => wakeup.wait(timeoutMs), wake: () => wakeup.wake(), close };
  }

  /** The events after a position. Those who keep up share the page that woke them. */
  async read(after: number, limit: number): Promise<Page<FeedEvent>> {
    const start = after + 1 - (this.#latest[0]?.position ?? Infinity);
    const items = start >= 0 ? this.#latest.slice(start, start + limit) : [];
    return items.length > 0 ? { items, more: start + limit < this.#latest.length } : this.#space.feed(after, limit);
  }

  /** After a stream was rewritten, which the feed does not show. */
  forget(): void {
    this.#latest = [];
    for (const group of this.#subscribers.values()) for (const wakeup of group) wakeup.wake();
  }

  async #follow(start: number): Promise<void> {
    const notice = new Wakeup();
    const unwatch = this.#space.watch(() => notice.wake());
    for (let position = start; this.#subscribers.size > 0; ) {
      try {
        const { items, more } = await this.#space.feed(position, PAGE_SIZE);
        this.#latest = items;
        // After a failover the feed may be shorter than it was.
        position = items.at(-1)?.position ?? Math.min(position, await this.#space.position());
        for (const stream of items.length > 0 ? new Set(["", ...items.map((item) => item.stream)]) : []) {
          for (const wakeup of this.#subscribers.get(stream) ?? []) wakeup.wake();
        }
        await (more ? setTimeout(0) : notice.wait(POLL_MS));
      } catch {
        // Subscribers meet the same failure when they read, and report it.
        await notice.wait(POLL_MS / 4);
      }
    }
    unwatch();
    this.#latest = [];
    this.#running = undefined;
  }
}

import { setTimeout } from "node:timers/promises";
import type { FeedEvent, Page, Space } from "../../store/store.js";
import { Timeline } from "../../store/timeline.js";
import { RecentEvents } from "./recent.js";
import { Wakeup } from "./wakeup.js";

const PAGE_SIZE = 500;

/** The store's notifications can be lost, so the feed is also polled this often. */
const POLL_MS = 1000;

export interface Subscription {
  /** Resolves when there may be new events, or after `timeoutMs`. */
  wait(timeoutMs: number): Promise<void>;
  /** Ends the present wait, or the next one. */
  wake(): void;
  /** Declares that the subscriber has read up to this position, so those events need not stay in memory for it. */
  pass(position: number): void;
  /** From now on these streams wake it too, in place of those given last time. Returns whether any of them is new. */
  include?(streams: ReadonlySet<string>): boolean;
  close(): void;
}

export interface FeedPage extends Page<FeedEvent> {
  /** The id of the timeline that the events belong to. A reader that came from another one must check its place. */
  readonly timeline: string;
}

/**
 * Watches the end of a space's feed while it has subscribers, and wakes those that new events concern. It pushes no
 * events: each subscriber reads from its own cursor, so a slow one builds up no queue.
 */
export class Tail {
  readonly #space: Space;
  /** By stream. Subscribers to the whole feed are under the empty string. */
  readonly #subscribers = new Map<string, Set<Wakeup>>();
  #running: Promise<unknown> | undefined;
  readonly #recent = new RecentEvents();
  /** The position that each subscriber to the whole feed has passed. */
  readonly #passed = new Map<Wakeup, number>();
  #position = 0;
  /** The id of the timeline that the position and the events in memory belong to. */
  #timeline: string | undefined;
  #forksSeen = 0;
  #isFollowing = false;

  constructor(space: Space) {
    this.#space = space;
  }

  get subscribers(): number {
    return [...this.#subscribers.values()].reduce((sum, { size }) => sum + size, 0);
  }

  /** Rises whenever it finds that the space has forked, and so may have lost its latest commits. */
  get forksSeen(): number {
    return this.#forksSeen;
  }

  /** Whatever is committed after this resolves wakes the subscription. */
  async subscribe(stream = ""): Promise<Subscription> {
    const wakeup = new Wakeup();
    const join = (name: string): void => {
      this.#subscribers.set(name, (this.#subscribers.get(name) ?? new Set()).add(wakeup));
    };
    const leave = (name: string): void => {
      const group = this.#subscribers.get(name);
      if (group?.delete(wakeup) && group.size === 0) this.#subscribers.delete(name);
    };
    let included: ReadonlySet<string> = new Set();
    const include = (streams: ReadonlySet<string>): boolean => {
      const added = [...streams].filter((name) => !included.has(name));
      for (const name of added) join(name);
      for (const name of included) if (!streams.has(name) && name !== stream) leave(name);
      included = streams;
      return added.length > 0;
    };
    join(stream);
    if (stream === "") this.#passed.set(wakeup, 0);
    const pass = (position: number): void => {
      if (this.#passed.has(wakeup)) this.#passed.set(wakeup, position);
    };
    const close = (): void => {
      this.#passed.delete(wakeup);
      for (const name of [stream, ...included]) leave(name);
      wakeup.wake();
    };
    this.#running ??= this.#moveToEnd().then(() => void this.#follow());
    try {
      await this.#running;
    } catch (error) {
      this.#running = undefined;
      close();
      throw error;
    }
    return { wait: (timeoutMs) => wakeup.wait(timeoutMs), wake: () => wakeup.wake(), pass, include, close };
  }

  /**
   * Reads the events after a position. Readers that keep up are served from memory, where the limit is
   * `limitFromMemory`.
   */
  async read(after: number, limit: number, limitFromMemory = limit): Promise<FeedPage> {
    const timeline = this.#timeline ?? "";
    // The reader is at the end of the feed, and will be woken by the next event.
    if (this.#isFollowing && after === this.#position) return { items: [], more: false, timeline };
    const items = this.#recent.after(after, limitFromMemory);
    if (items.length === 0) return this.readStored(after, limit);
    return { items, more: after + items.length < this.#position, timeline };
  }

  /** The timeline is read last, so that events from after a fork never pass for those from before it. */
  async readStored(after: number, limit: number): Promise<FeedPage> {
    const page = await this.#space.feed(after, limit);
    return { ...page, timeline: (await Timeline.of(this.#space)).id };
  }

  /** Drops the events in memory and wakes every subscriber: after a fork, or a rewrite, which the feed does not show. */
  forget(): void {
    this.#recent.trim(Infinity);
    for (const group of this.#subscribers.values()) for (const wakeup of group) wakeup.wake();
  }

  /** The timeline is read first. If the space forks in between, the next catch-up finds it changed and comes back here. */
  async #moveToEnd(): Promise<void> {
    const { id } = await Timeline.of(this.#space);
    this.#position = await this.#space.position();
    const hasForked = this.#timeline !== undefined && this.#timeline !== id;
    this.#timeline = id;
    if (!hasForked) return;
    this.#forksSeen++;
    this.forget();
  }

  #trim(): void {
    let slowest = Infinity;
    for (const position of this.#passed.values()) slowest = Math.min(slowest, position);
    this.#recent.trim(slowest);
  }

  /**
   * Adds events that were just committed. Returns false if they do not continue from the known end of the feed. Some
   * may have been read from the store already.
   */
  #take(events: readonly FeedEvent[]): boolean {
    if (events.length === 0) return true;
    const known = this.#position + 1 - (events[0]?.position ?? 0);
    const follows = known >= 0 && known < events.length;
    if (follows) {
      this.#recent.add(known === 0 ? events : events.slice(known), this.#position);
      this.#position += events.length - known;
      this.#trim();
    }
    const everyone = this.#subscribers.get("");
    for (const wakeup of everyone ?? []) wakeup.wake();
    if (this.#subscribers.size > (everyone ? 1 : 0)) {
      for (const stream of new Set(events.map((event) => event.stream)))
        for (const wakeup of this.#subscribers.get(stream) ?? []) wakeup.wake();
    }
    return follows;
  }

  /** Reads what other nodes have committed, and says whether there is more. */
  async #catchUp(): Promise<boolean> {
    const start = this.#position;
    const { items, more, timeline } = await this.readStored(start, PAGE_SIZE);
    if (timeline !== this.#timeline) {
      await this.#moveToEnd();
      return true;
    }
    this.#take(items);
    if (items.length > 0) return more;
    const end = await this.#space.position();
    if (this.#position !== start) return false;
    // After a failover the feed may be shorter than it was, and the fork is not recorded until the next commit.
    if (end < start) this.#recent.trim(Infinity);
    this.#position = Math.min(start, end);
    this.#trim();
    return false;
  }

  async #follow(): Promise<void> {
    const notice = new Wakeup();
    const unwatch = this.#space.watch((events, timeline = this.#timeline) => {
      if (!events || timeline !== this.#timeline || !this.#take(events)) notice.wake();
    });
    while (this.#subscribers.size > 0) {
      try {
        const more = await this.#catchUp();
        this.#isFollowing = true;
        await (more ? setTimeout(0) : notice.wait(POLL_MS));
      } catch {
        // Subscribers meet the same failure when they read, and report it.
        this.#isFollowing = false;
        await notice.wait(POLL_MS / 4);
      }
    }
    unwatch();
    this.#isFollowing = false;
    this.#recent.trim(Infinity);
    this.#running = undefined;
  }
}

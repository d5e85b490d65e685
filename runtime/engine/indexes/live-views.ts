/**
 * The live pages and counts that one follower's indexes have on this node. Watchers that ask for the same share one
 * view. One loop follows the follower's journal, and reads again only the views that a changed item was in, or is in now.
 */
import { setImmediate } from "node:timers/promises";
import { isSliceOver } from "../../base/time-slice.js";
import type { CompiledModule } from "../../contract/module.js";
import { Timeline } from "../../store/timeline.js";
import type { Environment } from "../environment.js";
import type { Followers } from "../feed/followers.js";
import { type ChangedItem, changesBetween, lastEntry } from "../feed/journal.js";
import type { Subscription } from "../feed/tail.js";
import { Wakeup } from "../feed/wakeup.js";
import { digestOf, tagOf } from "./keys.js";
import { assertStillBuilt, type Item, type Listing, NotReady } from "./listing.js";
import type { QueryPage } from "./page.js";
import type { Query } from "./query.js";
import type { Selection } from "./selection.js";

/** Some changes come without an event, such as an erasure's. So the journal is also read this often. */
const POLL_MS = 250;
const READS_AT_ONCE = 20;

/** A count has only `members`, so any change in its buckets can affect it. */
export type Answer = QueryPage | Pick<QueryPage, "members">;

/** A checked request for a page or a count. */
export interface Question {
  /** The spec that it was checked against. */
  readonly module: CompiledModule;
  readonly listing: Listing;
  readonly query: Query;
  readonly selection: Selection;
  /** Whatever else decides the answer, as text. */
  readonly options: string;
  read(): Promise<Answer>;
}

export class View {
  readonly key: string;
  readonly question: Question;
  readonly tags: readonly string[];
  readonly watchers = new Set<Wakeup>();
  answer: Answer | undefined;
  /** The id is a hash of the data, so a reader that connects again is not sent what it has. */
  message: { readonly id: string; readonly data: string } | undefined;
  /** Set when the view is no longer kept up to date. Without an error, its watchers should ask again. */
  end: { readonly error?: unknown } | undefined;

  constructor(key: string, question: Question) {
    this.key = key;
    this.question = question;
    this.tags = Array.from(question.selection.buckets, tagOf);
  }

  wakeWatchers(): void {
    for (const watcher of this.watchers) watcher.wake();
  }
}

const instances = new WeakMap<Environment, Map<string, LiveViews>>();

export class LiveViews {
  readonly #environment: Environment;
  readonly #follower: string;
  readonly #journal: string;
  readonly #followers: Followers;
  readonly #views = new Map<string, View>();
  readonly #byTag = new Map<string, Set<View>>();
  readonly #stale = new Set<View>();
  readonly #pause = new Wakeup();
  /** Those who wait for the next update. */
  #waiting: (() => void)[] = [];
  #subscription: Subscription | undefined;
  #isRunning = false;
  /** How far the journal has been read. */
  #read: { readonly entry: number; readonly timeline: string; readonly module: CompiledModule } | undefined;

  private constructor({ environment, follower, journal }: Listing, followers: Followers) {
    this.#environment = environment;
    this.#follower = follower;
    this.#journal = journal;
    this.#followers = followers;
  }

  static of(listing: Listing, followers: Followers): LiveViews {
    const byFollower = instances.get(listing.environment) ?? new Map<string, LiveViews>();
    const views = byFollower.get(listing.follower) ?? new LiveViews(listing, followers);
    instances.set(listing.environment, byFollower.set(listing.follower, views));
    return views;
  }

  /** Adds a watcher to the view of a question, which is made if it is the first. */
  join(question: Question, watcher: Wakeup): View {
    const { query, selection, options } = question;
    const key = JSON.stringify([
      query.version,
      [...selection.buckets].sort(),
      selection.after,
      selection.before,
      options,
    ]);
    let view = this.#views.get(key);
    if (!view) {
      view = new View(key, question);
      this.#views.set(key, view);
      this.#stale.add(view);
      for (const tag of view.tags) this.#byTag.set(tag, (this.#byTag.get(tag) ?? new Set()).add(view));
    }
    view.watchers.add(watcher);
    if (question.module !== this.#environment.module) this.#end(view, {});
    return view;
  }

  leave(view: View, watcher: Wakeup): void {
    view.watchers.delete(watcher);
    if (view.watchers.size === 0) this.#end(view, {});
  }

  /** Resolves once every view has ended, or shows all that the follower committed before the call. */
  update(): Promise<void> {
    const updated = new Promise<void>((resolve) => this.#waiting.push(resolve));
    if (!this.#isRunning) void this.#run();
    this.#pause.wake();
    this.#subscription?.wake();
    return updated;
  }

  #end(view: View, end: NonNullable<View["end"]>): void {
    if (view.end) return;
    view.end = end;
    this.#views.delete(view.key);
    this.#stale.delete(view);
    for (const tag of view.tags) {
      const views = this.#byTag.get(tag);
      if (views?.delete(view) && views.size === 0) this.#byTag.delete(tag);
    }
    view.wakeWatchers();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    while (this.#views.size > 0 || this.#waiting.length > 0) {
      const waiting = this.#waiting;
      this.#waiting = [];
      this.#followers.keepClose(this.#environment, this.#follower);
      const pass = this.#followers.nextPass(this.#environment, this.#follower);
      let isFollowerBusy = false;
      try {
        this.#subscription ??= await this.#environment.tail.subscribe();
        // It only needs to be woken, so no event has to stay in memory for it.
        this.#subscription.pass(Infinity);
        isFollowerBusy = await this.#findStale();
        await this.#readStale();
      } catch (error) {
        for (const view of this.#views.values()) this.#end(view, { error });
      }
      for (const resolve of waiting) resolve();
      if (isFollowerBusy) void pass.then(() => this.#pause.wake());
      await (isFollowerBusy ? this.#pause : (this.#subscription ?? this.#pause)).wait(POLL_MS);
    }
    this.#subscription?.close();
    this.#subscription = undefined;
    this.#read = undefined;
    this.#isRunning = false;
  }

  /** Reads the journal's new entries. Returns whether more are likely to come without a further event. */
  async #findStale(): Promise<boolean> {
    const { space, module } = this.#environment;
    const [end, handled] = await Promise.all([
      space.position(),
      this.#followers.handled(this.#environment, this.#follower),
    ]);
    const [entry, { id: timeline }] = await Promise.all([lastEntry(space, this.#journal), Timeline.of(space)]);
    const before = this.#read;
    this.#read = { entry, timeline, module };
    if (before?.module !== module)
      for (const view of this.#views.values()) if (view.question.module !== module) this.#end(view, {});
    // After a failover, the same number may be another entry's.
    const canFollow = before?.timeline === timeline;
    const changed = canFollow ? await changesBetween(space, this.#journal, before.entry, entry) : undefined;
    if (changed) await Promise.all(changed.map((item) => this.#markAffected(item)));
    else for (const view of this.#views.values()) this.#stale.add(view);
    return handled < end || entry !== before?.entry;
  }

  async #markAffected({ owner, id, tags }: ChangedItem): Promise<void> {
    let item: Promise<Item | undefined> | undefined;
    for (const tag of tags) {
      for (const view of this.#byTag.get(tag) ?? []) {
        const { answer, question } = view;
        if (this.#stale.has(view) || question.listing.owner !== owner) continue;
        if (answer && "ids" in answer && !answer.ids.has(id)) {
          item ??= question.listing.load(id);
          if (!answer.covers((await item)?.entries ?? [])) continue;
        }
        if (!view.end) this.#stale.add(view);
      }
    }
  }

  async #readStale(): Promise<void> {
    const stale = [...this.#stale];
    this.#stale.clear();
    for (let start = 0; start < stale.length; start += READS_AT_ONCE) {
      if (isSliceOver()) await setImmediate();
      await Promise.all(stale.slice(start, start + READS_AT_ONCE).map((view) => this.#readView(view)));
    }
  }

  async #readView(view: View): Promise<void> {
    const { listing, query, read } = view.question;
    try {
      const answer = await read();
      await assertStillBuilt(listing, query);
      const isSame = answer.members === view.answer?.members;
      view.answer = answer;
      if (isSame) return;
      view.message = { id: digestOf(answer.members, 22), data: `{${answer.members}}` };
      view.wakeWatchers();
    } catch (error) {
      this.#end(view, error instanceof NotReady ? {} : { error });
    }
  }
}

/**
 * What the runtime needs from a database. It knows no feature: it has streams, a feed and records, in spaces that
 * share nothing. A failure is an `ApiError`: `unavailable` if nothing was written, or else `outcome_unknown`.
 *
 * A read sees every commit that was acknowledged before it, so it never comes from a replica, and reads go on while the
 * database refuses writes. A store that can lose commits, in a failover for example, has one more duty: see `timeline.ts`.
 */

/** Rises when stored data changes its layout. A store refuses data of a higher one. */
export const STORE_FORMAT = 1;

/** A store may write to this collection of the system space, to find out whether it can. */
export const HEALTH = "health";

/** Where a stream ends. A rewrite keeps the length, so heads are told apart by id and hash. */
export interface Head {
  readonly length: number;
  readonly id: string;
  readonly hash: string;
}

export const EMPTY_HEAD: Head = { length: 0, id: "0-0", hash: "" };

export const isSameHead = (a: Head, b: Head): boolean => a.hash === b.hash && a.id === b.id;

export interface StoredEvent {
  /** `<ms>-<seq>`, rising within its stream. */
  readonly id: string;
  readonly hash: string;
  /** The event's JSON, exactly as it was hashed. */
  readonly body: string;
}

export interface FeedEvent extends StoredEvent {
  /** Counts the space's events from 1, in the order of their commits. */
  readonly position: number;
  readonly stream: string;
}

/** Without events, an append only asserts the head. */
export interface Append {
  /** `<type>:<id>` */
  readonly stream: string;
  readonly expect: Head;
  readonly events: readonly StoredEvent[];
  /**
   * Makes this a rewrite: the events replace all of the stream's, under the same ids, and the feed does not grow. A
   * store may need time to prepare a long rewrite, and may run later commits first so as not to block them.
   */
  readonly rewrites?: boolean | undefined;
}

/** A record's version is its value: a change names the value that it replaces. */
export interface RecordChange {
  /** The name must not contain ":". */
  readonly collection: string;
  readonly key: string;
  /** The value that the record must have, or null if it must not exist. If absent, the change is unconditional. */
  readonly expect?: string | null | undefined;
  /** The new value, or null to delete the record. If absent, the change only asserts `expect`. */
  readonly value?: string | null | undefined;
  /** In place of `value`: adds to the number in the record, which is absent at zero. Such changes never conflict. */
  readonly add?: number | undefined;
  /** The commit fails if `add` would raise the number above this. */
  readonly most?: number | undefined;
  /** The record vanishes after this long, by the store's clock. Such records are not listed. */
  readonly ttlMs?: number | undefined;
}

/**
 * A commit is atomic, and its events are adjacent in the feed, in order. It names each record at most once. If it
 * appends to a stream twice, the second append must expect the head that the first leaves. The store does not check
 * that.
 */
export interface Commit {
  readonly appends: readonly Append[];
  readonly records: readonly RecordChange[];
}

export interface StoredRecord {
  readonly key: string;
  readonly value: string;
}

/** Keys are ordered by their UTF-8 bytes, and both bounds are exclusive. */
export interface KeyRange {
  readonly after?: string | undefined;
  readonly before?: string | undefined;
  readonly limit: number;
}

export interface RecordRange extends KeyRange {
  /** Gives the last keys of the range, the highest first. `after` is still the lower bound. */
  readonly descending?: boolean | undefined;
  /** Lets the store leave the values empty, to save reading them. No record of the collection may have a lifetime. */
  readonly keysOnly?: boolean | undefined;
}

/** A page of events ends early once it holds this much. */
export const MAX_PAGE_BYTES = 4 * 1024 * 1024;

export interface Page<Item> {
  readonly items: Item[];
  /** Whether the page ended because of `limit` or its size, so that more may follow. */
  readonly more: boolean;
}

export interface CutRecord extends StoredRecord {
  readonly collection: string;
  /** The record's remaining time to live, if it has one. */
  readonly ttlMs?: number | undefined;
}

/** A space as it was at one moment, while writes go on. Its events are those of the feed up to `position`. */
export interface Cut {
  readonly position: number;
  /**
   * Yields each record once, in no order, a page at a time. Call it once, before reading the events, and do not pause
   * for long between pages.
   */
  records(): AsyncIterable<CutRecord[]>;
  /**
   * Call it after reading the events. False means that the cut is inconsistent, as after a rewrite, and must be taken
   * again.
   */
  isIntact(): Promise<boolean>;
  release(): Promise<void>;
}

/**
 * For this process's own commits, the watcher is passed the events once they are durable, so that it need not read them
 * back. A store that can lose commits also passes the id of the timeline that they were committed on.
 */
export type Watcher = (events?: readonly FeedEvent[], timeline?: string) => void;

export interface Space {
  readonly name: string;
  head(stream: string): Promise<Head>;
  /** The events whose ids are `from` or later. */
  read(stream: string, from: string, limit: number): Promise<Page<StoredEvent>>;
  /** The ids of a type's streams. */
  list(type: string, range: KeyRange): Promise<string[]>;
  feed(after: number, limit: number): Promise<Page<FeedEvent>>;
  /** The position of the feed's last event. */
  position(): Promise<number>;
  record(collection: string, key: string): Promise<string | undefined>;
  /** The records are read as they were at one moment. */
  records(collection: string, range: RecordRange): Promise<StoredRecord[]>;
  /**
   * Resolves once the commit is durable, or to false if one of its expectations did not hold.
   * Commits are decided in the order of the calls, so one may expect the head that the one before it will leave.
   */
  commit(commit: Commit): Promise<boolean>;
  /** Resolves once all that has been read so far is as durable as a commit is. */
  confirm(): Promise<void>;
  /** Opens a cut. A node can have only one of a space at a time, and a second is refused as a `conflict`. */
  cut(): Promise<Cut>;
  /**
   * Calls the watcher when any node may have committed events. Notifications can be missed. Returns a function that
   * stops watching.
   */
  watch(watcher: Watcher): () => void;
}

export interface Count {
  readonly total: number;
  readonly leftMs: number;
}

export interface Store {
  /** No other process writes to it, so what this one has cached cannot be stale. */
  readonly exclusive: boolean;
  space(name: string): Space;
  /** Deletes a space that no one uses any more, and whose name will not be used again. It may be slow. */
  drop(name: string): Promise<void>;
  /**
   * Removes deleted and rewritten data from the database's files. It is slow. Returns warnings about steps that it was
   * not allowed to take.
   */
  purge(name: string): Promise<string[]>;
  /** Where several processes share the store: adds to a counter that starts anew after its window. It is not durable. */
  count?(name: string, amount: number, windowMs: number): Promise<Count>;
  /** Returns the reason if a commit would now fail or go unconfirmed. */
  trouble(): Promise<string | undefined>;
  /** Finishes the commits that are waiting. */
  close(): Promise<void>;
}

export function splitStream(stream: string): [type: string, id: string] {
  const colon = stream.indexOf(":");
  return [stream.slice(0, colon), stream.slice(colon + 1)];
}

/** This runs for every written event, and avoids `parseInt`, which is slow for more than nine digits. */
export function timeOfId(id: string): number {
  let ms = 0;
  for (let index = 0, code = id.charCodeAt(0); code >= 48; code = id.charCodeAt(++index)) ms = ms * 10 + code - 48;
  return ms;
}

/** Reads `<id> <hash> <body>`, the form in which a database hands an event over most cheaply. */
export function parseEvent(text: string): StoredEvent {
  const afterId = text.indexOf(" ");
  const afterHash = text.indexOf(" ", afterId + 1);
  return { id: text.slice(0, afterId), hash: text.slice(afterId + 1, afterHash), body: text.slice(afterHash + 1) };
}

export function splitId(id: string): [ms: number, sequence: number] {
  return [timeOfId(id), Number(id.slice(id.indexOf("-") + 1))];
}

export function compareIds(a: string, b: string): number {
  const [aMs, aSequence] = splitId(a);
  const [bMs, bSequence] = splitId(b);
  return aMs - bMs || aSequence - bSequence;
}

/** The feed events that a sequence of accepted commits has added to a feed that ended at `position`. */
export function feedEventsOf(commits: readonly Commit[], position: number): FeedEvent[] {
  const added: FeedEvent[] = [];
  for (const { appends } of commits) {
    for (const { stream, events, rewrites } of appends) {
      if (rewrites) continue;
      for (const { id, hash, body } of events)
        added.push({ position: position + added.length + 1, stream, id, hash, body });
    }
  }
  return added;
}

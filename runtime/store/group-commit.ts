import { ApiError } from "../base/errors.js";
import type { Commit } from "./store.js";

interface Waiting<Item> {
  readonly item: Item;
  readonly size: number;
  resolve(committed: boolean): void;
  reject(error: unknown): void;
}

const MAX_GROUP_SIZE = 4 * 1024 * 1024;
const MAX_QUEUE_SIZE = 64 * 1024 * 1024;

/** Roughly what a commit costs to hold and to send, in bytes. */
export function sizeOfCommit({ appends, records }: Commit): number {
  let size = 2048;
  for (const { events } of appends) for (const { body } of events) size += body.length + 256;
  for (const { value } of records) size += (value?.length ?? 0) + 256;
  return size;
}

/** A group is never split to fewer commits than this, since one fsync costs more than they do. */
const MIN_SHARE = 16;

/**
 * Sends one group of commits at a time. Commits that arrive meanwhile form the next group, so under more load, more of
 * them share an fsync. Writers that each wait for an answer tend to end up in one group, which leaves this process and
 * the store idle in alternation. So under steady load a group takes at most half of the commits in circulation, and is
 * sent as soon as it has them.
 */
export class GroupCommit<Item> {
  readonly #send: (items: Item[]) => Promise<readonly boolean[]>;
  #queue: Waiting<Item>[] = [];
  #size = 0;
  /** The number of commits in circulation: those being sent or waiting when the last group was answered. */
  #crowd = 0;
  #running: Promise<void> | undefined;
  #leave: (() => void) | undefined;

  constructor(send: (items: Item[]) => Promise<readonly boolean[]>) {
    this.#send = send;
  }

  add(item: Item, size: number): Promise<boolean> {
    if (this.#size > MAX_QUEUE_SIZE) {
      return Promise.reject(new ApiError("unavailable", "The server has too many writes waiting."));
    }
    this.#size += size;
    this.#running ??= this.#run();
    const committed = new Promise<boolean>((resolve, reject) => this.#queue.push({ item, size, resolve, reject }));
    if (this.#leave && this.#queue.length >= this.#share) this.#leave();
    return committed;
  }

  async drain(): Promise<void> {
    await this.#running;
  }

  get #share(): number {
    return Math.max(MIN_SHARE, Math.ceil(this.#crowd / 2));
  }

  async #run(): Promise<void> {
    // Wait for the end of this event loop iteration, so that its other requests can join the first group.
    await new Promise<void>((resolve) => {
      this.#leave = resolve;
      setImmediate(resolve);
    });
    this.#leave = undefined;
    // A one-off burst is not steady load, so send it as one group.
    this.#crowd = Math.max(this.#crowd, 2 * this.#queue.length);
    while (this.#queue.length > 0) {
      const group = this.#takeGroup();
      try {
        const results = await this.#send(group.map(({ item }) => item));
        for (const [index, { resolve }] of group.entries()) resolve(results[index] === true);
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
      this.#crowd = group.length + this.#queue.length;
    }
    this.#running = undefined;
  }

  #takeGroup(): Waiting<Item>[] {
    const share = this.#share;
    let size = 0;
    let count = 0;
    for (const waiting of this.#queue) {
      if (count === share || (count > 0 && size + waiting.size > MAX_GROUP_SIZE)) break;
      size += waiting.size;
      count++;
    }
    this.#size -= size;
    return this.#queue.splice(0, count);
  }
}

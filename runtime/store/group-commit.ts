import { ApiError } from "../errors.js";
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

/** Sends one group at a time. Whatever arrives meanwhile forms the next, so the busier it is, the more share a sync. */
export class GroupCommit<Item> {
  readonly #send: (items: Item[]) => Promise<readonly boolean[]>;
  #queue: Waiting<Item>[] = [];
  #size = 0;
  #running: Promise<void> | undefined;

  constructor(send: (items: Item[]) => Promise<readonly boolean[]>) {
    this.#send = send;
  }

  add(item: Item, size: number): Promise<boolean> {
    if (this.#size > MAX_QUEUE_SIZE) {
      return Promise.reject(
        new ApiError("unavailable", "The server has too many writes waiting. Nothing was written."),
      );
    }
    this.#size += size;
    this.#running ??= this.#run();
    return new Promise((resolve, reject) => this.#queue.push({ item, size, resolve, reject }));
  }

  async drain(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    // The requests of this turn of the event loop get to join the first group.
    await new Promise(setImmediate);
    while (this.#queue.length > 0) {
      const group = this.#takeGroup();
      try {
        const results = await this.#send(group.map(({ item }) => item));
        for (const [index, { resolve }] of group.entries()) resolve(results[index] === true);
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.#running = undefined;
  }

  #takeGroup(): Waiting<Item>[] {
    let size = 0;
    let count = 0;
    for (const waiting of this.#queue) {
      if (count > 0 && size + waiting.size > MAX_GROUP_SIZE) break;
      size += waiting.size;
      count++;
    }
    this.#size -= size;
    return this.#queue.splice(0, count);
  }
}

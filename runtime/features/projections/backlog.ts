/** When a stream that many rows read changes, those rows are refreshed a page at a time, between other work. */

import type { Journal } from "../../engine/feed/journal.js";
import { allRecords } from "../../store/records.js";
import { type Space, splitStream } from "../../store/store.js";
import { BACKLOG, PAGE_SIZE, pageUnder, READERS } from "./records.js";

interface Pass {
  readonly after: string;
  /**
   * Set if the stream changed during the pass, so that another pass follows. Restarting at once could starve the last
   * rows.
   */
  readonly again: boolean;
  /**
   * The positions of the first event that this pass is for, and of the first that only the next pass is for. A record from
   * before these were stored lacks them, and then counts as being for every event.
   */
  readonly since?: number | undefined;
  readonly againSince?: number | undefined;
}

/** If more rows than this read a stream, they go to the backlog and are not refreshed with the event. */
const MAX_AT_ONCE = 50;

export const hasBacklog = async (space: Space): Promise<boolean> =>
  (await space.records(BACKLOG, { limit: 1 })).length > 0;

/** Whether rows have yet to be refreshed for an event up to this position, on a stream of one of these types. */
export async function hasBacklogFor(space: Space, types: readonly string[], position: number): Promise<boolean> {
  for await (const { key, value } of allRecords(space, BACKLOG)) {
    const { since = 0 }: Pass = JSON.parse(value);
    if (since <= position && types.includes(splitStream(key)[0])) return true;
  }
  return false;
}

export class Backlog {
  readonly #space: Space;
  readonly #journal: Journal;
  /** The stream that was served last. Streams are served round-robin. */
  #lastStream: string | undefined;
  mayHaveWork = true;

  constructor(space: Space, journal: Journal) {
    this.#space = space;
    this.#journal = journal;
  }

  /** The keys of the rows to refresh now that a stream has changed. If they are many, they are left for later. */
  async readersOf(stream: string, position = 0): Promise<string[]> {
    const readers = await pageUnder(this.#space, READERS, [stream], "", MAX_AT_ONCE + 1);
    if (readers.length <= MAX_AT_ONCE) return readers.map(({ key }) => key);
    const stored = await this.#space.record(BACKLOG, stream);
    const pass: Pass = stored === undefined ? { after: "", again: false, since: position } : JSON.parse(stored);
    this.#save(stream, pass.after === "" || pass.again ? pass : { ...pass, again: true, againSince: position });
    this.mayHaveWork = true;
    return [];
  }

  /** The keys of the next rows, and what to call once they are refreshed. */
  async next(): Promise<{ keys: string[]; done(): void } | undefined> {
    const [entry] = await this.#space.records(BACKLOG, { after: this.#lastStream, limit: 1 });
    this.mayHaveWork = entry !== undefined || this.#lastStream !== undefined;
    this.#lastStream = entry?.key;
    if (!entry) return undefined;
    const pass: Pass = JSON.parse(entry.value);
    const keys = (await pageUnder(this.#space, READERS, [entry.key], pass.after)).map(({ key }) => key);
    const rest = keys.length === PAGE_SIZE ? { ...pass, after: keys.at(-1) ?? "" } : undefined;
    const next = pass.again ? { after: "", again: false, since: pass.againSince } : undefined;
    return { keys, done: () => this.#save(entry.key, rest ?? next) };
  }

  #save(stream: string, pass: Pass | undefined): void {
    this.#journal.add({ collection: BACKLOG, key: stream, value: pass ? JSON.stringify(pass) : null });
  }
}

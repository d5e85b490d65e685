/**
 * One run of an import. It stops at the first event that cannot be stored. All earlier events are stored, and no later
 * ones.
 */
import { setImmediate } from "node:timers/promises";
import { ApiError } from "../../base/errors.js";
import type { Party } from "../../contract/module.js";
import { type Environment, nowIn } from "../../engine/environment.js";
import { placeImported } from "../../engine/feed/imported.js";
import type { RecordChange } from "../../store/store.js";
import { Timeline } from "../../store/timeline.js";
import { foreignRepeats } from "./foreign-batch.js";
import { checkExported, checkForeign, checkNew, type Incoming, type Parsed, parseItem, placed } from "./incoming.js";
import type { Item } from "./items.js";
import { fingerprint, Progress } from "./progress.js";
import { alreadyStored, storeBatch } from "./store-batch.js";

/** A batch holds up the event loop while its handlers run, and a shared store while it is written. */
const BATCH_EVENTS = 500;
const BATCH_BYTES = 2 * 1024 * 1024;

/**
 * Reading a buffered body never yields to the event loop, so yield after this many events to let commits and other
 * requests run.
 */
const EVENTS_PER_TURN = 50;

/** The id of the cold start that has begun and not ended. */
export const COLD_START = { collection: "cold_start", key: "unfinished" } as const;

export interface ImportOptions {
  /** Runs with the same id continue the same import. The default id is derived from the first event. */
  readonly id?: string | undefined;
  /** How many of the import's events come before these, when it is sent in parts. */
  readonly offset?: number | undefined;
  /** If set, every run writes its events again, and none are skipped. */
  readonly repeats?: boolean;
  /** The events were written in another store. See `foreign.ts`. */
  readonly foreign?: boolean | undefined;
  readonly needsEmpty?: boolean;
  readonly defaultActor?: Party;
  /** Called for each batch once it is in the store, even if an earlier run stored it. */
  readonly onStored?: (batch: readonly Incoming[]) => Promise<void>;
}

export interface Imported {
  /** Null if there was no event, or if the run cannot be resumed. */
  import_id: string | null;
  written: number;
  /** The number of events that an earlier run had stored. */
  skipped: number;
}

interface Waiting extends Incoming {
  readonly print: string;
}

function attempt<Result>(step: () => Result, fail: (error: unknown) => never): Result {
  try {
    return step();
  } catch (error) {
    return fail(error);
  }
}

export class Import {
  readonly result: Imported = { import_id: null, written: 0, skipped: 0 };
  readonly #environment: Environment;
  readonly #options: ImportOptions;
  /** Whether the events keep their stream ids. The ids then tell which are stored, so there is no `#progress`. */
  #keepsIds = false;
  #progress: Progress | undefined;
  /** A failover may lose batches that were stored. The run then stops, so that it leaves no gap. */
  #timeline = new Timeline();
  /** Extra changes for the first commit. */
  #claims: RecordChange[] = [];
  #batch: Waiting[] = [];
  #batchBytes = 0;
  #read = 0;
  #storing: Promise<void> | undefined;

  constructor(environment: Environment, options: ImportOptions) {
    this.#environment = environment;
    this.#options = options;
  }

  async run(source: AsyncIterable<readonly Item[]>): Promise<void> {
    try {
      for await (const items of source) {
        for (const item of items) {
          const index = this.#read++;
          const fail = (error: unknown): never => {
            throw placed(error, { line: item.line, index });
          };
          const parsed = attempt(() => parseItem(item, index, this.#options.foreign), fail);
          if (index === 0) await this.#begin(parsed);
          const confirming = attempt(() => this.#take(parsed), fail);
          if (confirming) await confirming.catch(fail);
          if (this.#batch.length >= BATCH_EVENTS || this.#batchBytes >= BATCH_BYTES) await this.#flush();
          if (index % EVENTS_PER_TURN === 0) await setImmediate();
        }
      }
    } finally {
      // If this fails too, it is at an earlier event, which is then the one to report.
      await this.#flush();
      await this.#storing;
    }
    // The events are stored whether or not this works. Followers do it too, if they look first.
    await placeImported(this.#environment.space).catch(() => {});
    if (this.#options.needsEmpty && this.#read > 0)
      await this.#environment.space.commit({ appends: [], records: [{ ...COLD_START, value: null }] });
  }

  /** The member whose presence means that an event keeps its stream id. */
  get #identifiedBy(): "stream_id" | "hash" {
    return this.#options.foreign ? "stream_id" : "hash";
  }

  async #begin({ given }: Parsed): Promise<void> {
    const { space } = this.#environment;
    const { id = fingerprint(given, 22), offset = 0, repeats, needsEmpty } = this.#options;
    this.#timeline = await Timeline.latest(space);
    this.#keepsIds = given[this.#identifiedBy] !== undefined;
    if (needsEmpty) {
      const unfinished = await space.record(COLD_START.collection, COLD_START.key);
      if (unfinished !== id && (await space.position()) > 0)
        throw new ApiError("not_empty", "A cold start needs an environment without events. Use import to add to these");
      this.#claims = [{ ...COLD_START, expect: unfinished ?? null, value: id }];
    }
    if (repeats) return;
    this.result.import_id = id;
    const progress = await Progress.open(space, id);
    if (this.#keepsIds && this.#options.foreign && progress.count > 0)
      throw new ApiError(
        "conflict",
        `An earlier run of this import stored ${progress.count} events under new stream ids, so they would be stored twice. Import into an environment that does not have them`,
      );
    if (this.#keepsIds) return;
    this.#progress = progress;
    if (offset > this.#progress.count)
      throw new ApiError(
        "conflict",
        `The offset is ${offset}, but this import has written ${this.#progress.count} events`,
      );
  }

  /** An event that an earlier run wrote is not checked again: the spec may have changed since. */
  #take(parsed: Parsed): Promise<unknown> | undefined {
    const { offset = 0 } = this.#options;
    const path = this.#identifiedBy;
    if ((parsed.given[path] !== undefined) !== this.#keepsIds)
      throw new ApiError("invalid_request", `Either every event of an import has a '${path}', or none`, { path });
    const print = this.#progress ? fingerprint(parsed.given) : "";
    if (this.#progress && offset + parsed.index < this.#progress.count)
      return this.#progress.confirm(offset + parsed.index, print).then(() => this.result.skipped++);

    this.#batch.push(Object.assign(this.#check(parsed), { print }));
    this.#batchBytes += parsed.size;
    return undefined;
  }

  #check(parsed: Parsed): Incoming {
    const { module } = this.#environment;
    const { foreign, defaultActor } = this.#options;
    if (foreign) return checkForeign(module, parsed, nowIn(this.#environment));
    if (this.#keepsIds) return checkExported(module, parsed);
    return checkNew(module, parsed, Math.floor(nowIn(this.#environment) / 1000), defaultActor);
  }

  /** The events of the batch that are not stored yet. */
  async #freshIn(batch: readonly Waiting[]): Promise<readonly Waiting[]> {
    const { foreign } = this.#options;
    if (!foreign && !this.#keepsIds) return batch;
    const stored = await (foreign ? foreignRepeats : alreadyStored)(this.#environment.space, batch);
    return stored.size > 0 ? batch.filter((each) => !stored.has(each)) : batch;
  }

  /** Starts to store the batch once the last one is durable. The next is read and checked meanwhile. */
  async #flush(): Promise<void> {
    await this.#storing;
    const batch = this.#batch;
    [this.#batch, this.#batchBytes] = [[], 0];
    if (batch.length === 0) return;
    this.#storing = this.#store(batch);
    // The failure is thrown where `#storing` is next awaited. Until then it must not count as unhandled.
    this.#storing.catch(() => {});
  }

  /** Throws after a failover, and if another run of the same import has written meanwhile. */
  async #assertUndisturbed(): Promise<undefined> {
    if (await this.#timeline.hasForked(this.#environment.space))
      throw new ApiError(
        "unavailable",
        "The store had a failover, and may have lost events of this import. Run it again",
      );
    return this.#progress?.assertUnmoved();
  }

  async #store(batch: readonly Waiting[]): Promise<void> {
    const progress = this.#progress;
    let fresh: readonly Waiting[];
    try {
      fresh = await this.#freshIn(batch);
      const entries = progress?.entries(fresh.map(({ print }) => print)) ?? [];
      const records = [...this.#claims, ...entries, this.#timeline.unchanged];
      if (fresh.length > 0) await storeBatch(this.#environment, fresh, records, () => this.#assertUndisturbed());
      else if (this.result.written > 0) await this.#assertUndisturbed();
    } catch (error) {
      const refused = (error instanceof ApiError && error.extras.event_index) || 0;
      const before = batch.filter(({ index }) => index < refused);
      if (before.length > 0) await this.#store(before);
      throw error;
    }
    if (fresh.length > 0) this.#claims = [];
    progress?.advance(fresh.length);
    this.result.written += fresh.length;
    this.result.skipped += batch.length - fresh.length;
    await this.#options.onStored?.(batch);
  }
}

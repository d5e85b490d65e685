/** Lays out a group of commits as the arrays that `commitGroup` takes. Indexes count from 1, as they do in SQL. */
/// <reference lib="es2024.string" />
import { type Append, type Commit, type Head, type RecordChange, splitId } from "../store.js";
import { FORKS } from "../timeline.js";
import { bigintArray, integerArray, textArray } from "./arrays.js";
import { recordName, storedName, toStored } from "./text.js";

const headText = ({ length, id, hash }: Head): string | null => (length === 0 ? null : `${length} ${id} ${hash}`);

const valueText = (value: string | null): string | null => (value === null ? null : toStored(value));

/** Numbers the distinct names that a group uses. */
class Names {
  readonly #numbers = new Map<string, number>();

  get size(): number {
    return this.#numbers.size;
  }

  numberOf(text: string): number {
    // Strings that differ only in lone surrogates are the same in UTF-8, and so name the same row.
    const name = text.toWellFormed();
    const number = this.#numbers.get(name) ?? this.#numbers.size + 1;
    this.#numbers.set(name, number);
    return number;
  }

  encode(): Buffer[] {
    const names = Array.from(this.#numbers.keys(), storedName);
    return (["name", "rest", "digest"] as const).map((column) => textArray(names.map((each) => each[column])));
  }
}

export class Group {
  readonly #streams = new Names();
  readonly #records = new Names();
  /** How many checks and changes come before each commit and in all, and how many events each adds to the feed. */
  readonly #commits = { checkOffsets: [0], changeOffsets: [0], eventCounts: [] as number[] };
  /** A cell must have the value, where null means absent. With a maximum, it must hold a number that is no greater. */
  readonly #checks = { cells: [] as number[], values: [] as (string | null)[], maxima: [] as (number | null)[] };
  /** A cell gets the value, or has the amount added. */
  readonly #changes = {
    cells: [] as number[],
    values: [] as (string | null)[],
    amounts: [] as (number | null)[],
    lifetimes: [] as (number | null)[],
  };
  /** An event's place counts within its commit, and is 0 in a rewrite. */
  readonly #events = {
    commits: [] as number[],
    places: [] as number[],
    cells: [] as number[],
    numbers: [] as number[],
    times: [] as number[],
    sequences: [] as number[],
    hashes: [] as string[],
    bodies: [] as string[],
  };

  constructor(commits: readonly Commit[]) {
    // The streams take the first cells, so all are counted before any record is.
    for (const { appends } of commits) for (const { stream } of appends) this.#streams.numberOf(stream);
    this.#records.numberOf(recordName(FORKS.collection, FORKS.key));
    for (const commit of commits) this.#addCommit(commit);
  }

  encode(): Buffer[] {
    const commits = this.#commits;
    const checks = this.#checks;
    const changes = this.#changes;
    const events = this.#events;
    return [
      ...this.#streams.encode(),
      ...this.#records.encode(),
      ...[commits.checkOffsets, commits.changeOffsets, commits.eventCounts].map(integerArray),
      integerArray(checks.cells),
      textArray(checks.values),
      bigintArray(checks.maxima),
      integerArray(changes.cells),
      textArray(changes.values),
      ...[changes.amounts, changes.lifetimes].map(bigintArray),
      ...[events.commits, events.places, events.cells].map(integerArray),
      ...[events.numbers, events.times, events.sequences].map(bigintArray),
      ...[events.hashes, events.bodies].map(textArray),
    ];
  }

  #addCommit({ appends, records }: Commit): void {
    const checked = new Set<number>();
    let eventCount = 0;
    for (const append of appends) {
      const cell = this.#streams.numberOf(append.stream);
      // A second append to a stream expects the head that the first one leaves.
      if (!checked.has(cell)) this.#check(cell, headText(append.expect));
      checked.add(cell);
      this.#addEvents(append, cell, eventCount);
      if (!append.rewrites) eventCount += append.events.length;
    }
    for (const change of records) this.#addRecordChange(change);
    this.#commits.checkOffsets.push(this.#checks.cells.length);
    this.#commits.changeOffsets.push(this.#changes.cells.length);
    this.#commits.eventCounts.push(eventCount);
  }

  #addEvents({ expect, events, rewrites }: Append, cell: number, placesTaken: number): void {
    const columns = this.#events;
    const commit = this.#commits.eventCounts.length + 1;
    let count = 0;
    for (const { id, hash, body } of events) {
      const [time, sequence] = splitId(id);
      count++;
      columns.commits.push(commit);
      columns.places.push(rewrites ? 0 : placesTaken + count);
      columns.cells.push(cell);
      columns.numbers.push(expect.length + count);
      columns.times.push(time);
      columns.sequences.push(sequence);
      columns.hashes.push(hash);
      columns.bodies.push(toStored(body));
    }
    const last = events.at(-1);
    const length = expect.length + (rewrites ? 0 : count);
    if (last) this.#change(cell, headText({ length, id: last.id, hash: last.hash }));
  }

  #addRecordChange({ collection, key, expect, value, add, most, ttlMs }: RecordChange): void {
    const cell = this.#streams.size + this.#records.numberOf(recordName(collection, key));
    const lifetime = ttlMs === undefined ? null : Math.ceil(ttlMs);
    if (expect !== undefined) this.#check(cell, valueText(expect));
    if (add !== undefined) {
      if (add > 0 && most !== undefined && Number.isFinite(most)) this.#check(cell, null, Math.floor(most - add));
      this.#change(cell, null, add, lifetime);
    } else if (value !== undefined) this.#change(cell, valueText(value), null, lifetime);
  }

  #check(cell: number, value: string | null, maximum: number | null = null): void {
    this.#checks.cells.push(cell);
    this.#checks.values.push(value);
    this.#checks.maxima.push(maximum);
  }

  #change(cell: number, value: string | null, amount: number | null = null, lifetime: number | null = null): void {
    this.#changes.cells.push(cell);
    this.#changes.values.push(value);
    this.#changes.amounts.push(amount);
    this.#changes.lifetimes.push(lifetime);
  }
}

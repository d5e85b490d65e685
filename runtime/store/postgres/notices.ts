/**
 * Tells watchers of commits, on this node and on the others. A notice may be lost.
 *
 * NOTIFY is not part of a commit's transaction. It takes a lock on the whole server and holds it through the fsync, so
 * every space would wait for every other. It is sent afterwards, in a transaction that has nothing to sync.
 */
import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import type { FeedEvent, Watcher } from "../store.js";
import { textArray } from "./arrays.js";
import type { Pool } from "./pool.js";
import type { Schema } from "./schema.js";

/** After a notice, the commits of this long share the next one. */
const NOTIFY_PAUSE_MS = 20;

/** How often the watched spaces are polled while this node cannot listen. */
const POLL_MS = 100;
const POLLS_AFTER_A_FAILURE = 10;
const POLLS_BEHIND_A_POOLER = 6000;
const LISTEN_TIMEOUT_MS = 5000;

const NOTIFY = `
  SELECT set_config('synchronous_commit', 'off', true), pg_notify($1, $2 || ' ' || space)
  FROM unnest($3::text[]) AS space`;

export class Notices {
  readonly #pool: Pool;
  readonly #schema: Schema;
  readonly #node = randomUUID();
  readonly #watchers = new Map<string, Set<Watcher>>();
  /** The spaces with commits that the other nodes have not been told of. */
  readonly #untold = new Set<string>();
  /** For polling: the end of each watched space's feed, as its watchers last heard of it. */
  readonly #positions = new Map<string, number>();
  #isTelling = false;
  #isHearing = false;
  #isClosed = false;

  constructor(pool: Pool, schema: Schema) {
    this.#pool = pool;
    this.#schema = schema;
  }

  watch(space: string, watcher: Watcher): () => void {
    const watchers = this.#watchers.get(space) ?? new Set();
    this.#watchers.set(space, watchers.add(watcher));
    if (!this.#isHearing) void this.#hear();
    return () => {
      if (!watchers.delete(watcher) || watchers.size > 0) return;
      this.#watchers.delete(space);
      this.#positions.delete(space);
    };
  }

  /** For a commit of this node. `events` is called only if someone watches. */
  announce(space: string, events: () => readonly FeedEvent[], timeline: string): void {
    const watchers = this.#watchers.get(space);
    if (watchers) {
      const added = events();
      const known = this.#positions.get(space);
      if (known !== undefined && added[0]?.position === known + 1) this.#positions.set(space, known + added.length);
      for (const watcher of watchers) watcher(added, timeline);
    }
    this.#untold.add(space);
    if (!this.#isTelling) void this.#tell();
  }

  close(): void {
    this.#isClosed = true;
  }

  #wake(space: string): void {
    for (const watcher of this.#watchers.get(space) ?? []) watcher();
  }

  async #tell(): Promise<void> {
    this.#isTelling = true;
    while (this.#untold.size > 0 && !this.#isClosed) {
      const values = [this.#schema.name, this.#node, textArray([...this.#untold])];
      this.#untold.clear();
      // The other nodes also poll, so a lost notice costs them only time.
      await this.#pool.query({ text: NOTIFY, values }).catch(() => {});
      await setTimeout(NOTIFY_PAUSE_MS, undefined, { ref: false });
    }
    this.#isTelling = false;
  }

  /** Listens where it can, and polls where it cannot. The store's other calls meet the same failures, and report them. */
  async #hear(): Promise<void> {
    this.#isHearing = true;
    while (!this.#isClosed) {
      const polls = await this.#listen().catch(() => POLLS_AFTER_A_FAILURE);
      for (let count = 0; count < polls && !this.#isClosed; count++) {
        await setTimeout(POLL_MS, undefined, { ref: false });
        await this.#poll().catch(() => {});
      }
    }
  }

  /** Resolves when it no longer listens, to the number of polls to make before the next try. */
  #listen(): Promise<number> {
    return this.#pool.withOwnConnection(async (connection) => {
      // A pooler would leave the LISTEN on a session that it then lends to others.
      if (connection.isPooled) return POLLS_BEHIND_A_POOLER;
      connection.onNotification((payload) => {
        if (!payload.startsWith(this.#node)) this.#wake(payload.slice(payload.indexOf(" ") + 1));
      });
      await connection.run({ text: `LISTEN "${this.#schema.name}"` }, LISTEN_TIMEOUT_MS);
      // Something may have been committed while no one listened.
      for (const space of this.#watchers.keys()) this.#wake(space);
      await connection.ended;
      return 1;
    });
  }

  async #poll(): Promise<void> {
    if (this.#watchers.size === 0) return;
    const text = `SELECT name, position FROM ${this.#schema.table("spaces")} WHERE name = ANY ($1::text[])`;
    const rows = await this.#pool.query({ text, values: [textArray([...this.#watchers.keys()])] });
    for (const [space = "", position] of rows) {
      if (this.#positions.get(space) === Number(position) || !this.#watchers.has(space)) continue;
      this.#positions.set(space, Number(position));
      this.#wake(space);
    }
  }
}

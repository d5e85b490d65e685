/** Carries out one tombstone. Every step can be repeated, so one that was interrupted is simply run again. */

import { setTimeout } from "node:timers/promises";
import { ApiError } from "../../base/errors.js";
import { addToLedger } from "../../control/erasure/ledger.js";
import { type Cause, planRewrite, type Rewrite } from "../../control/erasure/markers.js";
import { type Tombstone, tombstones } from "../../control/erasure/tombstone.js";
import { type Erased, eraseCopies } from "../../engine/collections.js";
import { type Environment, nowIn, siteOf } from "../../engine/environment.js";
import { Builds } from "../../engine/feed/builds.js";
import { Cursor } from "../../engine/feed/cursor.js";
import type { FollowerDefinition } from "../../engine/feed/definition.js";
import { noteRewritten, rewrittenFor } from "../../engine/feed/rewritten.js";
import type { Services } from "../../http/services.js";
import { allRecords } from "../../store/records.js";
import { EMPTY_HEAD, type RecordChange, splitId } from "../../store/store.js";
import { Timeline } from "../../store/timeline.js";
import { discover } from "./discover.js";
import { type Outcome, TOMBSTONE_STREAMS } from "./progress.js";

const AT_ONCE = 20;

/** How often a rewrite may lose a race against writers on other nodes. Writers on this node wait for it. */
const MAX_ATTEMPTS = 100;

const nothingErased = ({ key }: Tombstone): string =>
  `Nothing was erased: there are no events under ${key}, and no cascade reaches any. ` +
  'To erase the aggregates whose events name it as actor or target, give their types an "onTombstone" cascade, ' +
  "deploy the spec, and make a new tombstone. This one does not run again.";

export class Execution {
  readonly #services: Services;
  readonly #environment: Environment;
  readonly #signal: AbortSignal;
  readonly #cause: Cause;
  #tombstone: Tombstone;
  /** A failover may undo steps that were done, so the run counts only if the space does not fork meanwhile. */
  #timeline = new Timeline();

  constructor(services: Services, environment: Environment, tombstone: Tombstone, signal: AbortSignal) {
    this.#services = services;
    this.#environment = environment;
    this.#signal = signal;
    this.#tombstone = tombstone;
    this.#cause = { tombstone_id: tombstone.id, tombstoned_at: tombstone.tombstoned_at ?? tombstone.created_at };
  }

  async run(): Promise<void> {
    const { store, registry, features } = this.#services;
    const environment = this.#environment;
    const { space } = environment;
    this.#timeline = await Timeline.of(space);
    for (const feature of features)
      if (feature.beforeErasure) await this.#save(await feature.beforeErasure(environment, this.#tombstone));
    if (this.#tombstone.streams_found === undefined) await this.#plan();

    // Copies are erased before the streams as well as after, or a schedule or a saga could write the data back.
    const waiting = (await this.#streams()).filter(([, outcome]) => !outcome).map(([stream]) => stream);
    if (waiting.length > 0) {
      await this.#followersPassed();
      await this.#eraseCopies(new Map(waiting.map((stream) => [stream, Infinity])));
    }
    for (let at = 0; at < waiting.length; at += AT_ONCE) {
      this.#signal.throwIfAborted();
      await Promise.all(waiting.slice(at, at + AT_ONCE).map((stream) => this.#rewrite(stream)));
    }

    const done = (await this.#streams()).flatMap(([key, outcome]) => (outcome ? [{ key, ...outcome }] : []));
    const changed = done.filter(({ event_count }) => event_count > 0);
    await addToLedger(
      store.space("system"),
      siteOf(environment),
      changed.map(({ key, through }) => ({ ...this.#cause, key, through })),
    );
    await registry.amend(environment, ({ erasures_done = 0 }) => ({ erasures_done: erasures_done + 1 }));
    await registry.spread();

    // A follower that had read the events before they were erased may have copied them since.
    await this.#followersPassed();
    await this.#eraseCopies(new Map(done.map(({ key, time }) => [key, time])));
    await this.#until(() => this.#isDerivedFresh());

    const warnings = await store.purge(space.name);
    for (const feature of features)
      warnings.push(...((await feature.afterErasure?.(environment, this.#tombstone, this.#services)) ?? []));
    // The other warnings say where erased data remains, which would suggest that there was some.
    const foundNoEvents = done.every(({ through }) => through === EMPTY_HEAD.id);
    await this.#save(
      {
        status: "completed",
        executed_at: new Date(nowIn(environment)).toISOString(),
        affected_streams: changed.map(({ key, event_count }) => ({ key, event_count, action: "tombstoned" })),
        last_error: undefined,
        warnings: foundNoEvents ? [nothingErased(this.#tombstone)] : warnings,
      },
      done.map(({ key }) => ({ ...this.#entry(key), value: null })),
    );
  }

  #eraseCopies(erased: Erased): Promise<void> {
    const { store, collections } = this.#services;
    const environment = this.#environment;
    const spaces = { space: environment.space, system: store.space("system") };
    return eraseCopies(collections, {
      ...spaces,
      site: siteOf(environment),
      environment,
      erased,
      now: nowIn(environment),
    });
  }

  async #save(change: Partial<Tombstone>, more: readonly RecordChange[] = []): Promise<void> {
    const next = { ...this.#tombstone, ...change };
    if (
      !(await tombstones.replace(this.#environment.space, this.#tombstone, next, [...more, this.#timeline.unchanged]))
    ) {
      await this.#assertUnforked();
      throw new ApiError("conflict", "Another node is executing the tombstone");
    }
    this.#tombstone = next;
  }

  async #assertUnforked(): Promise<void> {
    if (!(await this.#timeline.isCurrent(this.#environment.space)))
      throw new ApiError("unavailable", "The store had a failover, so the erasure starts over");
  }

  #entry(stream: string): RecordChange {
    return { collection: TOMBSTONE_STREAMS, key: `${this.#tombstone.id}/${stream}` };
  }

  async #streams(): Promise<[stream: string, outcome: Outcome | undefined][]> {
    const prefix = this.#entry("").key;
    const streams: [string, Outcome | undefined][] = [];
    for await (const { key, value } of allRecords(this.#environment.space, TOMBSTONE_STREAMS, prefix))
      streams.push([key.slice(prefix.length), value ? JSON.parse(value) : undefined]);
    return streams;
  }

  async #plan(): Promise<void> {
    const { key, aggregate_type: type, aggregate_id: id } = this.#tombstone;
    await this.#environment.syncSpec();
    const streams = (await discover(this.#environment, { type, id }, this.#signal)).add(key);
    await this.#save(
      { streams_found: streams.size },
      Array.from(streams, (stream) => ({ ...this.#entry(stream), value: "" })),
    );
  }

  /** The outcome shares the rewrite's commit, so what is written afterwards is never erased by a second run. */
  async #rewrite(stream: string): Promise<void> {
    const environment = this.#environment;
    const { space, cache } = environment;
    const entry = { ...this.#entry(stream), expect: "" };
    const notes = (await this.#deriving()).map(({ name }) => noteRewritten(name, stream, this.#tombstone.id));
    let rewrite: Rewrite | undefined;
    const attempt = async (): Promise<boolean> => {
      if ((await space.record(entry.collection, entry.key)) !== entry.expect) return true;
      rewrite = await planRewrite(space, stream, this.#cause, undefined, rewrite);
      const through = rewrite.expect.id;
      const time = Math.max(nowIn(environment), splitId(through)[0]);
      const outcome: Outcome = { event_count: rewrite.erased, through, time };
      return space.commit({ appends: [rewrite], records: [{ ...entry, value: JSON.stringify(outcome) }, ...notes] });
    };
    const held = cache.hold(space, stream);
    try {
      for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++)
        if (await held.aggregate.whileRewritten(attempt)) return;
      throw new ApiError("conflict", `Other nodes keep writing to ${stream}`);
    } finally {
      cache.release(held);
    }
  }

  /** The followers that keep derived collections, and have ever run in this environment. */
  async #deriving(): Promise<FollowerDefinition<Services>[]> {
    const started = (await Cursor.all(this.#environment.space)).map(({ name }) => name);
    const declared = this.#services.features.flatMap((feature) => feature.followers ?? []);
    return declared.filter(({ name, builds }) => builds && started.includes(name));
  }

  /** It also waits for rebuilds, since rows that an earlier definition made remain until those are complete. */
  async #isDerivedFresh(): Promise<boolean> {
    const { space, module } = this.#environment;
    for (const { name, builds } of await this.#deriving()) {
      if ((await rewrittenFor(space, name)).streams.length > 0) return false;
      if (builds && (await Builds.load(space, name)).due(builds(module)).length > 0) return false;
    }
    return true;
  }

  async #followersPassed(): Promise<void> {
    const { space } = this.#environment;
    const end = await space.position();
    await this.#until(async () => (await Cursor.all(space)).every(({ position }) => position >= end));
  }

  async #until(holds: () => Promise<boolean>): Promise<void> {
    while (!(await holds())) {
      await this.#assertUnforked();
      this.#services.followers.wake(this.#environment);
      await setTimeout(25, undefined, { signal: this.#signal });
    }
  }
}

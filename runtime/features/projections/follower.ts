/**
 * Keeps rows up to date. An event only says which rows to recompute, and they are computed from the current states. So
 * many events cost one refresh. Using a state that is newer than the event is harmless, since the newer event triggers
 * another refresh.
 */

import type { CompiledModule } from "../../contract/module.js";
import type { Environment } from "../../engine/environment.js";
import { Builds } from "../../engine/feed/builds.js";
import { perCursor } from "../../engine/feed/cursor.js";
import type { Follower } from "../../engine/feed/follower.js";
import type { Journal } from "../../engine/feed/journal.js";
import { rewrittenFor } from "../../engine/feed/rewritten.js";
import { ownerOfBuild } from "../../engine/indexes/query.js";
import { splitStream } from "../../store/store.js";
import { Backlog, hasBacklog } from "./backlog.js";
import { openJournal } from "./journal.js";
import { isIndexed, querySourcesOf } from "./members.js";
import { stagesOf, stagesOfQuery } from "./rebuild.js";
import { buildsOf, FOLLOWER, keyOf, pagesUnder, projectionsOf, READERS } from "./records.js";
import { RowWriter } from "./row-writer.js";

export function projectionFollower(environment: Environment): Follower {
  const { space } = environment;
  const refresherOf = perCursor(async (cursor) => {
    const journal = await openJournal(environment, cursor);
    const refresher = new Refresher(environment, journal, await Builds.load(space, FOLLOWER));
    await environment.syncSpec();
    return refresher;
  });
  return {
    name: FOLLOWER,
    isAwaited: true,
    handle: async (events, cursor) =>
      (await refresherOf(cursor)).handle(
        events.map(({ stream }) => stream),
        { first: events[0]?.position ?? 0, last: events.at(-1)?.position ?? cursor.saved },
      ),
    work: async (cursor) => ((await (await refresherOf(cursor)).work()) ? 0 : Infinity),
    hasDueWork: async () =>
      (await Builds.load(space, FOLLOWER)).due(buildsOf(environment.module)).length > 0 || hasBacklog(space),
  };
}

class Refresher {
  readonly #environment: Environment;
  readonly #journal: Journal;
  readonly #builds: Builds;
  readonly #backlog: Backlog;

  constructor(environment: Environment, journal: Journal, builds: Builds) {
    this.#environment = environment;
    this.#journal = journal;
    this.#builds = builds;
    this.#backlog = new Backlog(environment.space, journal);
  }

  /** `events` gives the positions of the events that changed the streams. An erasure has none. */
  async handle(streams: readonly string[], events?: { first: number; last: number }): Promise<void> {
    const { module, writer } = await this.#begin();
    const projections = [...projectionsOf(module)];
    const states = writer.states();
    const stale = new Set<string>();
    const builds = this.#builds;
    const backlog = this.#backlog;
    let hasLinks = false;

    async function touch(stream: string): Promise<void> {
      const [type, id] = splitStream(stream);
      let isRead = false;
      for (const [name, projection] of projections) {
        if (projection.forEach === type) stale.add(keyOf(name, id));
        isRead ||= projection.sources.some((source) => source.type === type && source.ids && !source.isOwn);
        // An index that is still being cleared is built afterwards.
        if (builds.get(name)?.stage === 0) continue;
        for (const source of querySourcesOf(projection).filter((each) => each.type === type)) {
          hasLinks = true;
          for (const owner of await writer.link(name, projection, source, id, states)) stale.add(keyOf(name, owner));
        }
      }
      if (isRead) for (const key of await backlog.readersOf(stream, events?.first)) stale.add(key);
    }

    await Promise.all(Array.from(new Set(streams), touch));
    // Commit the index changes first, because computing a row reads its members from the store.
    if (hasLinks) await this.#journal.commit();
    await this.#refresh(stale, module, writer);
    await this.#journal.commit(events?.last);
  }

  /** Does one page of the backlog and one of a build, and says whether there may be more. */
  async work(): Promise<boolean> {
    const { module, writer } = await this.#begin();
    if (await this.#refreshRewritten(module, writer)) return true;
    const page = this.#backlog.mayHaveWork ? await this.#backlog.next() : undefined;
    if (page) {
      await this.#refresh(page.keys, module, writer);
      page.done();
      await this.#journal.commit();
    }
    const [name] = this.#builds.due(buildsOf(module));
    if (name === undefined) return this.#backlog.mayHaveWork;
    const { space } = this.#environment;
    const owner = ownerOfBuild(name);
    const stages =
      owner === name
        ? stagesOf(name, projectionsOf(module).get(name), { space, journal: this.#journal, writer })
        : stagesOfQuery(owner, space, writer);
    this.#journal.add(await this.#builds.step(name, stages));
    await this.#journal.commit();
    return true;
  }

  /** An erasure waits for this, so every row that reads the stream is refreshed now, and none goes to the backlog. */
  async #refreshRewritten(module: CompiledModule, writer: RowWriter): Promise<boolean> {
    const { space } = this.#environment;
    const { streams, done } = await rewrittenFor(space, FOLLOWER);
    if (streams.length === 0) return false;
    await this.handle(streams);
    for (const stream of streams) {
      for await (const page of pagesUnder(space, READERS, [stream])) {
        await this.#refresh(
          page.map(({ key }) => key),
          module,
          writer,
        );
        await this.#journal.commit();
      }
    }
    for (const change of done) this.#journal.add(change);
    await this.#journal.commit();
    return true;
  }

  /** Records the start of each build before any row is computed under its definition. */
  async #begin(): Promise<{ module: CompiledModule; writer: RowWriter }> {
    const { module } = this.#environment;
    for (const change of this.#builds.restart(buildsOf(module))) this.#journal.add(change);
    await this.#journal.commit();
    return { module, writer: new RowWriter(this.#environment, module, this.#journal) };
  }

  async #refresh(keys: Iterable<string>, module: CompiledModule, writer: RowWriter): Promise<void> {
    const rows = Array.from(keys, (key) => key.split("\t"));
    for (const [name, projection] of projectionsOf(module)) {
      // Skip it: the build will compute every row later.
      if (!isIndexed(projection, this.#builds.get(name))) continue;
      const ids = rows.flatMap(([owner, id = ""]) => (owner === name ? [id] : []));
      await writer.refresh(name, projection, ids);
    }
  }
}

import { setTimeout } from "node:timers/promises";
import { ApiError } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import type { CompiledModule } from "../../contract/module.js";
import { Timeline } from "../../store/timeline.js";
import { type Environment, nowIn } from "../environment.js";
import { cursorAt, endOfFeed } from "./client-cursors.js";
import { Cursor } from "./cursor.js";
import type { FollowerDefinition } from "./definition.js";
import { type Follower, FollowerLoop } from "./follower.js";

export interface FollowerStatus {
  readonly name: string;
  readonly cursor: string;
  /** How many events it has yet to handle. */
  readonly lag: number;
  /** Known only to the node that runs it. */
  readonly error: string | undefined;
}

const SETTLE_MS = 30_000;
const STOPPED_PAUSE_MS = 100;

/** The followers that this process runs, or is ready to take over. */
export class Followers {
  readonly #log: Logger;
  readonly #loops = new Map<Environment, Map<string, FollowerLoop>>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** `from` is used only the first time that a follower of this name runs in the environment. */
  async start(environment: Environment, follower: Follower, from: "beginning" | "now"): Promise<void> {
    const { space } = environment;
    if (!(await Cursor.load(space, follower.name))) {
      // If the follower is running already, a failover has lost its cursor, and everything committed after that.
      const fork = this.#runs(environment, follower.name) ? (await Timeline.of(space)).forks.at(-1) : undefined;
      await Cursor.create(space, follower.name, from === "now" ? (fork?.position ?? (await space.position())) : 0);
    }
    const loops = this.#loops.get(environment) ?? new Map<string, FollowerLoop>();
    if (!loops.has(follower.name)) loops.set(follower.name, new FollowerLoop(environment, follower, this.#log));
    this.#loops.set(environment, loops);
  }

  /** Starts a declared follower if the module needs it, or if it has run here before. */
  async activate<Parts>(
    definition: FollowerDefinition<Parts>,
    { environment, module, text }: { environment: Environment; module: CompiledModule; text: string },
    parts: Parts,
  ): Promise<void> {
    await definition.prepare?.(environment, module, text);
    const { name } = definition;
    if (definition.isNeeded(module) || this.#runs(environment, name) || (await Cursor.load(environment.space, name)))
      await this.start(environment, await definition.create(environment, parts), "now");
  }

  /** Makes the followers on this node look for work now. Those on other nodes look within a second. */
  wake(environment: Environment, name?: string): void {
    for (const loop of this.#loopsOf(environment)) if (name === undefined || loop.follower.name === name) loop.wake();
  }

  /** The position up to which a follower has handled the feed, on whichever node runs it. */
  async handled(environment: Environment, name: string): Promise<number> {
    const own = environment.exclusive ? this.#loop(environment, name)?.handled : undefined;
    return own || Cursor.position(environment.space, name);
  }

  hurry(environment: Environment, name: string): void {
    this.#loop(environment, name)?.hurry();
  }

  keepClose(environment: Environment, name: string): void {
    this.#loop(environment, name)?.keepClose();
  }

  /** Resolves when a follower may have made progress. */
  nextPass(environment: Environment, name: string): Promise<void> {
    return this.#loop(environment, name)?.nextPass() ?? setTimeout(STOPPED_PAUSE_MS);
  }

  /** The earliest time at which something falls due. */
  async nextDue(environment: Environment): Promise<number> {
    const times = await Promise.all(this.#loopsOf(environment).map(({ follower }) => follower.nextDue?.()));
    return Math.min(...times.map((time) => time ?? Infinity));
  }

  #loop(environment: Environment, name: string): FollowerLoop | undefined {
    return this.#loops.get(environment)?.get(name);
  }

  #runs(environment: Environment, name: string): boolean {
    return this.#loop(environment, name) !== undefined;
  }

  #loopsOf(environment: Environment): FollowerLoop[] {
    return [...(this.#loops.get(environment)?.values() ?? [])];
  }

  /** The lag is read from the store, so every node reports the same. */
  async status(environment: Environment): Promise<FollowerStatus[]> {
    const cursors = await Cursor.all(environment.space);
    const { end, timeline } = await endOfFeed(environment.space);
    return cursors.map(({ name, position }) => ({
      name,
      cursor: cursorAt(timeline, position),
      lag: end - position,
      error: this.#loop(environment, name)?.failure,
    }));
  }

  /**
   * Waits until every follower has handled the whole feed, including the events that followers add, and has no work
   * due. Returns the cursor of the feed's end.
   */
  async settle(environment: Environment): Promise<string> {
    for (const deadline = performance.now() + SETTLE_MS; ; await setTimeout(5)) {
      const { end, timeline } = await endOfFeed(environment.space);
      const behind = (await Cursor.all(environment.space)).filter(({ position }) => position < end);
      const loops = this.#loopsOf(environment);
      const due = await Promise.all(
        loops.map(
          async ({ follower }) =>
            (await follower.hasDueWork?.()) || ((await follower.nextDue?.()) ?? Infinity) <= nowIn(environment),
        ),
      );
      if (behind.length === 0 && !due.includes(true) && end === (await environment.space.position()))
        return cursorAt(timeline, end);
      for (const [index, loop] of loops.entries()) if (due[index]) loop.wake();
      if (performance.now() < deadline) continue;
      const details = { followers: await this.status(environment) };
      throw new ApiError("unavailable", `The environment has not settled in ${SETTLE_MS / 1000} s`, { details });
    }
  }

  async stop(environment: Environment): Promise<void> {
    await Promise.all(this.#loopsOf(environment).map((loop) => loop.stop()));
    this.#loops.delete(environment);
  }
}

/** Replays an environment's history under a new spec, while writes go on: does it fit, and which states change? */

import { LRUCache } from "lru-cache";
import { allEnded } from "../base/all-ended.js";
import { ApiError } from "../base/errors.js";
import type { ChangedStates } from "../contract/deploy-report.js";
import type { CompiledAggregate } from "../contract/module.js";
import { feedPages, idPages } from "../store/records.js";
import { splitStream } from "../store/store.js";
import type { DeployCheck } from "./review/deploy-check.js";
import { counted } from "./review/obstacles.js";
import { sideBySide } from "./review/side-by-side.js";
import { StateChanges } from "./review/state-changes.js";
import { TrialReplay } from "./review/trial-replay.js";
import type { UniqueIndexes } from "./unique-indexes.js";

const MAX_EXAMPLES = 5;

/** The trial of a stream of this many events is kept, so that a late write does not make it replay from the start. */
const LONG_STREAM = 1000;
const KEPT_TRIALS = { max: 1000, maxSize: 32 * 1024 * 1024 };

const creatingEvents = (aggregate: CompiledAggregate | undefined): string =>
  [...(aggregate?.events ?? [])].flatMap(([name, { creates }]) => (creates ? name : [])).join();

export interface HistoryOptions {
  /** A forced deploy is never refused. It still builds its unique indexes. */
  readonly isForced: boolean;
  /** `keep` refuses a deploy that changes any state. */
  readonly states: "ignore" | "report" | "keep";
  onEvents?(count: number): void;
}

export class HistoryCheck {
  readonly #deploy: DeployCheck;
  readonly #indexes: UniqueIndexes;
  readonly #options: HistoryOptions;
  readonly #types: ReadonlyMap<string, CompiledAggregate>;
  readonly #states = new StateChanges();
  readonly #trials = new LRUCache<string, TrialReplay>(KEPT_TRIALS);
  /** How many streams break the rules of `creates`, and how the first few do. */
  readonly #miscreated = { count: 0, examples: [] as { key: string; stream_id: string; reason: string }[] };
  #position = 0;

  constructor(deploy: DeployCheck, indexes: UniqueIndexes, options: HistoryOptions) {
    this.#deploy = deploy;
    this.#indexes = indexes;
    this.#options = options;
    const needsReplay = (type: string, next: CompiledAggregate): boolean => {
      const current = deploy.current?.aggregates.get(type);
      if (indexes.isBuilding(type) || this.#comparedWith(type)) return true;
      if (options.isForced) return false;
      return current?.version !== next.version || creatingEvents(current) !== creatingEvents(next);
    };
    this.#types = new Map([...deploy.next.aggregates].filter(([type, next]) => needsReplay(type, next)));
  }

  /** Undefined if they are not compared. */
  get states(): ChangedStates[] | undefined {
    return this.#options.states === "ignore" ? undefined : this.#states.report;
  }

  /** Replays every aggregate of the types that have changed. It throws if the spec does not fit. */
  async run(): Promise<void> {
    const { space } = this.#deploy;
    this.#position = await space.position();
    for (const type of this.#types.keys()) {
      for await (const ids of idPages(space, type)) {
        const streams = ids.map((id) => `${type}:${id}`);
        await this.#checkAll(streams, false);
      }
    }
    this.#refuse();
  }

  /** Checks the streams that have been written to since the last call. */
  async catchUp(): Promise<void> {
    const { space } = this.#deploy;
    if (this.#types.size === 0) return;
    const end = await space.position();
    for await (const page of feedPages(space, this.#position, end))
      await this.#checkAll(new Set(page.map(({ stream }) => stream)), true);
    this.#position = end;
  }

  /** Hold writes back during the call, so that none is missed. */
  async finish(): Promise<void> {
    await this.catchUp();
    this.#refuse();
    if (!this.#options.isForced) await this.#indexes.refuseDuplicates();
  }

  /** The type in the present spec, if its states are to be compared. Reducers of the same version give the same states. */
  #comparedWith(type: string): CompiledAggregate | undefined {
    const { current, next } = this.#deploy;
    const aggregate = this.#options.states === "ignore" ? undefined : current?.aggregates.get(type);
    return aggregate?.version === next.aggregates.get(type)?.version ? undefined : aggregate;
  }

  async #checkAll(streams: Iterable<string>, isRepeat: boolean): Promise<void> {
    // The claims of a page are not awaited one by one, so that their commits share a sync.
    const claims: Promise<unknown>[] = [];
    const replays = sideBySide(streams, async (stream) => {
      const trial = await this.#check(stream, isRepeat);
      if (!trial || trial.failure || !this.#indexes.isBuilding(splitStream(stream)[0])) return;
      const claim = this.#indexes.add(stream, trial.after.state);
      // `allEnded` throws its error later. Until then it must not count as unhandled.
      claim.catch(() => {});
      claims.push(claim);
    });
    // All of them must have ended before a refusal, after which the indexes that they write to are deleted.
    await replays.finally(() => allEnded(claims));
  }

  async #check(stream: string, isRepeat: boolean): Promise<TrialReplay | undefined> {
    const [type] = splitStream(stream);
    const aggregate = this.#types.get(type);
    if (!aggregate) return undefined;
    const begin = (): TrialReplay => new TrialReplay(aggregate, this.#comparedWith(type));
    const onEvents = isRepeat ? undefined : this.#options.onEvents;
    let trial = this.#trials.get(stream) ?? begin();
    this.#trials.delete(stream);
    while (!(await trial.advance(this.#deploy.space, stream, onEvents))) trial = begin();

    const { failure, miscreation, after } = trial;
    if (!this.#options.isForced) {
      if (failure && !miscreation) throw new ApiError("history_unreadable", failure.message, failure.extras);
      if (miscreation && this.#miscreated.count++ < MAX_EXAMPLES)
        this.#miscreated.examples.push({ key: stream, ...miscreation });
    }
    const states = trial.states();
    if (states) this.#states.compare(stream, states.before, states.after, isRepeat);
    if (!failure && after.head.length >= LONG_STREAM) {
      const size = states ? states.before.length + states.after.length : JSON.stringify(after.state).length;
      this.#trials.set(stream, trial, { size });
    }
    return trial;
  }

  #refuse(): void {
    const { count, examples } = this.#miscreated;
    if (count > 0) {
      const listed = examples.map(({ key, reason }) => `${key} (${reason})`).join(", ");
      const message = `The stored history breaks "creates" in ${counted(count, "aggregate")}: ${listed}`;
      throw new ApiError("incompatible_spec", message, { details: { rule: "creates", count, examples } });
    }
    const states = this.#states.report;
    if (this.#options.states !== "keep" || states.length === 0) return;
    const listed = states.map((each) => `${counted(each.count, "state")} of ${each.aggregate_type}`).join(", ");
    const message = `The deploy was asked to keep all states, and the spec would change ${listed}`;
    throw new ApiError("incompatible_spec", message, { details: { rule: "keep_states", states } });
  }
}

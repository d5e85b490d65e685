/** Starts sagas and takes their answers as the feed goes by, and moves on those that can go on. */

import { allEnded } from "../../base/all-ended.js";
import type { CompiledSaga } from "../../contract/module.js";
import { type Environment, nowIn } from "../../engine/environment.js";
import type { FollowerDefinition } from "../../engine/feed/definition.js";
import type { Follower } from "../../engine/feed/follower.js";
import { withoutImported } from "../../engine/feed/imported.js";
import { DAY_MS, EverNamed, Horizon, kindOf, ofKinds, sweeper } from "../../engine/feed/timed-work.js";
import { schedules } from "../../engine/schedules/schedule.js";
import type { RecordChange } from "../../store/store.js";
import { advance } from "./advance.js";
import { answerChanges } from "./answers.js";
import { definitionsOf, keepDefinitions } from "./definitions.js";
import { sagas } from "./saga.js";
import { starter } from "./triggers.js";

export const SAGA_ANSWERS = "saga_answers";
const FOLLOWER = "sagas";

const answers = (): EverNamed => new EverNamed(SAGA_ANSWERS);

const KEPT_MS = 30 * DAY_MS;

/** How soon to look again when a timeout is due, but events or schedules that come before it are still to be handled. */
const CATCH_UP_MS = 5;

/**
 * Gives a function that tells up to which time sagas may time out. An answer that came in time must win, so the feed
 * has to be handled up to then. After an outage an answer may also be an overdue schedule, so those fire first.
 */
function timeoutHorizon(environment: Environment): (seen: number) => Promise<number> {
  let next: { readonly firstScheduled: number; readonly horizon: Horizon } | undefined;
  return async (seen) => {
    next ??= {
      firstScheduled: (await schedules.firstTime(environment.space, "status", "pending")) ?? Infinity,
      horizon: new Horizon(),
    };
    const time = Math.min(await next.horizon.at(environment, seen), next.firstScheduled - 1);
    if (time > 0) next = undefined;
    return time;
  };
}

function createRunner(environment: Environment): Follower {
  const { space } = environment;
  const awaited = answers();
  const horizonAt = timeoutHorizon(environment);
  const start = starter(environment);
  const definitionOf = definitionsOf(environment);
  const sweep = sweeper(environment, sagas, { completed: KEPT_MS, failed: KEPT_MS, dismissed: KEPT_MS });

  async function nextDue(): Promise<number | undefined> {
    const [queued, running] = await Promise.all([
      sagas.firstTime(space, "status", "queued"),
      sagas.firstTime(space, "status", "running"),
    ]);
    return queued === undefined ? running : 0;
  }

  return {
    name: FOLLOWER,
    nextDue,

    async handle(events, cursor) {
      const kinds = await awaited.all(environment);
      const { module } = environment;
      const definitions = [...module.sagas];
      const kindOfTrigger = ({ trigger }: CompiledSaga): string => `${trigger.aggregate_type}:${trigger.event_type}`;
      const triggered = (kind: string) => definitions.filter(([, saga]) => kind === kindOfTrigger(saga));
      const wanted = [...kinds, ...definitions.map(([, saga]) => kindOfTrigger(saga))];
      const relevant = await withoutImported(space, ofKinds(module, events, wanted));

      const changes: RecordChange[] = await answerChanges(environment, ofKinds(module, relevant, kinds), definitionOf);
      for (const event of relevant) {
        for (const [name, definition] of triggered(kindOf(module, event)))
          changes.push(...(await start(name, definition, event)));
      }
      if (changes.length > 0) await cursor.save(events.at(-1)?.position ?? 0, changes);
    },

    async work(_, seen) {
      await sweep();
      const waitMs = ((await nextDue()) ?? Infinity) - nowIn(environment);
      if (waitMs > 0) return waitMs;
      // Each saga of a batch goes on until it waits or ends, so the size of a batch is how many take a step at once.
      // Those that have begun go first, and queued ones get the room that is left.
      const { maxRunningSagas } = environment.limits;
      const horizon = await horizonAt(seen);
      const batch = await sagas.find(space, "status", "running", maxRunningSagas, horizon);
      const room = maxRunningSagas - batch.length;
      const queued = room > 0 ? await sagas.find(space, "status", "queued", room) : [];
      // An erasure or another node may have changed a saga since the index was read.
      const due = [...batch, ...queued].filter(
        ({ status, time }) => status === "queued" || (status === "running" && time <= horizon),
      );
      await allEnded(due.map(async (saga) => advance(environment, saga, (await definitionOf(saga)).definition)));
      return due.length > 0 ? 0 : CATCH_UP_MS;
    },
  };
}

export const runner: FollowerDefinition<unknown> = {
  name: FOLLOWER,
  isNeeded: (module) => module.sagas.size > 0,
  async prepare({ space }, module, text) {
    const waits = [...module.sagas.values()].flatMap(({ steps }) => steps.flatMap((step) => step.await ?? []));
    const kinds = waits.flatMap(({ aggregate_type, event_types }) =>
      event_types.map((type) => `${aggregate_type}:${type}`),
    );
    await answers().add(space, kinds);
    await keepDefinitions(space, module, text);
  },
  create: createRunner,
};

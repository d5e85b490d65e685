/**
 * Keeps writes out while a deploy checks the last events and switches the spec, so that none escapes the check.
 *
 * A process that has the store to itself just holds its writes back. On a shared store, each commit expects a record to
 * hold the token of the deployment that it was made under. A deploy first closes the fence, with a value that no commit
 * expects. Once its deployment is stored, the fence is opened with that deployment's token. The order matters: after a
 * failover that loses the deployment, a node that had loaded it must not find its token in the store.
 */
import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import type { RecordChange, Space } from "../store/store.js";
import { Timeline } from "../store/timeline.js";
import type { Environment } from "./environment.js";

export const FENCE = { collection: "fence", key: "token" } as const;

/** A token that is in no deployment after this long was left by a node that died. */
const ABANDONED_MS = 10_000;
const POLL_MS = 20;

const storedToken = async (space: Space): Promise<string | null> =>
  (await space.record(FENCE.collection, FENCE.key)) ?? null;

const closedFor = (token: string): string => `closed for ${token}`;

/** `timeline` must be from before the deployment with this token was stored, or was last seen in the store. */
function open(space: Space, token: string, timeline: Timeline): Promise<boolean> {
  const change = { ...FENCE, expect: closedFor(token), value: token };
  return space.commit({ appends: [], records: [change, timeline.unchanged] });
}

/** What a commit with events must hold, on a shared store. */
export const fenceAssertion = (token: string | null): RecordChange => ({ ...FENCE, expect: token });

/** After a failed commit on a shared store: waits until this node has the deployment that the store expects. */
export async function awaitFence(environment: Environment): Promise<void> {
  const { space } = environment;
  let seen = { token: environment.fence.expect, at: 0 };
  for (;;) {
    const [token, timeline] = await Promise.all([storedToken(space), Timeline.of(space)]);
    if (token !== environment.fence.expect) await environment.syncSpec();
    const { expect } = environment.fence;
    if (token === expect) return;
    // The deploy is about to open it too, unless its node has died.
    if (expect && token === closedFor(expect)) {
      await open(space, expect, timeline);
      continue;
    }
    if (token !== seen.token) seen = { token, at: performance.now() };
    if (performance.now() - seen.at > ABANDONED_MS) await environment.adoptFence(token);
    else await setTimeout(POLL_MS);
  }
}

/**
 * Runs `finish` when no write under the present spec can be committed any more. `finish` must store the token in the new
 * deployment, and say whether it did. `mayBeStored` must tell that too, also after `finish` has thrown.
 */
export async function behindFence(
  space: Space,
  isExclusive: boolean,
  served: Environment | undefined,
  finish: (token: string | undefined) => Promise<boolean>,
  mayBeStored: () => boolean,
): Promise<boolean> {
  if (isExclusive) return served ? whilePaused(served, () => finish(undefined)) : finish(undefined);
  const [before, timeline] = await Promise.all([storedToken(space), Timeline.of(space)]);
  const token = randomUUID();
  const closed = closedFor(token);
  if (!(await space.commit({ appends: [], records: [{ ...FENCE, expect: before, value: closed }] }))) return false;
  try {
    if (!(await finish(token))) return false;
    // The deployment is stored whether or not this works. The next writer opens a fence that stays closed.
    await open(space, token, timeline).catch(() => {});
    return true;
  } finally {
    // Under a stored deployment, the old token would let in writes that its check has not seen. A value that stays here
    // without a deployment is adopted by writers after a while.
    if (!mayBeStored()) await space.commit({ appends: [], records: [{ ...FENCE, expect: closed, value: before }] });
  }
}

async function whilePaused(environment: Environment, finish: () => Promise<boolean>): Promise<boolean> {
  while (environment.paused) await environment.paused;
  // An empty commit completes after those that are already queued, so this waits for them.
  const finished = environment.space.commit({ appends: [], records: [] }).then(finish);
  const resume = (): void => {
    environment.paused = undefined;
  };
  environment.paused = finished.then(resume, resume);
  return finished;
}

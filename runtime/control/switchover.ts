/**
 * One try at replacing an environment's deployment. A failover may lose events that a check has read, the fence, or the
 * new deployment itself. Each method that returns false says that the caller must start again, with a new `Switchover`.
 */
import { ApiError } from "../base/errors.js";
import { behindFence } from "../engine/fence.js";
import type { RecordChange, Space, Store } from "../store/store.js";
import { Timeline } from "../store/timeline.js";
import { type Deployment, type NewSpec, spaceName } from "./deployments.js";
import type { Registry } from "./registry.js";

interface Parts {
  readonly store: Store;
  readonly registry: Registry;
}

/** After this point, "unavailable" would wrongly tell the caller that nothing was written. */
export function failAfterStoring(error: unknown): never {
  if (!(error instanceof ApiError) || error.code !== "unavailable") throw error;
  const message = "The spec was stored, but the store failed before the deploy was complete. Deploy it again.";
  throw new ApiError("outcome_unknown", message);
}

export class Switchover {
  readonly space: Space;
  readonly timeline: Timeline;
  /** Also true if the store did not say whether it saved the deployment, which may then be in use. */
  mayBeStored = false;
  readonly #parts: Parts;
  readonly #previous: Deployment | undefined;
  readonly #systemTimeline: Timeline;

  /** Call it before anything of the environment is read for a check. */
  static async begin(parts: Parts, previous: Deployment | undefined, next: Deployment): Promise<Switchover> {
    const space = parts.store.space(spaceName(next));
    const timelines = await Promise.all([Timeline.of(space), Timeline.of(parts.store.space("system"))]);
    return new Switchover(parts, previous, space, timelines);
  }

  private constructor(parts: Parts, previous: Deployment | undefined, space: Space, timelines: [Timeline, Timeline]) {
    this.#parts = parts;
    this.#previous = previous;
    this.space = space;
    [this.timeline, this.#systemTimeline] = timelines;
  }

  /** Stores the deployment while writes go on. That suits a change which no write can conflict with. */
  async store(deployment: Deployment, spec: NewSpec): Promise<boolean> {
    const { registry } = this.#parts;
    this.mayBeStored = true;
    const conditions = [this.#systemTimeline.unchanged];
    this.mayBeStored = await registry.deployments.replace(this.#previous, deployment, spec, conditions);
    if (this.mayBeStored) await registry.sync().catch(failAfterStoring);
    return this.mayBeStored;
  }

  /**
   * Holds writes back, runs `lastCheck`, and stores the deployment. `lastCheck` gives changes and conditions for the
   * environment's records, which are committed first.
   */
  storeBehindFence(
    deployment: Deployment,
    spec: NewSpec,
    lastCheck: () => Promise<readonly RecordChange[]>,
  ): Promise<boolean> {
    const { space } = this;
    const { store, registry } = this.#parts;
    const finish = async (fence: string | undefined): Promise<boolean> => {
      const records = [...(await lastCheck()), this.timeline.unchanged];
      return (await space.commit({ appends: [], records })) && this.store({ ...deployment, fence }, spec);
    };
    const served = registry.environments.find((each) => each.space.name === space.name);
    return behindFence(space, store.exclusive, served, finish, () => this.mayBeStored);
  }

  /** Says whether the stored deployment is still there. With `waitsForNodes`, it first waits until every node has it. */
  async confirm(deployment: Deployment, waitsForNodes: boolean): Promise<boolean> {
    const { registry } = this.#parts;
    if (waitsForNodes) await registry.spread().catch(failAfterStoring);
    const stored = await registry.deployments.get(deployment).catch(failAfterStoring);
    return (stored?.version ?? 0) >= deployment.version;
  }
}

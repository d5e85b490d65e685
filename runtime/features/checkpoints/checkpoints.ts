/** A checkpoint is a named set of snapshots. Like them, it is only a cache, and changes no event. */

import { randomUUID } from "node:crypto";
import { ApiError } from "../../base/errors.js";
import { type ErasureScope, impersonal, personal } from "../../engine/collections.js";
import type { Environment } from "../../engine/environment.js";
import { SNAPSHOTS, saveSnapshot, versionOfSnapshot } from "../../engine/snapshots.js";
import { transact } from "../../engine/transact.js";
import { allRecords, idPages, withPrefix } from "../../store/records.js";
import { type RecordChange, type Space, type StoredRecord, splitStream } from "../../store/store.js";
import { onOneTimeline, type Timeline } from "../../store/timeline.js";

export interface Checkpoint {
  readonly id: string;
  readonly name: string | null;
  /** Null if it covers all types. */
  readonly aggregate_type: string | null;
  readonly created_at: string;
  /** An interrupted checkpoint stays incomplete. The snapshots that it has are still valid. */
  readonly status: "incomplete" | "complete";
  readonly aggregates: number;
}

const CHECKPOINTS = "checkpoints";
/** From `<checkpoint id>/<stream>` to a snapshot. */
const STATES = "checkpoint_states";

/** States may be large, so few are in memory at once. */
const AT_ONCE = 25;

/** Newest first. */
export async function listCheckpoints(space: Space): Promise<Checkpoint[]> {
  const checkpoints: Checkpoint[] = [];
  for await (const { value } of allRecords(space, CHECKPOINTS)) checkpoints.push(JSON.parse(value));
  return checkpoints.sort((a, b) => b.created_at.localeCompare(a.created_at));
}

export async function findCheckpoint(space: Space, id: string): Promise<Checkpoint> {
  const value = await space.record(CHECKPOINTS, id);
  if (value === undefined) throw new ApiError("not_found", "There is no such checkpoint");
  return JSON.parse(value);
}

export function createCheckpoint(
  environment: Environment,
  about: Pick<Checkpoint, "name" | "aggregate_type">,
): Promise<Checkpoint> {
  const created_at = new Date().toISOString();
  const begun: Checkpoint = { id: randomUUID(), ...about, created_at, status: "incomplete", aggregates: 0 };
  // A failover may lose snapshots that were saved already, so all are then saved again.
  return onOneTimeline(environment.space, (timeline) => fillCheckpoint(environment, begun, timeline));
}

async function fillCheckpoint(environment: Environment, begun: Checkpoint, timeline: Timeline): Promise<Checkpoint> {
  const { space, module } = environment;
  const { id, aggregate_type } = begun;
  const entry = { collection: CHECKPOINTS, key: id };
  const stillThere = { ...entry, expect: JSON.stringify(begun) };
  await space.commit({ appends: [], records: [{ ...entry, value: stillThere.expect }] });

  const save = (type: string, aggregateId: string): Promise<void> =>
    transact(
      environment,
      (transaction) => {
        const { stream, aggregate, live } = transaction.open(type, aggregateId);
        const snapshot = saveSnapshot(stream, aggregate.version, live.view());
        transaction.records.push(stillThere, snapshot, { ...snapshot, collection: STATES, key: `${id}/${stream}` });
      },
      { limit: Infinity, outcomeElsewhere: async () => void (await findCheckpoint(space, id)) },
    );
  let aggregates = 0;
  for (const type of aggregate_type === null ? module.aggregates.keys() : [aggregate_type]) {
    for await (const ids of idPages(space, type)) {
      for (let at = 0; at < ids.length; at += AT_ONCE)
        await Promise.all(ids.slice(at, at + AT_ONCE).map((each) => save(type, each)));
      aggregates += ids.length;
    }
  }
  const complete: Checkpoint = { ...begun, status: "complete", aggregates };
  await space.commit({
    appends: [],
    records: [{ ...stillThere, value: JSON.stringify(complete) }, timeline.unchanged],
  });
  return findCheckpoint(space, id);
}

/** Makes aggregates load from the checkpoint's snapshots. Snapshots that were made by other handlers are skipped. */
export async function restoreCheckpoint(
  { space, module }: Environment,
  id: string,
): Promise<{ restored: number; outdated: number }> {
  let restored = 0;
  let outdated = 0;
  async function restore({ key, value }: StoredRecord): Promise<void> {
    const stream = key.slice(id.length + 1);
    const isCurrent = module.aggregates.get(splitStream(stream)[0])?.version === versionOfSnapshot(value);
    // A state that has been deleted meanwhile must not come back.
    const records: RecordChange[] = [
      { collection: STATES, key, expect: value },
      { collection: SNAPSHOTS, key: stream, value },
    ];
    if (isCurrent && (await space.commit({ appends: [], records }))) restored++;
    else outdated++;
  }
  for await (const page of statesOf(space, id)) await Promise.all(page.map(restore));
  return { restored, outdated };
}

/** Deletes the checkpoint's own record last, so that an interrupted deletion can be retried. */
export async function deleteCheckpoint(space: Space, id: string): Promise<void> {
  async function deleteStates(): Promise<void> {
    for await (const page of statesOf(space, id))
      await space.commit({ appends: [], records: page.map(({ key }) => ({ collection: STATES, key, value: null })) });
  }
  await deleteStates();
  await space.commit({ appends: [], records: [{ collection: CHECKPOINTS, key: id, value: null }] });
  // A checkpoint that was still being made may have saved more states in the meantime.
  await deleteStates();
}

async function* statesOf(space: Space, id: string): AsyncGenerator<StoredRecord[], void> {
  for (let range = withPrefix(`${id}/`); ; ) {
    const page = await space.records(STATES, { ...range, limit: AT_ONCE });
    if (page.length === 0) return;
    yield page;
    range = { ...range, after: page.at(-1)?.key };
  }
}

async function eraseStates({ space, erased }: ErasureScope): Promise<void> {
  for (const { id } of await listCheckpoints(space)) {
    const records = Array.from(erased.keys(), (stream) => ({
      collection: STATES,
      key: `${id}/${stream}`,
      value: null,
    }));
    await space.commit({ appends: [], records });
  }
}

export const checkpointCollections = [impersonal(CHECKPOINTS), personal([STATES], eraseStates)];

/** An anchor is the Merkle root of an environment's feed up to a position. */

import { randomUUID } from "node:crypto";
import { ApiError } from "../../base/errors.js";
import { leafOf, linkOf } from "../../control/erasure/links.js";
import { feedPages } from "../../store/records.js";
import type { RecordChange, Space } from "../../store/store.js";
import { onOneTimeline, type Timeline } from "../../store/timeline.js";
import type { Anchored } from "./history.js";
import { MerkleTree } from "./merkle.js";

export interface Anchor extends Anchored {
  readonly id: string;
  readonly created_at: string;
  /** `manual`, `automatic` or `tombstone`. */
  readonly reason: string;
}

/** It also has the roots of its tree's full subtrees, so that the next anchor reads only the newer events. */
interface StoredAnchor extends Anchor {
  readonly peaks: readonly string[];
}

export const ANCHORS = "root_anchors";
/** An index of anchor ids, whose keys sort the newest first. */
export const NEWEST = "root_anchors_by_age";

const descending = (number: number): string => String(Number.MAX_SAFE_INTEGER - number).padStart(16, "0");
const ageKey = ({ created_at, position, id }: Anchor): string =>
  `${descending(Date.parse(created_at))}/${descending(position)}/${id}`;

const shown = ({ peaks: _, ...anchor }: StoredAnchor): Anchor => anchor;

async function load(space: Space, id: string): Promise<StoredAnchor | undefined> {
  const value = await space.record(ANCHORS, id);
  return value === undefined ? undefined : JSON.parse(value);
}

async function newest(space: Space, limit: number, before?: Anchor): Promise<StoredAnchor[]> {
  const entries = await space.records(NEWEST, { after: before && ageKey(before), limit });
  const anchors = await Promise.all(entries.map(({ value }) => load(space, value)));
  return anchors.filter((anchor) => anchor !== undefined);
}

/** Newest first. */
export async function listAnchors(space: Space, limit: number, before?: Anchor): Promise<Anchor[]> {
  return (await newest(space, limit, before)).map(shown);
}

export async function findAnchor(space: Space, id: string): Promise<Anchor> {
  const anchor = await load(space, id);
  if (!anchor) throw new ApiError("not_found", "There is no such root anchor");
  return shown(anchor);
}

/**
 * A new anchor extends the latest one's tree. So if older events were tampered with, it does not vouch for the change.
 */
export function planAnchor(space: Space, now: number, reason: string): Promise<[Anchor, RecordChange[]]> {
  return onOneTimeline(space, (timeline) => planOn(timeline, space, now, reason));
}

async function planOn(
  timeline: Timeline,
  space: Space,
  now: number,
  reason: string,
): Promise<[Anchor, RecordChange[]]> {
  const [latest] = await newest(space, 1);
  const tree = new MerkleTree(latest?.position, latest?.peaks);
  for await (const page of feedPages(space, tree.size, await space.position()))
    for (const event of page) tree.add(leafOf(linkOf(event)));
  const id = randomUUID();
  const anchor = { id, root: tree.root, position: tree.size, created_at: new Date(now).toISOString(), reason };
  return [
    anchor,
    [
      { collection: ANCHORS, key: id, value: JSON.stringify({ ...anchor, peaks: tree.peaks }) },
      { collection: NEWEST, key: ageKey(anchor), value: id },
      timeline.unchanged,
    ],
  ];
}

export async function createAnchor(space: Space, now: number, reason: string): Promise<Anchor> {
  const [anchor, records] = await planAnchor(space, now, reason);
  // The commit fails if a failover may have taken away events that the anchor covers.
  return (await space.commit({ appends: [], records })) ? anchor : createAnchor(space, now, reason);
}

export async function deleteAnchor(space: Space, anchor: Anchor): Promise<void> {
  const records = [
    { collection: ANCHORS, key: anchor.id, value: null },
    { collection: NEWEST, key: ageKey(anchor), value: null },
  ];
  await space.commit({ appends: [], records });
}

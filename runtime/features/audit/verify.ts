/** Checking what is stored. It reads the store itself, and never a cache. */

import { ApiError } from "../../base/errors.js";
import { checkLink, isErased, type Link } from "../../control/erasure/links.js";
import { pagesOf } from "../../engine/replay.js";
import { feedPages } from "../../store/records.js";
import { EMPTY_HEAD, isSameHead, type Space } from "../../store/store.js";
import { type Anchored, HistoryCheck, UNRECORDED, type Verdict } from "./history.js";

/** Whether an erasure on record accounts for a link that is a marker. */
export type IsRecorded = (stream: string, link: Link) => Promise<boolean>;

export interface ChainVerdict {
  readonly valid: boolean;
  /** The number of events that verified, and how many of those are erasure markers. */
  readonly events: number;
  readonly erased: number;
  readonly head_hash?: string;
  readonly reason?: string;
  /** An event that is missing has no stream id. */
  readonly first_invalid?: { readonly index: number; readonly stream_id: string | null };
}

const MAX_ATTEMPTS = 5;

/**
 * Repeats a failed check. An erasure or a failover between two pages looks like damage, but only real damage shows twice
 * in the same place.
 */
async function confirmed<Result extends { readonly valid: boolean }>(check: () => Promise<Result>): Promise<Result> {
  let result = await check();
  for (let attempts = 1; !result.valid && attempts < MAX_ATTEMPTS; attempts++) {
    const before = JSON.stringify(result);
    result = await check();
    if (JSON.stringify(result) === before) break;
  }
  return result;
}

export const noAggregate = (): ApiError => new ApiError("aggregate_not_found", "Aggregate not found");

export function verifyChain(space: Space, stream: string, isRecorded: IsRecorded): Promise<ChainVerdict> {
  return confirmed(async () => {
    const head = await space.head(stream);
    let previous: Link | undefined;
    let events = 0;
    let erased = 0;
    const refuse = (id: string | null, fault: string): ChainVerdict => ({
      valid: false,
      events,
      erased,
      reason: `The event at index ${events} is bad: ${fault}`,
      first_invalid: { index: events, stream_id: id },
    });
    for await (const page of pagesOf(space, stream, EMPTY_HEAD.id)) {
      // Writes may go on meanwhile, but each of them moves the head.
      const { length } = await space.head(stream);
      for (const event of page) {
        const link = checkLink(stream, previous, event);
        if (typeof link === "string") return refuse(event.id, link);
        if (events >= length || (events + 1 === head.length && !isSameHead({ ...head, ...link }, head)))
          return refuse(event.id, "it is not the one that the store's record of the stream ends with");
        if (link.marker && !(await isRecorded(stream, link))) return refuse(event.id, UNRECORDED);
        if (isErased(link)) erased++;
        events++;
        previous = link;
      }
    }
    if (events < head.length) return refuse(null, `it is missing, and the stream should have ${head.length} events`);
    if (!previous) throw noAggregate();
    return { valid: true, events, erased, head_hash: previous.hash };
  });
}

/** Checks the events that the anchor covers, and no later ones. */
export function verifyAnchor(space: Space, anchor: Anchored, isRecorded: IsRecorded): Promise<Verdict> {
  return confirmed(async () => {
    const check = new HistoryCheck(anchor);
    try {
      for await (const page of feedPages(space, 0, Math.min(anchor.position, await space.position()))) {
        for (const event of page) {
          const link = check.add(event.stream, event);
          if ("valid" in link) return link;
          if (link.marker && !(await isRecorded(event.stream, link))) return check.unrecorded(event.stream, link);
        }
      }
    } catch (error) {
      if (error instanceof ApiError && error.code === "broken_chain") return check.fail(error.message);
      throw error;
    }
    return check.end();
  });
}

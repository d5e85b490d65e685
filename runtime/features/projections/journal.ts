/** The journal of the projections' follower, which names the rows that each of its commits changed. */
import type { Environment } from "../../engine/environment.js";
import type { Cursor } from "../../engine/feed/cursor.js";
import { changesBetween, Journal } from "../../engine/feed/journal.js";
import type { Space } from "../../store/store.js";
import { JOURNAL, keyOf } from "./records.js";
import { RowCache } from "./row-cache.js";

export const openJournal = (environment: Environment, cursor: Cursor): Promise<Journal> =>
  Journal.open(environment.space, JOURNAL, cursor, (rows, commit) =>
    RowCache.of(environment).whileChanging(environment, rows, commit),
  );

/** The keys of the rows that changed between two entries, or undefined if that is no longer known. */
export async function changedRows(space: Space, after: number, last: number): Promise<Set<string> | undefined> {
  const changed = await changesBetween(space, JOURNAL, after, last);
  return changed && new Set(changed.map(({ owner, id }) => keyOf(owner, id)));
}

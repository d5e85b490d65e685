/** How a feature tells a deploy of work that it has yet to do, and of the events which that work needs. */
import { recordPages } from "../../store/records.js";
import type { Space } from "../../store/store.js";
import type { Usage } from "./event-fit.js";

export type { Usage } from "./event-fit.js";

export interface PendingItem {
  readonly id: string;
  /** Changes whenever the item could come to need something else. */
  readonly revision: string;
  /** The events that it may still write or wait for. None, if it has ended since it was listed. */
  usages(): Promise<readonly Usage[]>;
}

export interface PendingWork {
  /** A noun, like `schedule`. */
  readonly kind: string;
  /** It is called a second time while writes are held back, so listing must be cheap. */
  pages(): AsyncIterable<readonly PendingItem[]>;
}

const PAGE_SIZE = 1000;

/** The items under a prefix of a table's index. An entry's key is its item's revision. */
export async function* indexedItems(
  space: Space,
  index: string,
  prefix: string,
  usagesOf: (id: string) => Promise<readonly Usage[]>,
): AsyncGenerator<PendingItem[], void> {
  for await (const page of recordPages(space, index, `${prefix}/`, PAGE_SIZE))
    yield page.map(({ key, value: id }) => ({ id, revision: key, usages: () => usagesOf(id) }));
}

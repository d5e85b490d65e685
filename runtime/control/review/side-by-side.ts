import { setImmediate } from "node:timers/promises";
import { allEnded } from "../../base/all-ended.js";
import { isSliceOver } from "../../base/time-slice.js";

/** Enough to hide the round trips to a store. Each task may hold a page of events, so this also bounds the memory. */
const WIDTH = 16;

/** Runs a task for each item, a few at a time, and lets other requests in. It throws only when all tasks have ended. */
export async function sideBySide<Item>(items: Iterable<Item>, task: (item: Item) => Promise<void>): Promise<void> {
  const left = [...items].reverse();
  async function work(): Promise<void> {
    try {
      while (left.length > 0) {
        await task(left.pop() as Item);
        if (isSliceOver()) await setImmediate();
      }
    } finally {
      // After a failure, this keeps the other workers from starting more.
      left.length = 0;
    }
  }
  await allEnded(Array.from({ length: WIDTH }, work));
}

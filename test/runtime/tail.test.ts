import { describe, expect, test } from "vitest";
import { eventTypeOf } from "../../runtime/engine/feed/filter.js";
import { Tail } from "../../runtime/engine/feed/tail.js";
import { EMPTY_HEAD } from "../../runtime/store/store.js";
import { openStore } from "../harness/audit.js";
import { appendOf } from "../harness/store-contract.js";
import { stores } from "../harness/stores.js";

describe.each(stores)("the end of the feed, on $name", ({ fresh }) => {
  test("is read from memory until every subscriber has passed it, and is the same either way", async () => {
    const store = await openStore(await fresh());
    const space = store.space("one");
    const readsAfter = [];
    function feed(after, limit) {
      if (limit === 4) readsAfter.push(after);
      return space.feed(after, limit);
    }
    const tail = new Tail({ ...space, feed });
    const quick = await tail.subscribe();
    const slow = await tail.subscribe();
    const add = (name) => space.commit({ appends: [appendOf(name, EMPTY_HEAD, "x", "y", "z")], records: [] });
    for (const name of ["a:1", "a:2"]) await add(name);
    quick.pass(6);
    slow.pass(4);
    await add("a:3");

    for (let after = 0; after < 9; after++)
      expect((await tail.read(after, 4)).items).toEqual((await space.feed(after, 4)).items);
    expect(await tail.read(9, 4)).toEqual({ items: [], more: false, timeline: "" });
    expect(readsAfter).toEqual([0, 1, 2]);
    tail.forget();
    await tail.read(8, 4);
    expect(readsAfter).toEqual([0, 1, 2, 8]);
    for (const each of [quick, slow]) each.close();
    await store.close();
  });
});

test("an event's type is found whatever its key and type hold", () => {
  const texts = ["plain", "a,", 'a","type":"b', "back\\", '"', "é\n"];
  for (const key of texts)
    for (const type of texts)
      expect(eventTypeOf({ body: JSON.stringify({ key, type, data: { type: "no" } }) })).toBe(type);
});

test("a commit that a read of the store has seen a part of is taken from where that ended", async () => {
  const events = [1, 2, 3].map((position) => ({ position, stream: "a:1", id: `${position}-0`, hash: "", body: "" }));
  let announce;
  const tail = new Tail({
    position: async () => 0,
    record: async () => undefined,
    feed: async (after) => ({ items: events.slice(after, 1), more: false }),
    watch(watcher) {
      announce = watcher;
      return () => {};
    },
  });
  const subscription = await tail.subscribe();
  await subscription.wait(1000);
  announce(events);
  expect((await tail.read(0, 9)).items).toEqual(events);
  subscription.close();
});

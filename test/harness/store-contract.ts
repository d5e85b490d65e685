import { setTimeout } from "node:timers/promises";
import { afterEach, beforeEach, expect, test } from "vitest";
import { link } from "../../runtime/engine/chain.js";
import { EMPTY_HEAD, MAX_PAGE_BYTES } from "../../runtime/store/store.js";

/** Builds an append of these bodies after the head `expect`, together with the new head. */
export function appendOf(stream, expect, ...bodies) {
  let head = expect;
  const events = bodies.map((body) => {
    const event = link(head, body, 1000);
    head = { length: head.length + 1, id: event.id, hash: event.hash };
    return event;
  });
  return { stream, expect, events, head };
}

/** The tests that every store must pass. `place` sets up an empty store, and returns a function that opens or reopens it. */
export function storeContract(place) {
  let open;
  let store;
  let space;
  beforeEach(async () => {
    open = await place();
    store = await open();
    space = store.space("one");
  });
  afterEach(() => store.close());

  const commit = (...appends) => space.commit({ appends, records: [] });
  const change = (...records) =>
    space.commit({ appends: [], records: records.map((record) => ({ collection: "c", ...record })) });
  const bodies = ({ items }) => items.map(({ body }) => body);

  test("an empty space has nothing", async () => {
    expect(await space.head("a:1")).toEqual(EMPTY_HEAD);
    expect(await space.read("a:1", "0-0", 10)).toEqual({ items: [], more: false });
    expect([await space.list("a", { limit: 10 }), bodies(await space.feed(0, 10)), await space.position()]).toEqual([
      [],
      [],
      0,
    ]);
    expect([await space.record("c", "k"), await store.trouble()]).toEqual([undefined, undefined]);
  });

  test("bodies come back byte for byte, in order, from any id", async () => {
    const texts = [
      '{"n":1.0,"e":[],"big":12345678901234567890}',
      "nul \0 and 😀",
      ...Array.from({ length: 10 }, (_, n) => `${n}`),
    ];
    const append = appendOf("a:x:y", EMPTY_HEAD, ...texts);
    expect(await commit(append)).toBe(true);
    expect(await space.head("a:x:y")).toEqual(append.head);
    expect(await space.read("a:x:y", "0-0", 100)).toEqual({ items: append.events, more: false });
    expect(await space.read("a:x:y", "1000-9", 2)).toEqual({ items: append.events.slice(9, 11), more: true });
  });

  test("a commit is all or nothing, and its conflict spares its neighbours", async () => {
    const first = appendOf("a:1", EMPTY_HEAD, "first");
    const results = await Promise.all([
      commit(first),
      space.commit({
        appends: [appendOf("a:2", EMPTY_HEAD, "lost"), appendOf("a:1", EMPTY_HEAD, "late")],
        records: [{ collection: "c", key: "k", value: "lost" }],
      }),
      space.commit({
        appends: [appendOf("a:3", EMPTY_HEAD, "lost")],
        records: [{ collection: "c", key: "k", expect: "other" }],
      }),
      commit(appendOf("a:1", first.head, "second"), appendOf("b:1", EMPTY_HEAD, "third")),
    ]);
    expect(results).toEqual([true, false, false, true]);
    expect((await space.feed(0, 10)).items.map(({ position, stream, body }) => [position, stream, body])).toEqual([
      [1, "a:1", "first"],
      [2, "a:1", "second"],
      [3, "b:1", "third"],
    ]);
    expect([await space.list("a", { limit: 10 }), await space.record("c", "k"), await space.position()]).toEqual([
      ["1"],
      undefined,
      3,
    ]);
    expect(bodies(await space.feed(1, 1))).toEqual(["second"]);
  });

  test("a head is told by its hash and id, and can be asserted alone", async () => {
    const { head, ...append } = appendOf("a:1", EMPTY_HEAD, "x");
    await commit(append);
    const assert = (expect) => commit({ stream: "a:1", expect, events: [] });
    expect([
      await assert(head),
      await assert({ ...head, hash: "other" }),
      await assert({ ...head, id: "999-0" }),
    ]).toEqual([true, false, false]);
    expect(await commit({ stream: "a:none", expect: EMPTY_HEAD, events: [] })).toBe(true);
    expect(await space.list("a", { limit: 10 })).toEqual(["1"]);
  });

  test("records change only from the value that was expected", async () => {
    const racing = await Promise.all([
      change({ key: "k", expect: null, value: "a" }),
      change({ key: "k", expect: null, value: "b" }),
    ]);
    expect([racing, await space.record("c", "k")]).toEqual([[true, false], "a"]);
    expect([
      await change({ key: "k", expect: "b", value: "" }),
      await change({ key: "k", expect: "a", value: "" }),
    ]).toEqual([false, true]);
    expect([await change({ key: "k", expect: null }), await change({ key: "k", expect: "", value: null })]).toEqual([
      false,
      true,
    ]);
    expect([await space.record("c", "k"), await space.records("c", { limit: 9 })]).toEqual([undefined, []]);
  });

  test("a count takes racing additions, up to its bound, and is gone at zero", async () => {
    const racing = await Promise.all([2, 2, 2, 1].map((add) => change({ key: "n", add, most: 5 })));
    expect([racing, await space.record("c", "n")]).toEqual([[true, true, false, true], "5"]);
    expect([await change({ key: "n", add: -5, most: 0 }), await space.record("c", "n")]).toEqual([true, undefined]);
  });

  test("a record with a lifetime is not listed, and then is gone", async () => {
    await change({ key: "brief", value: "a", ttlMs: 30 }, { key: "long", value: "b", ttlMs: 60_000 });
    await setTimeout(80);
    expect([
      await space.record("c", "brief"),
      await space.record("c", "long"),
      await space.records("c", { limit: 9 }),
    ]).toEqual([undefined, "b", []]);
    expect(await change({ key: "brief", expect: null, value: "again" })).toBe(true);
  });

  test("ids and keys are listed by their bytes, between bounds", async () => {
    const keys = ["10", "9", "B", "a", "a:b", "\uFFEE", "😀"];
    await change(...keys.toReversed().map((key) => ({ key, value: key })));
    await commit(
      ...keys.toReversed().map((key) => appendOf(`t:${key}`, EMPTY_HEAD, "x")),
      appendOf("tt:0", EMPTY_HEAD, "x"),
    );
    for (const list of [
      (range) => space.list("t", range),
      async (range) => (await space.records("c", range)).map(({ value }) => value),
    ]) {
      expect(await list({ limit: 99 })).toEqual(keys);
      expect(await list({ after: "9", limit: 2 })).toEqual(["B", "a"]);
      expect(await list({ after: "A", before: "a:b", limit: 9 })).toEqual(["B", "a"]);
    }
  });

  test("records are listed from the highest key down, between the same bounds", async () => {
    const keys = ["10", "9", "B", "a", "a\tb", "a:b", "\uFFEE", "😀"];
    await change(...keys.map((key) => ({ key, value: key })));
    const list = async (range) => (await space.records("c", { ...range, descending: true })).map(({ key }) => key);
    expect(await list({ limit: 99 })).toEqual(keys.toReversed());
    expect(await list({ after: "9", limit: 2 })).toEqual(["😀", "\uFFEE"]);
    expect(await list({ after: "9", before: "a:b", limit: 9 })).toEqual(["a\tb", "a", "B"]);
    expect(await list({ after: "9", before: "a:b", limit: 2, keysOnly: true })).toEqual(["a\tb", "a"]);
    expect(await space.records("c", { after: "9", limit: 1, keysOnly: true })).toMatchObject([{ key: "B" }]);
  });

  test("ids, keys and values may hold any character and have any length", async () => {
    // Hashes do not compress, so no database can fit this into an index entry.
    const long = Array.from({ length: 100 }, (_, n) => link(EMPTY_HEAD, `${n}`, 1).hash).join("");
    const emoji = "😀".repeat(700);
    const short = ["\0", "\0\0", "\u0001", "\u00010", "\u0002", "'", '"', "\\", "%", "a\0b", "a b", "a,{b}", "NULL"];
    const keys = [...short, ...["", "\0", "a", "b", "c", "d", "e"].flatMap((end) => [long + end, emoji + end])].sort(
      (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)),
    );
    await change(...keys.map((key) => ({ key, expect: null, value: key })));
    await commit(...keys.map((key) => appendOf(`t:${key}`, EMPTY_HEAD, key)));
    for (const [index, key] of keys.entries()) {
      const next = keys.slice(index + 1, index + 3);
      expect([await space.record("c", key), bodies(await space.read(`t:${key}`, "0-0", 9))]).toEqual([key, [key]]);
      expect(await space.list("t", { after: key, limit: 2 })).toEqual(next);
      expect(await space.records("c", { after: key, limit: 2 })).toEqual(next.map((key) => ({ key, value: key })));
      expect(await space.list("t", { before: key, limit: 99 })).toEqual(keys.slice(0, index));
      const previous = await space.records("c", { before: key, limit: 2, descending: true });
      expect(previous.map(({ key }) => key)).toEqual(keys.slice(0, index).toReversed().slice(0, 2));
    }
    expect((await space.feed(0, 99)).items.map(({ stream }) => stream)).toEqual(keys.map((key) => `t:${key}`));
    expect(await change(...keys.map((key) => ({ key, expect: key, value: null })))).toBe(true);
    expect(await space.records("c", { limit: 9 })).toEqual([]);
  });

  test("a watcher hears of a commit", async () => {
    let heard = 0;
    const unwatch = space.watch(() => heard++);
    await commit(appendOf("a:1", EMPTY_HEAD, "x"));
    await expect.poll(() => heard).toBeGreaterThan(0);
    unwatch();
  });

  test("a watcher is given the events that this process commits, as the feed has them", async () => {
    const first = appendOf("a:1", EMPTY_HEAD, "before");
    await commit(first);
    const given = [];
    const unwatch = space.watch((events = []) => given.push(...events));
    const rewrite = { ...appendOf("a:1", EMPTY_HEAD, "erased"), expect: first.head, rewrites: true };
    const verdicts = await Promise.all([
      commit(appendOf("a:2", EMPTY_HEAD, "x", "y")),
      store.space("other").commit({ appends: [appendOf("a:9", EMPTY_HEAD, "elsewhere")], records: [] }),
      commit(appendOf("a:2", EMPTY_HEAD, "refused")),
      commit(rewrite),
      commit(appendOf("b:1", EMPTY_HEAD, "z")),
    ]);
    unwatch();
    expect(verdicts).toEqual([true, true, false, true, true]);
    expect(given.map(({ position, body }) => [position, body])).toEqual([
      [2, "x"],
      [3, "y"],
      [4, "z"],
    ]);
    expect(given).toEqual((await space.feed(1, 10)).items);
  });

  test("the feed reads the same from every position, however commits were grouped", async () => {
    const sizes = [1, 99, 1, 1, 250, 3, 100, 7, ...Array(20).fill(1)];
    const appends = sizes.map((size, n) =>
      appendOf(`a:${n}`, EMPTY_HEAD, ...Array.from({ length: size }, (_, index) => `${n}.${index}`)),
    );
    await Promise.all(appends.slice(0, 7).map((append) => commit(append)));
    for (const append of appends.slice(7)) await commit(append);
    const all = appends
      .flatMap(({ stream, events }) => events.map((event) => ({ stream, ...event })))
      .map((event, index) => ({ position: index + 1, ...event }));
    expect(await space.position()).toBe(all.length);
    expect(await space.feed(0, 1000)).toEqual({ items: all, more: false });
    for (let after = 0; after <= all.length; after++)
      expect((await space.feed(after, 3)).items).toEqual(all.slice(after, after + 3));
  });

  test("a commit may come back to a stream, and the feed keeps its order", async () => {
    const first = appendOf("a:1", EMPTY_HEAD, "x");
    const again = appendOf("a:1", first.head, "z");
    const appends = [first, appendOf("a:2", EMPTY_HEAD, "y"), again];
    expect([await commit(...appends), await commit(first, again)]).toEqual([true, false]);
    expect([bodies(await space.feed(0, 9)), await space.head("a:1")]).toEqual([["x", "y", "z"], again.head]);
  });

  test("spaces share nothing", async () => {
    await Promise.all([commit(appendOf("a:1", EMPTY_HEAD, "x")), change({ key: "k", value: "v" })]);
    const other = store.space("two");
    expect(await other.commit({ appends: [appendOf("a:1", EMPTY_HEAD, "y")], records: [] })).toBe(true);
    expect((await other.feed(0, 9)).items).toMatchObject([{ position: 1, body: "y" }]);
    expect(await other.record("c", "k")).toBeUndefined();
  });

  test("dropping a space empties it, and spares the others", async () => {
    const other = store.space("one.1");
    for (const each of [space, other]) {
      await each.commit({
        appends: [appendOf("a:1", EMPTY_HEAD, ...Array(2500).fill("x"))],
        records: [{ collection: "c", key: "k", value: "v" }],
      });
    }
    await store.drop("one");
    const contents = async (each) => [
      await each.position(),
      await each.list("a", { limit: 9 }),
      await each.record("c", "k"),
    ];
    expect([await contents(space), await contents(other)]).toEqual([
      [0, [], undefined],
      [2500, ["1"], "v"],
    ]);
  });

  test("a page is bounded in bytes, and a commit may be very long", async () => {
    await commit(appendOf("a:big", EMPTY_HEAD, ...Array(3).fill("x".repeat(MAX_PAGE_BYTES / 2))));
    for (const page of [await space.read("a:big", "0-0", 99), await space.feed(0, 99)])
      expect([page.items.length, page.more]).toEqual([2, true]);
    const long = appendOf("a:long", EMPTY_HEAD, ...Array(10_000).fill("x"));
    expect([await commit(long), await space.head("a:long")]).toEqual([true, long.head]);
  });

  const rewriteOf = (stream, expect, ...bodies) => ({
    ...appendOf(stream, EMPTY_HEAD, ...bodies),
    expect,
    rewrites: true,
  });

  test("a rewrite replaces a stream's events in their places, or does nothing", async () => {
    const first = appendOf("a:1", EMPTY_HEAD, "x", "y");
    await Promise.all([commit(first), commit(appendOf("a:2", EMPTY_HEAD, "other"))]);
    const rewrite = rewriteOf("a:1", first.head, "X", "Y");
    const verdicts = await Promise.all([
      commit(rewriteOf("a:1", EMPTY_HEAD, "no", "no")),
      commit(rewrite),
      commit(appendOf("a:1", first.head, "stale")),
      commit(appendOf("a:1", rewrite.head, "z")),
    ]);
    expect(verdicts).toEqual([false, true, false, true]);
    expect((await space.feed(0, 9)).items.map(({ body }) => body)).toEqual(["X", "Y", "other", "z"]);
    expect((await space.read("a:1", "0-0", 2)).items).toEqual(rewrite.events);
    expect([await space.position(), (await space.head("a:1")).length]).toEqual([4, 3]);
  });

  test("a long rewrite is all or nothing too, and can be tried again after a lost race", async () => {
    const texts = (word, length) => Array.from({ length }, (_, n) => `${word} ${n}`);
    const first = appendOf("a:1", EMPTY_HEAD, ...texts("old", 3000));
    const later = appendOf("a:1", first.head, "old 3000");
    await commit(first, later);
    expect(await commit(rewriteOf("a:1", first.head, ...texts("new", 3000)))).toBe(false);
    expect(await commit(rewriteOf("a:1", first.head, ...texts("other", 3000)))).toBe(false);
    expect(await commit(rewriteOf("a:1", first.head, ...texts("new", 3000)))).toBe(false);
    expect(bodies(await space.read("a:1", "0-0", 9999))).toEqual(texts("old", 3001));

    const rewrite = rewriteOf("a:1", later.head, ...texts("new", 3001));
    expect([await commit(rewrite), await space.head("a:1")]).toEqual([true, rewrite.head]);
    expect(await commit(appendOf("a:1", rewrite.head, "new 3001"))).toBe(true);
    expect(bodies(await space.feed(0, 9999))).toEqual(texts("new", 3002));
  });

  test("a cut has every record as it was, once, whatever changes meanwhile", async () => {
    const before = Array.from({ length: 3000 }, (_, n) => ({
      collection: `c${n % 3}`,
      key: `k:${n} `,
      value: n % 50 ? `v ${n}` : "",
    }));
    await commit(appendOf("a:1", EMPTY_HEAD, "x"));
    await change(...before, { collection: "brief", key: "k", value: "v", ttlMs: 60_000 });
    await store.space("other").commit({ appends: [], records: [{ collection: "c0", key: "foreign", value: "v" }] });
    const cut = await space.cut();
    await expect(space.cut()).rejects.toMatchObject({ code: "conflict" });
    await commit(appendOf("a:2", EMPTY_HEAD, "later"));

    const seen = [];
    let round = 0;
    for await (const page of cut.records()) {
      seen.push(...page);
      round++;
      const touched = before.filter((_, n) => n % 5 === round % 5);
      await change(...touched.map((record, n) => ({ ...record, value: n % 2 ? null : `changed ${round}` })), {
        collection: "c0",
        key: `new ${round}`,
        value: "v",
      });
    }
    const byKey = (a, b) => a.key.localeCompare(b.key);
    expect(round).toBeGreaterThan(1);
    expect(seen.filter(({ ttlMs }) => ttlMs === undefined).sort(byKey)).toEqual([...before].sort(byKey));
    expect(seen.filter(({ ttlMs }) => ttlMs > 30_000 && ttlMs <= 60_000)).toMatchObject([{ collection: "brief" }]);
    expect([cut.position, await cut.isIntact()]).toEqual([1, true]);

    await commit(rewriteOf("a:1", await space.head("a:1"), "X"));
    expect(await cut.isIntact()).toBe(false);
    await cut.release();
    await (await space.cut()).release();
  });

  test("a purge loses nothing, and commits go on beside it", async () => {
    const first = appendOf("a:1", EMPTY_HEAD, "x");
    await commit(first);
    await Promise.all([store.purge("one"), commit(appendOf("a:1", first.head, "y"))]);
    await commit(appendOf("a:2", EMPTY_HEAD, "z"));
    expect((await space.feed(0, 9)).items.map(({ body }) => body)).toEqual(["x", "y", "z"]);
  });

  test("closing finishes the commits that wait, and they are there on opening again", async () => {
    const append = appendOf("a:1", EMPTY_HEAD, "x");
    const waiting = commit(append);
    await store.close();
    expect(await waiting).toBe(true);
    await expect(commit(appendOf("a:2", EMPTY_HEAD, "x"))).rejects.toMatchObject({ code: "unavailable" });
    store = await open();
    space = store.space("one");
    await commit(appendOf("a:1", append.head, "y"));
    expect((await space.feed(0, 9)).items.map(({ position, body }) => [position, body])).toEqual([
      [1, "x"],
      [2, "y"],
    ]);
  });
}

import { describe, expect, onTestFinished, test, vi } from "vitest";
import { recordsOf, startWithBackups } from "../harness/backups.js";
import { compiled } from "../harness/compiled.js";
import {
  collect,
  deskFiles,
  deskSpec,
  idsOf,
  startDesks,
  ticketQueries,
  ticketRow,
  withDesk,
} from "../harness/desk.js";
import { eventually } from "../harness/redis.js";
import { KEY, startServer } from "../harness/server.js";
import { stores } from "../harness/stores.js";

const OPEN = { org: "acme", status: "open" };
const range = (length) => Array.from({ length }, (_, index) => index);
const pathOf = (route, where) => `${route}?where=${encodeURIComponent(JSON.stringify(where))}`;

const { inbox: _, ...otherQueries } = ticketQueries;
const withoutInbox = await compiled(
  deskSpec({ ticket: { queries: otherQueries }, projections: { ticket_row: { ...ticketRow, queries: {} } } }),
);
/** Its handler doubles `points` into `rank`, and so cannot replay an event without them. */
const doubling = await compiled(
  deskSpec({
    ticket: {
      events: {
        changed: {
          schema: { type: "object" },
          handler: [
            { merge: { target: "", value: "$.data" } },
            { set: { target: "rank", value: { $multiply: ["$.data.points", 2] } } },
          ],
        },
      },
    },
  }),
);

/** Holds back the commits of these nodes that match, until the returned function is called. */
function holdCommits(nodes, matches) {
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  onTestFinished(release);
  for (const node of new Set(nodes)) {
    const { space } = node.environment();
    const { commit } = space;
    space.commit = (changes) =>
      changes.records.some(matches) ? released.then(() => commit(changes)) : commit(changes);
  }
  return release;
}

/** Runs `meanwhile` once, right after the node's next read of a range of the collection. */
function afterNextRead(node, collection, meanwhile) {
  const { space } = node.environment();
  const { records } = space;
  space.records = async (name, bounds) => {
    if (name !== collection) return records(name, bounds);
    // Reads of other buckets wait, so that they see the index as it is afterwards.
    const reading = records(name, bounds).then(async (found) => {
      await meanwhile();
      space.records = records;
      return found;
    });
    space.records = async (...asked) => {
      if (asked[0] === collection) await reading;
      return records(...asked);
    };
    return reading;
  };
}

async function fill(node, count, dataOf) {
  await Promise.all(range(count).map((number) => node.change(`t${1000 + number}`, dataOf(number))));
}

describe.each(stores)("on $name", ({ fresh }) => {
  test("a new query is built in the background, across a restart, while the others answer", async () => {
    const options = await fresh();
    const first = withDesk(await startServer(withoutInbox, options));
    await fill(first, 520, (rank) => ({ ...OPEN, rank }));
    expect(await first.all.count({})).toBe(520);

    const isPastFirstPage = ({ key, value }) => key === "queries/ticket/inbox" && JSON.parse(value).processed > 500;
    const release = holdCommits([first], isPastFirstPage);
    await first.load(deskFiles);
    const statusOf = async (node) => (await node.operate("GET", "/queries")).body.data;
    await eventually(async () =>
      expect(await statusOf(first)).toMatchObject([
        { aggregate_type: "ticket", name: "inbox", status: "building", progress: { processed: 500 } },
        { name: "tagged", status: "ready" },
        { name: "all", status: "ready" },
      ]),
    );
    const refused = await first.get(pathOf("/_queries/ticket/inbox", OPEN));
    expect([refused.status, refused.headers.get("retry-after")]).toEqual([503, "1"]);
    expect(refused.body.details).toEqual({ reason: "building", processed: 500 });
    expect(await first.all.count({})).toBe(520);
    await first.change("t1000", { status: "closed" });
    const stopping = first.stop();
    release();
    await stopping;

    const second = withDesk(await startServer(deskFiles, options));
    await second.operate("POST", "/settle");
    expect(await second.inbox.count(OPEN)).toBe(519);
    expect(await second.byTier.count({ tier: null, status: "open" })).toBe(519);
    expect(idsOf(await second.inbox.find(OPEN, { limit: 2 }))).toEqual(["t1001", "t1002"]);

    // Removing the queries again leaves only the one entry that each ticket has in `tagged` and in `all`.
    await second.load(withoutInbox);
    await second.operate("POST", "/settle");
    const records = await recordsOf(second.environment().space);
    expect(records.filter((line) => line.startsWith("query_entries"))).toHaveLength(2 * 520);
    expect(records.filter((line) => line.startsWith("query_counts"))).toHaveLength(2);
    await second.stop();
  });

  test("a query waits for a follower that is behind, and then says that it lags", async () => {
    const [writer, reader] = await startDesks(await fresh());
    await writer.operate("POST", "/settle");
    const release = holdCommits([writer, reader], ({ collection }) => collection.endsWith("_journal"));
    await writer.change("t1", { ...OPEN, rank: 1 });
    const lagging = { status: 503, code: "unavailable", details: { reason: "lagging" } };
    await Promise.all([
      expect(reader.inbox.find(OPEN)).rejects.toMatchObject(lagging),
      expect(reader.byTier.count({ tier: null, status: "open" })).rejects.toMatchObject(lagging),
      // A row is computed instead.
      expect(reader.desk.$projections.ticket_row.get("t1", { current: true })).resolves.toMatchObject({
        data: { rank: 1 },
      }),
    ]);
    const waiting = reader.inbox.find(OPEN);
    release();
    expect(idsOf(await waiting)).toEqual(["t1"]);
    await Promise.all([writer.stop(), reader.stop()]);
  });

  test("a write that changes many rows is seen at once by their query, and by a current row, which is not computed", async () => {
    const [writer, reader] = await startDesks(await fresh());
    await fill(writer, 450, (rank) => ({ status: "open", customer: "c1", rank }));
    await writer.operate("POST", "/settle");
    for (const tier of ["gold", "free"]) {
      await writer.change("c1", { tier });
      const [count, row] = await Promise.all([
        reader.byTier.count({ tier, status: "open" }),
        reader.desk.$projections.ticket_row.get("t1449", { current: true }),
      ]);
      expect([count, row.data.tier]).toEqual([450, tier]);
    }
    await writer.operate("POST", "/settle");
    const select = vi.spyOn(reader.environment().module.projections.get("ticket_row"), "select");
    await reader.desk.$projections.ticket_row.get("t1000", { current: true });
    expect(select).not.toHaveBeenCalled();
    await reader.desk.$projections.ticket_row.get("t1000", { synchronous: true });
    expect(select).toHaveBeenCalledOnce();
    await Promise.all([writer.stop(), reader.stop()]);
  });

  test("an erasure leaves nothing in the indexes, reaches live pages, and holds after a restore", async () => {
    const server = withDesk(await startWithBackups(await fresh(), deskFiles));
    await server.change("t1", { ...OPEN, rank: "Lovelace", tags: ["Byron"], notes: "Analytical" });
    await server.change("t2", { ...OPEN, rank: "Hopper" });
    await server.ok("POST", "/settle");
    const backup = await server.ok("POST", "/backups");
    const traces = async () =>
      (await recordsOf(server.environment().space)).filter((line) => /Lovelace|Byron|Analytical/.test(line));
    expect((await traces()).length).toBeGreaterThan(3);
    const pages = collect((live) => server.inbox.watch(OPEN, live));
    await eventually(() => expect(pages.seen.map(idsOf)).toEqual([["t2", "t1"]]));

    await server.erase("ticket:t1");
    expect(await traces()).toEqual([]);
    await eventually(() => expect(pages.seen.map(idsOf)).toEqual([["t2", "t1"], ["t2"]]));

    await server.ok("POST", "/reset");
    await eventually(() => expect(pages.seen.at(-1).items).toEqual([]));
    await server.ok("POST", `/backups/${backup.id}/restore`);
    await server.ok("POST", "/settle");
    expect(await traces()).toEqual([]);
    expect([await server.inbox.count(OPEN), await server.byTier.count({ tier: null, status: "open" })]).toEqual([1, 1]);
    await eventually(() => expect(idsOf(pages.seen.at(-1))).toEqual(["t2"]));
    await pages.stop();
    await server.stop();
  });
});

describe("while the index changes under a read", () => {
  async function startWith(tickets) {
    const server = withDesk(await startServer(deskFiles));
    for (const [id, data] of Object.entries(tickets)) await server.change(id, { ...OPEN, ...data });
    await server.inbox.count(OPEN);
    async function changeAndIndex(...changes) {
      for (const [id, data] of changes) await server.change(id, data);
      await server.operate("POST", "/settle");
    }
    return { server, changeAndIndex };
  }

  test("an item that leaves is not shown, and the page is filled up", async () => {
    const { server, changeAndIndex } = await startWith({
      t1: { rank: 1 },
      t2: { rank: 2 },
      t3: { rank: 3 },
      t4: { rank: 4 },
    });
    afterNextRead(server, "query_entries", () => changeAndIndex(["t1", { org: "other" }], ["t2", { rank: 9 }]));
    const page = await server.inbox.find(OPEN, { limit: 2 });
    expect([idsOf(page), idsOf(await server.inbox.find(OPEN, { cursor: page.cursor }))]).toEqual([
      ["t3", "t4"],
      ["t2"],
    ]);
  });

  test("items that move between the listed values are shown once each", async () => {
    const { server, changeAndIndex } = await startWith({ t1: { rank: 1 }, t2: { rank: 2, status: "pending" } });
    const swap = () => changeAndIndex(["t1", { status: "pending", rank: 3 }], ["t2", { status: "open" }]);
    afterNextRead(server, "query_entries", swap);
    expect(idsOf(await server.inbox.find({ org: "acme", status: ["open", "pending"] }))).toEqual(["t2", "t1"]);
  });
});

describe("live pages", () => {
  test("are read once for all their watchers, and only after a write that can affect them", async () => {
    const server = withDesk(await startServer(deskFiles));
    await fill(server, 5, (rank) => ({ ...OPEN, rank }));
    const watchers = range(10).map(() => collect((live) => server.inbox.watch(OPEN, { limit: 2, ...live })));
    const sentinel = collect((live) => server.tagged.watchCount({ tags: "seen", "owner.name": null }, live));
    const everyWatcherHas = (...pages) =>
      eventually(() => expect(watchers.map(({ seen }) => seen.map(idsOf))).toEqual(watchers.map(() => pages)));
    await everyWatcherHas(["t1000", "t1001"]);

    const records = vi.spyOn(server.environment().space, "records");
    const pageReads = () => records.mock.calls.filter(([collection]) => collection === "query_entries").length;
    await server.change("t2000", { org: "other", status: "open" });
    await server.change("t1004", { rank: 3.5 });
    await server.change("t2001", { ...OPEN, rank: 99, tags: ["seen"] });
    await eventually(() => expect(sentinel.seen.at(-1)).toBe(1));
    expect(pageReads()).toBe(0);

    // The next item decides whether there is a cursor, so the page is read again. It has not changed.
    await server.change("t1002", { tags: ["seen"] });
    await eventually(() => expect(sentinel.seen.at(-1)).toBe(2));
    await server.change("t1004", { rank: -1 });
    await everyWatcherHas(["t1000", "t1001"], ["t1004", "t1000"]);
    expect(pageReads()).toBe(2);

    await Promise.all([...watchers, sentinel].map((each) => each.stop()));
    // Only the two followers are left.
    await eventually(() => expect(server.environment().tail.subscribers).toBe(2));
  });

  test("are not sent again to a reader that reconnects with the id of what it has", async () => {
    const server = withDesk(await startServer(deskFiles));
    async function firstChunk(headers) {
      const all = { authorization: `Bearer ${KEY}`, accept: "text/event-stream", ...headers };
      const reader = (
        await fetch(server.url + pathOf("/_queries/ticket/inbox", OPEN), { headers: all })
      ).body.getReader();
      const { value } = await reader.read();
      await reader.cancel();
      return Buffer.from(value).toString();
    }
    const [, id] = /^id: (\S+)\ndata: \{"items":\[\]\}\n\n$/.exec(await firstChunk());
    expect(await firstChunk({ "last-event-id": id })).toBe(": heartbeat\n\n");
    await server.change("t1", OPEN);
    expect(await firstChunk({ "last-event-id": id })).toContain('"id":"t1"');
  });

  test("follow a new handler, which may leave an aggregate out, and end when their query is gone", async () => {
    const server = withDesk(await startServer(deskFiles));
    await server.change("t1", { ...OPEN, rank: 1, points: 20 });
    await server.change("t2", { ...OPEN, rank: 2, points: 10 });
    await server.change("t3", { ...OPEN, rank: 3 });
    const pages = collect((live) => server.inbox.watch(OPEN, live));
    await eventually(() => expect(pages.seen).toHaveLength(1));
    await server.load(doubling);
    await eventually(() =>
      expect(pages.seen.map(idsOf)).toEqual([
        ["t1", "t2", "t3"],
        ["t2", "t1"],
      ]),
    );
    expect((await server.operate("GET", "/queries")).body.data[0].failures).toEqual([
      { id: "t3", error: expect.stringContaining("cannot replay") },
    ]);
    await server.load(withoutInbox);
    await expect(pages.done).rejects.toMatchObject({ status: 404, code: "not_found" });
  });
});

describe("on one server", async () => {
  const server = withDesk(await startServer(deskFiles));

  test("counts that read their entries go past many pages, and count an item once", async () => {
    await fill(server, 1300, (rank) => ({ rank, tags: [`by ${rank % 2}`, `of ${rank % 3}`] }));
    const count = (tags, bounds) => server.tagged.count({ tags, "owner.name": null }, bounds);
    const expected = (matches) => range(1300).filter(matches).length;
    expect(await count(["by 0", "of 0", "none"])).toBe(expected((rank) => rank % 2 === 0 || rank % 3 === 0));
    expect(await count(["by 0", "by 1"], { from: 100, to: 1250 })).toBe(1151);
  });

  test("a count without bounds reads no entry", async () => {
    await server.change("ta", { org: "counted", status: "open" });
    await server.change("tb", { org: "counted", status: "closed" });
    const records = vi.spyOn(server.environment().space, "records");
    expect(await server.inbox.count({ org: "counted", status: ["open", "closed"] })).toBe(2);
    expect(records.mock.calls.filter(([collection]) => collection === "query_entries")).toEqual([]);
    records.mockRestore();
  });

  test("an item with too many entries is left out of that query alone, and named, until it has fewer", async () => {
    const failures = async () => (await server.operate("GET", "/queries")).body.data.map((query) => query.failures);
    await server.change("tmany", { org: "many", tags: range(10_001) });
    expect(await server.inbox.count({ org: "many", status: null })).toBe(1);
    expect(await failures()).toEqual([[], [{ id: "tmany", error: expect.stringContaining("10000 entries") }], []]);
    await server.change("tmany", { tags: [7] });
    expect(await server.tagged.count({ tags: 7, "owner.name": null })).toBe(1);
    expect(await failures()).toEqual([[], [], []]);
  });

  test("a page of large states ends early, with a cursor", async () => {
    for (const id of range(6)) await server.change(`tbig${id}`, { org: "big", notes: "x".repeat(900_000) });
    const where = { org: "big", status: null };
    const page = await server.inbox.find(where);
    expect([page.items.length, idsOf(await server.inbox.find(where, { cursor: page.cursor }))]).toEqual([5, ["tbig5"]]);
  });

  const inbox = (where, rest = "") => pathOf("/_queries/ticket/inbox", where) + rest;
  test.each([
    ["/_queries/ticket/inbox", 400, "where.org"],
    ["/_queries/ticket/inbox?where=org", 400, "where"],
    [inbox([]), 400, "where"],
    [inbox({ ...OPEN, rank: 1 }), 400, "where.rank"],
    [inbox({ ...OPEN, org: { a: 1 } }), 400, "where.org"],
    [inbox({ ...OPEN, org: [["acme"]] }), 400, "where.org"],
    [inbox({ org: range(11), status: range(10) }), 400, "where"],
    [inbox(OPEN, "&order=down"), 400, "order"],
    [inbox(OPEN, "&limit=0"), 400, "limit"],
    [inbox(OPEN, "&cursor=nonsense"), 400, "cursor"],
    [inbox(OPEN, "&from=abc"), 400, "from"],
    [inbox(OPEN, "&form=1"), 400, "form"],
    [inbox(OPEN, "&to=1&to=2"), 400, "to"],
    ["/_queries/ticket/all?from=1", 400, "from"],
    ["/_queries/ticket/all/count?limit=1", 400, "limit"],
    ["/_queries/ticket/outbox", 404, undefined],
    ["/_queries/nothing/inbox", 404, undefined],
    ["/_projections/ticket_row/queries/inbox", 404, undefined],
    [pathOf("/_unique/customer/login", { org: "acme" }), 400, "where"],
    [pathOf("/_unique/customer/email", {}), 404, undefined],
  ])("%s is refused with %i", async (path, status, blamed) => {
    const answer = await server.get(path);
    expect([answer.status, answer.body.path]).toEqual([status, blamed]);
  });

  test("an aggregate is found by its unique values, for as long as it holds them", async () => {
    const find = (email) => server.get(pathOf("/_unique/customer/login", { "profile.email": email, org: "acme" }));
    await server.change("c1", { org: "acme", profile: { email: "ada@example.com" } });
    expect((await find("ada@example.com")).body).toMatchObject({
      id: "c1",
      data: { org: "acme" },
      metadata: { length: 1 },
    });
    await server.change("c1", { profile: { email: 7 } });
    const statuses = await Promise.all(
      ["ada@example.com", 7, "7", null].map(async (email) => (await find(email)).status),
    );
    expect(statuses).toEqual([404, 200, 404, 404]);
  });
});

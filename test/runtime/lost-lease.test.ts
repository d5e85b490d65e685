/**
 * A node may stall for longer than its lease lasts, and then go on with work that another node has since done. These
 * tests stall a node at the worst moment, and show that its late commit changes nothing.
 */
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Cursor, Overtaken } from "../../runtime/engine/feed/cursor.js";
import { openJournal } from "../../runtime/features/projections/journal.js";
import { ROWS } from "../../runtime/features/projections/records.js";
import { thingSpec } from "../harness/compiled.js";
import { hasRedis } from "../harness/redis.js";
import { salesOf, salesSpec, totals } from "../harness/sales.js";
import { NOTHING, startServer } from "../harness/server.js";
import { freshRedis } from "../harness/stores.js";

/** A point in a node's work. A call of `wait` resolves `reached`, and blocks until `resume` is called. */
function stallPoint() {
  const point = {};
  let arrive;
  point.reached = new Promise((resolve) => (arrive = resolve));
  const resumed = new Promise((resolve) => (point.resume = resolve));
  point.wait = () => {
    arrive();
    return resumed;
  };
  onTestFinished(() => point.resume());
  return point;
}

/** Stalls the node after it has read a saga that is due, and before it takes the saga's step. */
function stallBeforeSagaStep(node) {
  const point = stallPoint();
  const { space } = node.environment();
  const record = space.record.bind(space);
  vi.spyOn(space, "record").mockImplementation(async (collection, key) => {
    const value = await record(collection, key);
    if (collection === "sagas" && value && JSON.parse(value).status === "queued") await point.wait();
    return value;
  });
  return point;
}

/**
 * Stalls the node after it has computed rows, and before it commits them. `rowAfterCommit` is the row of the order o1
 * right after that commit, before any node could compute it again.
 */
function stallBeforeRowCommit(node) {
  const point = stallPoint();
  const { space } = node.environment();
  const commit = space.commit.bind(space);
  vi.spyOn(space, "commit").mockImplementation(async (changes) => {
    if (!changes.records.some(({ collection }) => collection === ROWS)) return commit(changes);
    await point.wait();
    const isCommitted = await commit(changes);
    point.rowAfterCommit ??= (await space.record(ROWS, "totals\to1")) ?? "no row";
    return isCommitted;
  });
  return point;
}

/** Deletes the stalled node's lease on a follower, as its expiry would, and starts the node that takes over. */
async function takeOver(stalled, follower, store) {
  const records = [{ collection: "leases", key: follower, value: null }];
  await stalled.environment().space.commit({ appends: [], records });
  return startServer(NOTHING, store);
}

/** A node that is stopped first finishes what its followers are doing. */
async function finishLateWork(stalled, point) {
  point.resume();
  await stalled.stop();
}

describe.runIf(hasRedis)("a node that has lost its lease", () => {
  test("does not repeat a saga's step that another node has taken", async () => {
    // The stalled node has never loaded the step's aggregate, so it will see the current head, and its append will not
    // conflict. Only the saga's own version can stop that commit.
    const charge = { name: "charge", emit: { aggregate_type: "thing", id: "global", event_type: "charged", data: {} } };
    const sagas = { pay: { trigger: { aggregate_type: "thing", event_type: "ordered" }, steps: [charge] } };
    const store = await freshRedis();
    const stalled = await startServer(thingSpec({ ordered: [], charged: [] }, { modules: { sagas } }), store);
    const point = stallBeforeSagaStep(stalled);
    await stalled.write(`/thing/${crypto.randomUUID()}/ordered`, {});
    await point.reached;

    const other = await takeOver(stalled, "sagas", store);
    const outcome = async () => {
      await other.operate("POST", "/settle");
      return {
        charges: (await other.get("/thing/global/length")).body.length,
        sagas: (await other.operate("GET", "/sagas")).body.data.map(({ status }) => status),
      };
    };
    expect(await outcome()).toEqual({ charges: 1, sagas: ["completed"] });
    await finishLateWork(stalled, point);
    expect(await outcome()).toEqual({ charges: 1, sagas: ["completed"] });
  });

  test("does not overwrite a projection's row with one from an older event", async () => {
    const store = await freshRedis();
    const stalled = await startServer(salesSpec({ totals }), store);
    await salesOf(stalled).settle();
    const point = stallBeforeRowCommit(stalled);
    await salesOf(stalled).change("order:o1", { total: 1 });
    await point.reached;

    const other = await takeOver(stalled, "projections", store);
    await salesOf(other).change("order:o1", { total: 2 });
    await salesOf(other).settle();
    await finishLateWork(stalled, point);
    expect(point.rowAfterCommit).toContain('{"total":2}');
  });

  // No event is written during the stall, so the cursor does not move. The journal and the build's record stop the commit.
  test("does not overwrite a projection's row with one from an older definition", async () => {
    const store = await freshRedis();
    const stalled = await startServer(salesSpec({ totals }), store);
    await salesOf(stalled).change("order:o1", { total: 1 });
    await salesOf(stalled).settle();
    const totalAs = (field) => salesSpec({ totals: { ...totals, select: { [field]: "$.order.total" } } });
    const point = stallBeforeRowCommit(stalled);
    await stalled.load(totalAs("sum"));
    await point.reached;

    const other = await takeOver(stalled, "projections", store);
    await other.load(totalAs("amount"));
    await salesOf(other).settle();
    await finishLateWork(stalled, point);
    expect(point.rowAfterCommit).toContain('{"amount":1}');
  });
});

test("a projection's journal refuses a writer that has missed an entry, also while the cursor stays", async () => {
  const environment = (await startServer(salesSpec({}))).environment();
  const { space } = environment;
  await Cursor.create(space, "writers", 0);
  async function journalWith(value) {
    const journal = await openJournal(environment, await Cursor.load(space, "writers"));
    journal.add({ collection: ROWS, key: "totals\to1", value });
    return journal;
  }
  const stalled = await journalWith("old");
  await (await journalWith("new")).commit();
  await expect(stalled.commit()).rejects.toBeInstanceOf(Overtaken);
  expect(await space.record(ROWS, "totals\to1")).toBe("new");
});

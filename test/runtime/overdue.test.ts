/** An outage is played by stopping the server and moving `Date`. The test clock would stop at each due time instead. */

import { randomUUID } from "node:crypto";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { Overtaken } from "../../runtime/engine/feed/cursor.js";
import { schedules } from "../../runtime/engine/schedules/schedule.js";
import { fireInOrder } from "../../runtime/features/schedules/firing.js";
import { cancel } from "../../runtime/features/schedules/scheduler.js";
import { Timeline } from "../../runtime/store/timeline.js";
import { compiled, specOf } from "../harness/compiled.js";
import { startServer } from "../harness/server.js";
import { stores } from "../harness/stores.js";

const event = (...implications) => ({ schema: { type: "object" }, handler: [], implications });
const at = (aggregate_type, event_type, id = "$.id") => ({ aggregate_type, id, event_type });
const after = (delay, emit, ...cancel_on) => ({ schedule: { delay, emit, cancel_on } });
const toLog = (event_type) => ({ ...at("log", event_type, "global"), data: { from: "$.id" } });

const files = await compiled(
  specOf(
    {
      ticket: {
        events: {
          opened: event(after("2h", at("ticket", "closed")), after("1h", at("ticket", "warned"))),
          raised: event(after("1h", at("relay", "tripped")), after("2h", at("mail", "sent"), at("ticket", "closed"))),
          dropped: event(after("1h", at("mail", "sent"), at("ticket", "closed")), after("2h", at("ticket", "closed"))),
          logged: event(after("1h", at("relay", "noted")), after("2h", toLog("second"))),
          rushed: event(after("1h", at("door", "entered")), after("2h", at("door", "unlocked"))),
          asked: event(after("1h", at("relay", "tripped"))),
          awaited: event(),
          warned: event({ emit: at("mail", "sent") }),
          closed: event(),
        },
      },
      relay: { events: { tripped: event({ emit: at("ticket", "closed") }), noted: event({ emit: toLog("first") }) } },
      mail: { events: { sent: event() } },
      log: { events: { first: event(), second: event() } },
      door: {
        events: {
          unlocked: { ...event(), handler: [{ set: { target: "visits", value: 0 } }] },
          entered: { ...event(), handler: [{ set: { target: "last", value: "@.visits" } }] },
        },
      },
    },
    {
      modules: {
        sagas: {
          wait: {
            trigger: { aggregate_type: "ticket", event_type: "awaited" },
            steps: [
              {
                name: "ask",
                emit: at("ticket", "asked"),
                await: { aggregate_type: "ticket", event_types: ["closed"] },
                timeout_ms: 2 * 3_600_000,
              },
            ],
          },
        },
      },
    },
  ),
);

/** Has the store refuse the first commits to a type, as if another node had written first. */
const losingRaces = (type, count) => (server) => {
  const { space } = server.environment();
  const commit = space.commit.bind(space);
  const neverHolds = { collection: "schedules", key: "none", expect: "something" };
  let lost = 0;
  onTestFinished(() => expect(lost).toBeGreaterThan(count));
  space.commit = ({ appends, records }) => {
    const loses = appends.some(({ stream }) => stream.startsWith(`${type}:`)) && lost++ < count;
    return commit({ appends, records: loses ? [...records, neverHolds] : records });
  };
};

/** Has followers see the feed a few events at a time, as when they are far behind. */
function readingSlowly(server) {
  const { tail } = server.environment();
  const read = tail.read.bind(tail);
  tail.read = async (...given) => {
    const page = await read(...given);
    return { ...page, items: page.items.slice(0, 10), more: page.more || page.items.length > 10 };
  };
}

afterEach(() => vi.useRealTimers());

describe.each(stores)("after an outage, on $name", ({ fresh }) => {
  /** Writes one event to each of some tickets, and gives a server that starts four hours later. */
  async function afterOutage(type, count, beforeFiring = () => {}) {
    const options = await fresh();
    const ids = Array.from({ length: count }, () => randomUUID());
    const first = await startServer(files, options);
    await Promise.all(ids.map((id) => first.write(`/ticket/${id}/${type}`, {})));
    await first.operate("POST", "/settle");
    await first.stop();
    const server = await startServer(files, options);
    beforeFiring(server);
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 4 * 3_600_000, shouldAdvanceTime: true });
    expect((await server.operate("POST", "/settle")).status).toBe(200);
    const eventsOf = async (path) => (await server.get(`${path}/events?count=1000`)).body.events;
    const stories = (aggregate) =>
      Promise.all(ids.map(async (id) => (await eventsOf(`/${aggregate}/${id}`)).map(({ type }) => type).join(" ")));
    const listed = async (path) => (await server.operate("GET", path)).body.data;
    return { ids, server, eventsOf, stories, listed };
  }

  test("schedules fire in the order of their due times", async () => {
    const { stories } = await afterOutage("opened", 5);
    expect(await stories("ticket")).toEqual(Array(5).fill("opened warned closed"));
  });

  test("one that loses a race is not overtaken, also where they meet only through an implication", async () => {
    const { ids, eventsOf } = await afterOutage("logged", 8, losingRaces("relay", 12));
    const log = await eventsOf("/log/global");
    expect(log.map(({ type }) => type)).toEqual([...ids.map(() => "first"), ...ids.map(() => "second")]);
    expect(log.slice(0, 8).map(({ data }) => data)).toEqual(log.slice(8).map(({ data }) => data));
  });

  test("an earlier one's implied event cancels a later one, in its own batch or the next", async () => {
    const { stories, listed } = await afterOutage("raised", 70, readingSlowly);
    expect(await stories("mail")).toEqual(Array(70).fill(""));
    expect(await listed("/scheduled?status=canceled")).toHaveLength(70);
  });

  test("a later one's event neither cancels nor overtakes an earlier one", async () => {
    const { server } = await afterOutage("dropped", 1, losingRaces("mail", 1));
    expect((await server.get("/_feed")).body.events.map(({ type }) => type)).toEqual(["dropped", "sent", "closed"]);
  });

  test("one that is refused has all its tries before a later one fires", async () => {
    const { stories, listed } = await afterOutage("rushed", 2);
    expect(await stories("door")).toEqual(["unlocked", "unlocked"]);
    expect(await listed("/scheduled/dead")).toMatchObject([{ attempts: 10 }, { attempts: 10 }]);
  });

  test("a saga does not time out before an answer that was scheduled in time", async () => {
    const { listed } = await afterOutage("awaited", 3);
    expect((await listed("/sagas")).map(({ status }) => status)).toEqual(Array(3).fill("completed"));
  });
});

test.each(stores)("on $name, a batch that was read before a failover fires nothing after it", async ({ fresh }) => {
  const server = await startServer(files, await fresh());
  const environment = server.environment();
  const { space } = environment;
  await server.write("/ticket/global/opened", {});
  const timeline = await Timeline.of(space);
  const due = await schedules.find(space, "status", "pending", 10);
  expect(due).toHaveLength(2);
  await space.commit({ appends: [], records: [timeline.forkAt(await space.position())] });
  await expect(fireInOrder(environment, due, timeline)).rejects.toThrow(Overtaken);
  expect((await server.get("/ticket/global/length")).body.length).toBe(1);
});

test.each([
  ["fired", ["opened", "warned", "closed"]],
  ["canceled", ["opened", "closed"]],
])("a schedule that is %s between the read of the index and its own is not fired after that", async (fate, types) => {
  const server = await startServer(files);
  const environment = server.environment();
  const { space } = environment;
  const { records } = space;
  await server.write("/ticket/global/opened", {});
  const timeline = await Timeline.of(space);
  const [first] = await schedules.find(space, "status", "pending", 1);
  const withRace = {
    ...space,
    async records(...input) {
      const entries = await records(...input);
      await (fate === "fired" ? fireInOrder(environment, [first], timeline) : cancel(environment, first.scheduled_id));
      return entries;
    },
  };
  await fireInOrder(environment, await schedules.find(withRace, "status", "pending", 10), timeline);
  expect((await server.get("/ticket/global/events")).body.events.map(({ type }) => type)).toEqual(types);
});

import { describe, expect, test } from "vitest";
import { Cursor, Overtaken } from "../../runtime/engine/feed/cursor.js";
import { compiled, thingSpec } from "../harness/compiled.js";
import { eventually } from "../harness/redis.js";
import { startServer } from "../harness/server.js";
import { sharedStores, stores } from "../harness/stores.js";

const files = await compiled(thingSpec({ counted: [] }));
const write = (server, count) => server.batch("/thing/global", Array(count).fill({ type: "counted" }));
const tallyOf = async (server) => Number((await server.environment().space.record("tally", "n")) ?? 0);

/** Counts events in a record. An event that took effect twice, or never, would show in the count. */
async function startTally(server, before = () => {}, from = "beginning") {
  const follower = {
    name: "tally",
    async handle(events, cursor) {
      before(events);
      await cursor.save(events.at(-1).position, [
        { collection: "tally", key: "n", value: String((await tallyOf(server)) + events.length) },
      ]);
    },
  };
  await server.parts.followers.start(server.environment(), follower, from);
}

describe.each(stores)("a follower, on $name", ({ fresh }) => {
  test("acts on each event once, across a restart", async () => {
    const store = await fresh();
    const first = await startServer(files, store);
    await write(first, 5);
    await startTally(first, undefined, "now");
    await write(first, 700);
    await first.stop();
    const second = await startServer(files, store);
    await write(second, 3);
    await startTally(second, undefined, "now");
    await eventually(async () =>
      expect((await second.get("/_feed/followers")).body.data).toEqual([{ name: "tally", cursor: "708", lag: 0 }]),
    );
    expect(await tallyOf(second)).toBe(703);
  });

  test("that fails shows its lag and its error, backs off, and then catches up", async () => {
    const server = await startServer(files, await fresh());
    let isBroken = true;
    await startTally(server, () => isBroken && expect.unreachable("broken"));
    await write(server, 4);
    await eventually(() => expect(server.logged.slice(0, 3).map((line) => line.retry_in_ms)).toEqual([50, 100, 200]));
    expect((await server.get("/_feed/followers")).body.data).toMatchObject([
      { lag: 4, error: expect.stringContaining("broken") },
    ]);
    isBroken = false;
    await eventually(async () => expect(await tallyOf(server)).toBe(4));
  });

  test("that was overtaken cannot save its effects", async () => {
    const { space } = (await startServer(files, await fresh())).environment();
    await Cursor.create(space, "c", 0);
    const fast = await Cursor.load(space, "c");
    const slow = await Cursor.load(space, "c");
    await fast.save(1);
    await expect(slow.save(1, [{ collection: "effects", key: "k", value: "v" }])).rejects.toBeInstanceOf(Overtaken);
    expect(await space.record("effects", "k")).toBeUndefined();
  });
});

test.each(sharedStores)(
  "one node runs a follower, and another takes over when it stops, on $name",
  async ({ fresh }) => {
    const store = await fresh();
    const nodes = [await startServer(files, store), await startServer(files, store)];
    const ran = [];
    for (const node of nodes) await startTally(node, () => ran.push(node));
    for (let round = 0; round < 10; round++) await write(nodes[round % 2], 2);
    await eventually(async () => expect(await tallyOf(nodes[0])).toBe(20));
    expect(new Set(ran).size).toBe(1);

    const other = nodes.find((node) => node !== ran[0]);
    await ran[0].stop();
    await write(other, 2);
    await eventually(async () => expect(await tallyOf(other)).toBe(22));
  },
);

import { randomUUID } from "node:crypto";
import { expect, test, vi } from "vitest";
import { specOf } from "../harness/compiled.js";
import { startServer } from "../harness/server.js";

test("small states stay in memory, however many events they have had", async () => {
  const spec = specOf({ a: { events: { seen: { schema: {}, handler: [{ increment: { target: "n" } }] } } } });
  const server = await startServer(spec, { cacheBytes: 20 * 8 * 1024 });
  const ids = Array.from({ length: 20 }, () => randomUUID());
  const writeToAll = () => Promise.all(ids.map((id) => server.write(`/a/${id}/seen`, "x".repeat(500))));
  await writeToAll();

  const read = vi.spyOn(server.environment().space, "read");
  for (let round = 0; round < 20; round++) await writeToAll();
  expect((await server.get(`/a/${ids[0]}`)).body.data.n).toBe(21);
  expect(read).not.toHaveBeenCalled();
});

/** What an erasure finds, and what it says of the copies that it cannot reach. */
import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { startWithBackups, succeeded } from "../harness/backups.js";
import { compiled, specOf } from "../harness/compiled.js";

const events = { made: { schema: { type: "object" }, handler: [] } };
const files = await compiled(
  specOf(
    {
      user: { events },
      shop: { events, id_pattern: "^[A-Za-z]{9}$" },
      note: { events, onTombstone: { actor: "cascade", target: "cascade" } },
    },
    { agent_types: ["user", "bot"], target_types: ["user", "shop"], actor_id_pattern: "^[\\w|]+$" },
  ),
);
const server = await startWithBackups({}, files);
const uuid = randomUUID();

test.each([
  ["user", "actor", "a1b2c3d4e", ["a1b2c3d4e", "A1B2C3D4E", "aIb2c3d4e"], ["a1b2c3d4f"]],
  ["user", "target", "S0V1D0000", ["soulDOOOO", "user:s0v1d0000"], ["shop:S0V1D0000", "no id at all"]],
  ["user", "target", uuid, [uuid.toUpperCase(), `user:${uuid}`], [`${uuid}:2026`]],
  ["user", "actor", "idp|Ada", ["idp|Ada"], ["idp|ada"]],
  ["shop", "target", "bookstore", ["bookstore"], ["BOOKSTORE"]],
  ["bot", "actor", "crawler01", ["crawler01"], ["CRAWLER01"]],
  ["bot", "actor", uuid.toUpperCase(), [uuid], []],
])("erasing a %s finds the %s %s under its other spellings, and no one else", async (type, role, id, same, others) => {
  const notes = new Map([...same, ...others].map((spelling) => [spelling, randomUUID()]));
  for (const [spelling, note] of notes)
    await succeeded(server.write(`/note/${note}/made`, {}, { [role]: { type, id: spelling } }));
  const { affected_streams } = await server.erase(`${type}:${encodeURIComponent(id)}`);
  expect(affected_streams.map(({ key }) => key).sort()).toEqual(same.map((each) => `note:${notes.get(each)}`).sort());
});

test("a tombstone names the backups that may hold the person, until they are deleted", async () => {
  await server.write("/user/global/made", {});
  const { id } = await server.ok("POST", "/backups");
  expect((await server.erase("user:global")).warnings).toEqual([
    expect.stringContaining(`1 backup in the backup folder may still hold the erased data: ${id}.`),
  ]);
  await server.ok("DELETE", `/backups/${id}`);
  expect((await server.erase("user:global")).warnings).toEqual([]);
});

test("a tombstone that finds no events says that nothing was erased, and not where erased data remains", async () => {
  const backup = await server.ok("POST", "/backups");
  const key = `user:${randomUUID()}`;
  expect(await server.erase(key)).toMatchObject({
    affected_streams: [],
    warnings: [expect.stringMatching(`^Nothing was erased: there are no events under ${key}, .* new tombstone`)],
  });
  await server.ok("DELETE", `/backups/${backup.id}`);
});

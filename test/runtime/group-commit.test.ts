import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { GroupCommit } from "../../runtime/store/group-commit.js";

function recording() {
  const groups = [];
  const commits = new GroupCommit(async (items) => {
    groups.push(items);
    await setImmediate();
    return items.map((item) => item % 2 === 0);
  });
  return { groups, commits };
}

test("commits that come at once share a group, and each gets its own verdict", async () => {
  const { groups, commits } = recording();
  const items = [...Array(500).keys()];
  expect(await Promise.all(items.map((item) => commits.add(item, 1)))).toEqual(items.map((item) => item % 2 === 0));
  expect(groups).toEqual([items]);
});

test("writers that wait for their answers settle into two groups that take turns, in order", async () => {
  const { groups, commits } = recording();
  let next = 0;
  async function writer() {
    for (let round = 0; round < 10; round++) {
      // Each request comes in a callback of its own.
      await setImmediate();
      await commits.add(next++, 1);
    }
  }
  await Promise.all(Array.from({ length: 64 }, writer));
  expect(groups.flat()).toEqual([...Array(640).keys()]);
  expect(Math.max(...groups.map(({ length }) => length))).toBe(32);
});

import { join } from "node:path";
import { expect, test } from "vitest";
import { readScenarioFile } from "../../cli/scenarios/read-file.js";
import { j17 } from "../harness/cli.js";
import { deskFiles, deskSpec } from "../harness/desk.js";
import { scratch } from "../harness/scratch.js";
import { KEY, startServer } from "../harness/server.js";

const ticket = (name, rank) => ({
  key: `ticket:{{${name}}}`,
  type: "changed",
  data: { org: "{{org}}", status: "open", rank },
});
const given = [ticket("a", 10), ticket("b", 9)];
const inbox = { query: "inbox", aggregate_type: "ticket", where: { org: "{{org}}", status: ["open", "pending"] } };
const rows = { query: "by_tier", projection: "ticket_row", where: { tier: null, status: "open" } };

const projectOf = (...scenarios) =>
  scratch({
    "spec.json": JSON.stringify(deskSpec()),
    "scenarios.json": JSON.stringify({
      ids: { a: "t########", b: "t########", org: "uuid" },
      scenarios: scenarios.map((scenario) => ({ name: "it", given, ...scenario })),
    }),
  });

test("a query step passes only on the ids, items, count or refusal that it expects", async () => {
  const other = "the query inbox of ticket gives something else";
  const cases = [
    [inbox, { ids: ["{{b}}", "{{a}}"], items: [{ rank: 9 }, { rank: { $any: "number" } }], count: 2 }, undefined],
    [{ ...inbox, order: "desc", limit: 1 }, { ids: ["{{a}}"], count: 2 }, undefined],
    [{ ...rows, from: 10 }, { items: [{ rank: 10, tier: null }], count: 1 }, undefined],
    [{ ...inbox, where: {} }, { refused: { code: "invalid_request", path: "where.org" } }, undefined],
    [inbox, { ids: ["{{a}}", "{{b}}"] }, /ids\[0\]\s+- expected {2}"\{\{a\}\}"\s+\+ actual {4}"\{\{b\}\}"/],
    [inbox, { ids: ["{{b}}"] }, other],
    [inbox, { items: [{ rank: 9 }] }, other],
    [inbox, { items: [{ rank: 9 }, { rank: "10" }] }, /items\[1\]\.rank\s+- expected {2}"10"/],
    [inbox, { count: 3 }, /count\s+- expected {2}3\s+\+ actual {4}2/],
    [inbox, { refused: "forbidden" }, "was answered, not refused with forbidden"],
    [{ ...inbox, query: "outbox" }, { count: 0 }, "the query outbox of ticket was refused with not_found"],
  ];
  const cwd = projectOf(...cases.map(([when, then]) => ({ when, then })));
  const { scenarios } = JSON.parse((await j17(["test", "--json"], { cwd })).stdout);
  expect(scenarios.map(({ status, failure }) => failure?.message ?? status)).toEqual(
    cases.map(([, , failure]) => (failure ? expect.stringMatching(failure) : "passed")),
  );
});

test.each([
  [{ when: inbox, then: {} }, "/scenarios/0/when"],
  [{ steps: [{ when: inbox }] }, "/scenarios/0/steps/0/when"],
  [{ when: inbox, then: { state: {} } }, "/scenarios/0/then/state"],
  [{ when: inbox, then: { count: "2" } }, "/scenarios/0/then/count"],
  [{ when: inbox, then: { refused: "forbidden", count: 2 } }, "/scenarios/0/then/count"],
  [{ when: { query: "inbox" }, then: { count: 2 } }, "/scenarios/0/when"],
  [{ when: { ...inbox, limit: 0 }, then: { count: 2 } }, "/scenarios/0/when/limit"],
])("a mistake in a query step is located: %j", async (scenario, pointer) => {
  const reading = readScenarioFile(join(projectOf(scenario), "scenarios.json"));
  await expect(reading).rejects.toMatchObject({ diagnostics: [{ pointer }] });
});

test("on a shared server, a query runs only if a fresh id keeps other runs out of it", async () => {
  const server = await startServer(deskFiles);
  const cwd = projectOf({ when: inbox, then: { count: 2 } }, { when: rows, then: { count: 2 } });
  const env = { J17_URL: server.url, J17_API_KEY: KEY };
  for (const _ of [1, 2])
    expect((await j17(["test", "--env", "test"], { cwd, env })).stdout).toMatch(
      /other runs wrote[\s\S]*1 passed, 1 skipped/,
    );
});

import { expect, test } from "vitest";
import { j17 } from "../harness/cli.js";
import { specOf, thingSpec } from "../harness/compiled.js";
import { scratch } from "../harness/scratch.js";
import { startServer } from "../harness/server.js";

const to = (event_type) => ({ aggregate_type: "thing", id: "$.key", event_type });
const implying = (...implications) => ({ schema: { type: "object" }, handler: [], implications });
const graph = (spec, ...flags) =>
  j17(["spec", "graph", "spec.json", ...flags], { cwd: scratch({ "spec.json": JSON.stringify(spec) }) });

const modules = {
  sagas: {
    flow: {
      trigger: { aggregate_type: "thing", event_type: "b" },
      steps: [{ name: "ask", emit: to("c"), await: { aggregate_type: "thing", event_types: ["d"] }, timeout_ms: 9 }],
    },
  },
  listeners: { mail: { on: [{ aggregate_type: "thing", event_types: ["d"] }], url: { env: "URL" }, secret: "hush" } },
};
const reactions = [
  { emit: to("b") },
  {
    condition: { exists: "$.data.x" },
    pipeline: [{ schedule: { delay: "90m", emit: to("c"), cancel_on: [to("d")] } }],
  },
];
const specWith = (...more) => thingSpec({ a: implying(...reactions, ...more), b: [], c: [], d: [] }, { modules });

test("spec graph draws each kind of reaction", async () => {
  const { status, stdout } = await graph(specWith({ wasm: "rules.wasm" }));
  expect([status, ...stdout.trimEnd().split("\n  ")]).toEqual([
    0,
    "flowchart LR",
    ...['n1["thing.a"]', 'n2["thing.b"]', 'n3["thing.c"]', 'n4["thing.d"]'],
    ...['n5[["code rules.wasm"]]', 'n6{{"saga flow"}}', 'n7(["listener mail"])'],
    ...["n1 --> n2", 'n1 -.->|"if, after 90m"| n3', 'n4 -.-x|"cancels"| n3', "n1 --> n5"],
    ...["n2 -.-> n6", 'n6 -.->|"ask"| n3', 'n4 -.->|"ask"| n6', "n4 -.-> n7"],
  ]);
});

test("a server gives the same edges", async () => {
  const { edges } = JSON.parse((await graph(specWith(), "--json")).stdout);
  expect(edges).toContainEqual({ from: "thing:d", to: "listener/mail", kind: "notifies", label: "" });
  expect((await (await startServer(specWith())).operate("GET", "/graph")).body.data).toEqual(edges);
});

test("names stay text", async () => {
  const name = "x _é_ #1;";
  const { stdout } = await graph(thingSpec({ 'a"] --> <b>': implying({ emit: to(name) }), [name]: [] }));
  expect(stdout).toContain('n1["thing.a#34;#93; #45;#45;#62; #60;b#62;"]\n  n2["thing.x #95;é#95; #35;1#59;"]');
});

test("a spec with errors gives them, and no graph", async () => {
  expect(await graph(specOf({ thing: { events: { a: implying({ emit: to("a") }) } } }))).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("implication_cycle"),
  });
});

import { randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import wabt from "wabt";
import { compile } from "../../compiler/index.js";
import { j17, serveProcess } from "../harness/cli.js";
import { closed, compiled, inProcessCompiler, specOf, thingSpec, typeErrors } from "../harness/compiled.js";
import { codesOf, diagnosed } from "../harness/diagnosed.js";
import { codeBlocks } from "../harness/markdown.js";
import { projectRoot, scratch } from "../harness/scratch.js";
import { ADMIN, callerOf, NODE_SECRET, startServer } from "../harness/server.js";
import { stores } from "../harness/stores.js";
import { assemble, till } from "../harness/wasm.js";

const single = till(scratch());
const double = till(scratch(), 2);
const { parseWat } = await wabt();

/** A module whose entrypoints run `body`, and otherwise return `output`. */
function wat({ output = "", body = "", more = "", memory = "1", result = "i64" }) {
  const bytes = Buffer.from(output);
  const data = Array.from(bytes, (byte) => `\\${byte.toString(16).padStart(2, "0")}`).join("");
  const text = `(module ${more} (memory (export "memory") ${memory}) (data (i32.const 0) "${data}")
    (func (export "malloc") (param i32) (result i32) (i32.const 1024))
    (func $run (export "apply_handler") (export "compute_implications") (param i32 i32) (result ${result})
      ${body} (${result}.const ${bytes.length})))`;
  return Buffer.from(parseWat("test.wat", text).toBinary({}).buffer);
}

const object = { type: "object" };
const step = (entrypoint, mode) => ({ wasm: { blob_name: "till.wasm", entrypoint, mode } });
const note = (data) => ({ emit: { aggregate_type: "log", id: "global", event_type: "noted", data } });
const pipeline = [
  step("enrich", "transform"),
  step("enrich", "transform"),
  {
    condition: { equals: ["$.enriched.rounds", 2] },
    ...note({ a: "$.enriched.rounds", b: "$.context.rounds", c: "$context.rounds" }),
  },
  step("compute_implications"),
  { map: { in: "$.data.drawers", as: "$drawer", ...note({ drawer: "$drawer", rounds: "$.enriched.rounds" }) } },
  { schedule: { delay: "1h", ...note("$.enriched") } },
];
const spec = specOf(
  {
    till: {
      state_schema: closed({ total: { type: "integer" } }),
      events: {
        sold: {
          schema: object,
          guards: [{ require: { not: { gt: ["@.total", 1_000_000] } }, code: "full" }],
          handler: { wasm: "till.wasm" },
        },
        tipped: { schema: object, handler: [{ increment: { target: "total" } }] },
        closed: { schema: object, handler: [], implications: [{ wasm: "till.wasm" }] },
        audited: { schema: object, handler: [], implications: [{ pipeline }] },
      },
    },
    log: {
      events: {
        noted: { schema: object, handler: [{ increment: { target: "n" } }] },
        asked: {
          schema: object,
          handler: [{ increment: { target: "n" } }],
          implications: [{ emit: { aggregate_type: "till", id: "global", event_type: "sold", data: "$.data" } }],
        },
      },
    },
  },
  { projections: { takings: { for_each: "till", sources: { till: "$key" }, select: { total: "$.till.total?" } } } },
);
const withBlobs = async (source, blobs) =>
  (await compile(JSON.stringify(source), { readBlob: (name) => blobs[name] })).files;
const files = await withBlobs(spec, { "till.wasm": single });

async function upload(server, name, bytes, environment = "test", fields = {}) {
  const body = new FormData();
  for (const entry of Object.entries({ name, file: new Blob([bytes]), ...fields })) body.set(...entry);
  const headers = { "x-node-secret": NODE_SECRET };
  const response = await fetch(`${server.url}/_internal/instances/default/${environment}/blobs`, {
    method: "POST",
    body,
    headers,
  });
  return { status: response.status, body: await response.json() };
}
const totalOf = async (server, path = "/till/global") => (await server.get(path)).body.data.total;
const sale = (quantity, price = 10) => ({ type: "sold", data: { price, quantity } });

describe.each(stores)("WASM, on $name", ({ fresh }) => {
  test("handlers mix with Tick, run in fresh memory, and replay to the same state", async () => {
    const options = await fresh();
    const server = await startServer(files, options);
    expect((await server.batch("/till/global", [sale(2), { type: "tipped" }, sale(3)])).status).toBe(201);
    await server.write("/till/global/tipped", {});
    const { body } = await server.get("/till/global");
    expect(body.data).toEqual({ total: 52, created_at: expect.any(Number), updated_at: expect.any(Number) });
    expect((await server.get("/till/global?synchronous")).body).toEqual(body);

    expect((await server.batch("/till/global", [sale(1), sale(-5)])).body).toMatchObject({
      code: "handler_failed",
      error: "No returns",
      event_index: 1,
      details: { type: "rule", code: "NEGATIVE", context: { quantity: -5 } },
    });
    expect((await server.batch("/till/global", [sale(1, 2_000_000), sale(1)])).body).toMatchObject({
      code: "full",
      event_index: 1,
    });
    expect((await server.batch("/till/global", [sale(13)])).body.details).toMatchObject({
      reason: "trap",
      detail: expect.stringMatching(/^unlucky at .*till.ts:\d+$/),
    });
    expect((await server.get("/till/global")).body).toEqual(body);

    const exported = (await server.operate("GET", "/export")).text;
    const copy = await startServer(files, await fresh());
    const headers = { "x-node-secret": NODE_SECRET, "content-type": "application/x-ndjson" };
    await copy.call("POST", "/_internal/instances/default/test/import_jsonl", exported, headers);
    expect((await copy.get("/till/global")).body).toEqual(body);
  });

  test("writers on hot aggregates, in either order and on two nodes, all count once", async () => {
    const options = await fresh();
    const first = await startServer(files, options);
    const nodes = [first, options.data ? first : await startServer(files, options)];
    const writes = [
      ["/till/global/sold", sale(1).data],
      ["/log/global/asked", sale(1).data],
      ["/till/global/closed", {}],
      ["/till/global/tipped", {}],
    ];
    const answers = await Promise.all(
      Array.from({ length: 120 }, (_, n) => nodes[n % 3 ? 0 : 1].write(...writes[n % 4])),
    );
    expect(answers.filter(({ status }) => status !== 201)).toEqual([]);
    expect([await totalOf(first), await totalOf(first, "/till/global?synchronous")]).toEqual([630, 630]);
    expect((await first.get("/log/global")).body.data.n).toBe(60);
  });

  test("a new version of a blob is a deploy, and a pin stays where it is", async () => {
    const options = await fresh();
    const server = await startServer(files, options);
    const other = options.data ? server : await startServer(files, options);
    await server.batch("/till/global", [sale(2)]);
    await server.operate("POST", "/settle");
    expect(await totalOf(other)).toBe(20);

    expect((await upload(server, "till.wasm", double)).body).toMatchObject({
      version: 2,
      in_use: true,
      spec_version: 2,
    });
    await server.operate("POST", "/settle");
    expect([await totalOf(other), await totalOf(other, "/_projections/takings/global")]).toEqual([40, 40]);
    const trapping = wat({ body: "(unreachable)", more: '(export "enrich" (func $run))' });
    expect((await upload(server, "till.wasm", trapping)).body.code).toBe("history_unreadable");
    expect((await upload(server, "till.wasm", wat({}))).body.error).toMatch(/does not export the function "enrich"/);
    expect((await upload(server, "till.wasm", Buffer.from("text"))).body.error).toMatch(/no WebAssembly module/);
    expect((await server.operate("GET", "/blobs")).body.data).toMatchObject([{ name: "till.wasm", version: 2 }]);
    expect((await server.operate("DELETE", "/blobs/till.wasm")).status).toBe(409);

    await server.load(JSON.parse(JSON.stringify(spec).replaceAll("till.wasm", "till.wasm:v1")), { force: false });
    expect((await upload(server, "till.wasm", trapping)).body).toMatchObject({ version: 3 });
    expect(await totalOf(server)).toBe(20);
    await server.operate("POST", "/reset");
    expect((await server.operate("GET", "/blobs/till.wasm:v2")).body).toMatchObject({
      version: 2,
      size: double.length,
    });
  });

  test("blobs come before the first spec, and come back byte for byte", async () => {
    const server = await startServer(await compiled(thingSpec({})), await fresh());
    const bytes = Buffer.from(Array.from({ length: 200_001 }, (_, n) => (n * 31) % 251));
    const staging = (method, path) =>
      fetch(`${server.url}/_internal/instances/default/staging/blobs${path}`, {
        method,
        headers: { "x-node-secret": NODE_SECRET },
      });
    await expect(server.load(spec, { environment: "staging", apiKey: undefined, force: false })).rejects.toThrow(
      /needs the blob "till.wasm"/,
    );
    await upload(server, "till.wasm", single, "staging");
    await server.load(spec, { environment: "staging", apiKey: undefined, force: false });

    expect((await upload(server, "table.bin", bytes, "staging")).body).toMatchObject({ version: 1, in_use: false });
    expect((await upload(server, "table.bin", bytes, "staging")).body.version).toBe(1);
    expect(Buffer.from(await (await staging("GET", "/table.bin/content")).arrayBuffer()).equals(bytes)).toBe(true);
    expect([(await staging("DELETE", "/table.bin")).status, (await staging("GET", "/table.bin")).status]).toEqual([
      200, 404,
    ]);
    expect((await upload(server, "../up", bytes)).body.path).toBe("name");
    expect((await upload(server, "big", Buffer.alloc(16 * 1024 * 1024 + 1))).status).toBe(413);
    expect((await server.operate("POST", "/blobs", {})).body.error).toMatch(/multipart/);
  });
});

test("implications see the state before the request, and pipelines pass their context on", async () => {
  const server = await startServer(files);
  await server.batch("/till/global", [sale(1)]);
  const before = (await server.get("/till/global")).body.data;
  const audit = { type: "audited", data: { drawers: ["left"] } };
  const written = await server.batch("/till/global", [sale(1), { type: "closed" }, audit]);
  expect(written.body.implied_count).toBe(4);
  expect((await server.get("/log/global/events")).body.events.map(({ data }) => data)).toEqual([
    { before, context: { state: before } },
    { a: 2, b: 2, c: 2 },
    { before, context: { rounds: 2, state: before } },
    { drawer: "left", rounds: 2 },
  ]);
  expect((await server.operate("GET", "/scheduled")).body.data).toMatchObject([{ data: { rounds: 2 } }]);

  await server.operate("POST", "/debug", { wasm_trace: true });
  await server.batch("/till/global", [sale(1)]);
  await server.operate("POST", "/debug", { wasm_trace: false });
  await server.batch("/till/global", [sale(1)]);
  expect(server.logged.filter(({ input }) => input)).toMatchObject([
    { blob: "till.wasm", output: '{"state":{"total":30}}' },
  ]);
});

describe("a module that misbehaves", async () => {
  const loop = "(loop $again (br $again))";
  const faults = {
    loops: ["timeout", wat({ body: loop })],
    starts_looping: ["timeout", wat({ more: `(func $start ${loop}) (start $start)` })],
    traps: ["trap", wat({ body: "(unreachable)" })],
    recurses: ["trap", wat({ body: "(drop (call $run (i32.const 0) (i32.const 0)))" })],
    grows: [
      "out_of_memory",
      wat({ body: "(loop $more (br_if $more (i32.ge_s (memory.grow (i32.const 100)) (i32.const 0)))) (unreachable)" }),
    ],
    starts_huge: ["out_of_memory", wat({ memory: "2000" })],
    imports: ["invalid_module", wat({ more: '(import "wasi_snapshot_preview1" "fd_write" (func))' })],
    exports_nothing: ["missing_export", Buffer.from("\0asm\x01\0\0\0")],
    returns_i32: ["invalid_output", wat({ result: "i32", output: "{}" })],
    points_outside: ["invalid_output", wat({ body: "(return (i64.const -1))" })],
    no_json: ["invalid_output", wat({ output: "{" })],
    no_utf8: ["invalid_output", wat({ output: [0xff] })],
    no_state: ["invalid_output", wat({ output: '{"state":[]}' })],
    is_absent: ["missing_blob"],
  };
  const actions = (...list) => wat({ output: JSON.stringify(list) });
  const implications = {
    bare: actions({ aggregate_type: "thing", id: "global", event_type: "fine" }),
    unknown: actions({ emit: { key: "thing:global", event_type: "_was_tombstoned" } }),
    nameless: actions({ emit: { event_type: "fine" } }),
    refusing: wat({ output: '{"error":{"type":"rule","message":"No"}}' }),
    endless: actions({ key: "thing:global", event_type: "endless" }),
  };
  const events = Object.fromEntries([
    ["fine", { schema: object, handler: { wasm: "fine" } }],
    ["slow", { schema: object, handler: { wasm: { blob_name: "loops", timeout_ms: 3000 } } }],
    ...Object.keys(faults).map((name) => [name, { schema: object, handler: { wasm: name } }]),
    ...Object.keys(implications).map((name) => [name, { schema: object, handler: [], implications: [{ wasm: name }] }]),
  ]);
  const fine = wat({ output: '{"state":{"fine":true}}' });
  const faulty = await withBlobs(thingSpec(events), { fine, loops: faults.loops[1], ...implications });
  const server = await startServer(faulty);

  test.each(Object.entries(faults))("%s, and nothing is written", async (name, [reason, bytes]) => {
    if (bytes) expect((await upload(server, name, bytes, "test", { force: "true" })).status).toBe(201);
    const path = `/thing/${randomUUID()}`;
    const [failed, beside] = await Promise.all([
      server.batch(path, [{ type: "fine" }, { type: name }]),
      server.write(`/thing/${randomUUID()}/fine`, {}),
    ]);
    expect(failed).toMatchObject({
      status: 500,
      body: { code: "wasm_failed", event_index: 1, details: { reason, hint: expect.any(String) } },
    });
    expect([beside.status, (await server.get(`${path}/length`)).body.length]).toEqual([201, 0]);
  });

  test("what an implication returns is checked as a request is", async () => {
    const outcome = async (name) => (await server.write(`/thing/${randomUUID()}/${name}`, {})).body;
    expect(await outcome("bare")).toMatchObject({ implied_count: 1 });
    expect(await outcome("unknown")).toMatchObject({
      code: "implication_failed",
      details: { cause: "reserved_event_type" },
    });
    expect(await outcome("nameless")).toMatchObject({ code: "wasm_failed", details: { reason: "invalid_output" } });
    expect(await outcome("refusing")).toMatchObject({
      code: "implication_failed",
      details: { type: "rule", message: "No" },
    });
    expect(await outcome("endless")).toMatchObject({ details: { limit: "max_depth" } });
  });

  test("another instance's WASM runs while it loops", async () => {
    const other = callerOf(
      server.url,
      await (await server.load(faulty, { instance: "other", apiKey: undefined })).createKey(),
    );
    const looping = server.write("/thing/global/slow", {});
    const first = await Promise.race([looping, other.write("/thing/global/fine", {})]);
    expect([first.status, (await other.write("/thing/global/fine", {})).status]).toEqual([201, 201]);
    expect((await looping).body.details.reason).toBe("timeout");
  });
});

test.runIf(process.platform === "linux")("time without a processor does not count against a call", async () => {
  const counting = wat({
    more: "(global $left (mut i32) (i32.const 50000000))",
    body: "(loop $on (global.set $left (i32.sub (global.get $left) (i32.const 1))) (br_if $on (global.get $left)))",
    output: '{"state":{}}',
  });
  const handler = { wasm: { blob_name: "counting", timeout_ms: 1000 } };
  const folder = scratch(await withBlobs(thingSpec({ counted: { schema: object, handler } }), { counting }));
  const server = await serveProcess([folder, "--data", scratch()]);
  await server.write("/thing/global/counted", {});
  const writing = server.batch("/thing/global", Array(30).fill({ type: "counted" }));
  for (let pauses = 0; pauses < 2; pauses++) {
    await sleep(150);
    server.child.kill("SIGSTOP");
    await sleep(1100);
    server.child.kill("SIGCONT");
  }
  expect((await writing).body).toMatchObject({ ok: true, count: 30 });
  await server.stop();
});

test("state_schema types the client, and the reducers say what they leave out", () => {
  expect(files.get("reducers.ts")).toMatch(/no reduceTill or replayTill: the type has WASM handlers/);
  const usage = `import type { TillState } from "./types.js";
    export const total = (state: TillState): number => state.total ?? 0;
    // @ts-expect-error
    export const other = (state: TillState): unknown => state.other;`;
  expect(typeErrors(files, { "usage.ts": usage })).toBe("");
});

test("mistakes in naming custom code are located", () => {
  const withStep = (implication) => thingSpec({ a: { schema: object, handler: [], implications: [implication] } });
  expect(codesOf(withStep({ wasm: "../a.wasm" }))).toEqual(["invalid_name"]);
  expect(codesOf(withStep({ wasm: { blob_name: "a", mode: "transform" } }))).toEqual(["conflicting_keys"]);
  expect(codesOf(withStep({ wasm: { blob_name: "a", timeout_ms: 0 } }))).toEqual(["invalid_duration"]);
  expect(codesOf(withStep({ pipeline: [{ pipeline: [] }] }))).toContain("unknown_key");
  expect(
    diagnosed(withStep({ runtime_container: { runtime: "pyton", entrypoint: "a", blob_name: "a" } })),
  ).toMatchObject([{ marked: '"pyton"' }]);
  expect(codesOf(thingSpec({ a: [{ wasm: "a" }] }))).toEqual(["unknown_operation"]);
  expect(codesOf(specOf({ a: { events: {}, state_schema: object } }))).toEqual(["conflicting_keys"]);
});

test("containers are refused without an engine", async () => {
  const contained = thingSpec({
    a: { schema: object, handler: [], implications: [{ binary_container: { image: "a" } }] },
  });
  await expect((await startServer(files)).load(contained)).rejects.toThrow(/--container-engine/);
});

test("the commands take the file beside the spec, and a deploy carries it", async () => {
  const cwd = scratch({ "spec.json": JSON.stringify(spec) });
  writeFileSync(join(cwd, "till.wasm"), double);
  const trial = ["handler", "test", "spec.json", "--aggregate", "till", "--event", "sold", "--json"];
  expect((await j17([...trial, "--event-data", '{"price":3,"quantity":2}'], { cwd })).stdout).toContain('"total":12');

  const server = await startServer(specOf({}), { admin: ADMIN, compiler: inProcessCompiler });
  const env = { J17_URL: server.url, J17_ADMIN_EMAIL: ADMIN.email, J17_ADMIN_PASSWORD: ADMIN.password };
  expect(await j17(["spec", "deploy", "spec.json", "--env", "test"], { cwd, env })).toMatchObject({ status: 0 });
  await server.batch("/till/global", [sale(1)]);
  expect(await totalOf(server)).toBe(20);

  writeFileSync(join(cwd, "till.wasm"), wat({}));
  expect((await j17(["spec", "validate", "spec.json"], { cwd })).stderr).toMatch(
    /invalid_wasm: "till.wasm" does not export the function "enrich"/,
  );
});

test("the invoicing example's module is what its source gives", () => {
  const built = assemble("examples/invoicing/assembly/instalments.ts", scratch());
  expect(built.equals(readFileSync(join(projectRoot, "examples/invoicing/instalments.wasm")))).toBe(true);
});

test("the manual's AssemblyScript handler keeps its total through whole and fractional numbers", async () => {
  const [source] = codeBlocks(readFileSync(join(projectRoot, "docs/custom-logic.md"), "utf8"), "assemblyscript");
  const folder = scratch({ "total.ts": source });
  const module = assemble(join(folder, "total.ts"), folder, "--path", "node_modules");
  const adding = thingSpec({ added: { schema: object, handler: { wasm: "total.wasm" } } });
  const server = await startServer(await withBlobs(adding, { "total.wasm": module }));

  const totals = [];
  for (const amount of [2.5, 7.5, 5, 0.25]) {
    expect((await server.write("/thing/global/added", { amount })).status).toBe(201);
    totals.push(await totalOf(server, "/thing/global"));
  }
  // The module writes the second total as 10.0, and gets it back as 10.
  expect(totals).toEqual([2.5, 10, 15, 15.25]);
});

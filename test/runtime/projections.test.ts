import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { csvOf } from "../../runtime/features/projections/csv.js";
import { allRecords } from "../../runtime/store/records.js";
import { compiled, inProcessCompiler, sdkOf } from "../harness/compiled.js";
import { accounts, details, salesOf, salesSpec, totals } from "../harness/sales.js";
import { ACTOR, ADMIN, KEY, startServer } from "../harness/server.js";
import { stores } from "../harness/stores.js";

const short = {
  sources: [
    { aggregate: "customer", id: "$.customer_id" },
    { aggregate: "order", query: "customer = $.customer_id" },
  ],
};
const files = await compiled(salesSpec({ details, accounts, short }));
const bare = await compiled(salesSpec({}));
const withTotals = await compiled(salesSpec({ totals }));

const stored = async (server, collection) => {
  const records = new Map();
  for await (const { key, value } of allRecords(server.environment().space, collection)) records.set(key, value);
  return records;
};

const range = (length) => Array.from({ length }, (_, index) => index);

/** What `details` and `accounts` must hold for these states. */
function expectedRows(states) {
  const idsOf = (type) => [...states.keys()].flatMap((key) => (key.startsWith(type) ? [key.split(":")[1]] : [])).sort();
  const plain = (reference) => (reference?.id ?? reference)?.replace("customer:", "");
  const customerAt = (reference) => states.get(`customer:${plain(reference)}`);
  const detail = (id, order = states.get(`order:${id}`)) => ({
    id,
    total: order.total ?? null,
    customer: customerAt(order.customer)?.name ?? null,
    referrer: customerAt(customerAt(order.customer)?.referrer)?.name ?? null,
    tax: states.get("settings:global")?.tax ?? null,
    lines: (order.lines ?? []).map(({ product }) => ({ name: states.get(`product:${product}`)?.name ?? null })),
  });
  const account = (id) => ({
    name: customerAt(id).name ?? null,
    orders: idsOf("order").filter((order) => plain(states.get(`order:${order}`).customer) === id),
  });
  return {
    details: idsOf("order").map((id) => [id, detail(id)]),
    accounts: idsOf("customer").map((id) => [id, account(id)]),
  };
}

const idOf = (prefix) => fc.integer({ min: 1, max: 4 }).map((number) => prefix + number);
const name = fc.oneof(fc.constantFrom("Ann", 'say "hi", twice', "two\nlines", "#1", "größe 🙂"), fc.constant(null));
const reference = fc.oneof(
  idOf("c"),
  idOf("customer:c"),
  fc.record({ id: idOf("c") }, { noNullPrototype: true }),
  fc.constantFrom(null, "no such id"),
);
const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
const lines = fc.array(fc.record({ product: idOf("p") }), { maxLength: 3 });
const change = fc.oneof(
  fc.tuple(idOf("order:o"), some({ customer: reference, total: fc.integer({ min: -9, max: 9 }), lines })),
  fc.tuple(idOf("customer:c"), some({ name, referrer: reference })),
  fc.tuple(idOf("product:p"), some({ name })),
  fc.tuple(fc.constant("settings:global"), some({ tax: fc.constantFrom(0.19, true) })),
);

describe.each(stores)("on $name", ({ name: store, fresh }) => {
  test("after random writes, cached rows, synchronous rows, SQL and CSV all show the states", async () => {
    const options = await fresh();
    const first = await startServer(files, options);
    const second = store !== "SQLite" ? await startServer(files, options) : first;
    const writer = salesOf(first);
    const reader = salesOf(second);
    const states = new Map();
    for (const changes of fc.sample(fc.array(change, { minLength: 1, maxLength: 8 }), { seed: 7, numRuns: 20 })) {
      for (const [index, [key, data]] of changes.entries()) {
        await (index % 2 ? writer : reader).change(key, data);
        states.set(key, { ...states.get(key), ...data });
      }
      const expected = Object.entries(expectedRows(states));
      for (const [table, rows] of expected)
        for (const [id, row] of rows) expect(await reader.row(`${table}/${id}?synchronous`)).toEqual(row);
      await writer.settle();
      for (const [table, rows] of expected) {
        for (const [id, row] of rows) expect(await reader.row(`${table}/${id}`)).toEqual(row);
        const columns = Object.keys({ details, accounts }[table].select).sort();
        const text = (value) => (value === null || typeof value === "string" ? value : JSON.stringify(value));
        const cells = rows.map(([id, row]) => [id, ...columns.map((column) => text(row[column]))]);
        expect((await reader.sql(`SELECT _key_id, ${columns} FROM ${table} ORDER BY 1`)).body.rows).toEqual(cells);
        expect(parse(await reader.csv(table), { comment: "#", comment_no_infix: true })).toEqual([
          ["_key_id", ...columns],
          ...cells.map((row) => row.map((cell) => cell ?? "")),
        ]);
      }
    }
  });

  test("a row depends on just the streams that it read, present or not", async () => {
    const server = await startServer(files, await fresh());
    const { change, settle } = salesOf(server);
    const readers = async () => [...(await stored(server, "projection_readers")).keys()];
    await change("order:o1", { customer: "c1" });
    await settle();
    expect(await readers()).toEqual(["customer:c1\tdetails\to1", "settings:global\tdetails\to1"]);
    await change("order:o1", { customer: "c2" });
    await settle();
    expect(await readers()).toEqual(["customer:c2\tdetails\to1", "settings:global\tdetails\to1"]);
  });

  test("the index of a query forgets a member that has left, also where the row does not exist", async () => {
    const server = await startServer(files, await fresh());
    const { change, settle } = salesOf(server);
    await change("order:o1", { customer: "c1" });
    await settle();
    expect([...(await stored(server, "projection_members")).keys()]).toContain("accounts\torders\tc1\to1");
    await change("order:o1", { customer: null });
    await settle();
    expect(await stored(server, "projection_members")).toEqual(new Map());
  });

  test("a stream with many readers refreshes them all, also when it changes again meanwhile", async () => {
    const server = await startServer(files, await fresh());
    const { change, settle, sql } = salesOf(server);
    await Promise.all(range(450).map((number) => change(`order:o${number}`, {})));
    await settle();
    for (const tax of range(6)) await change("settings:global", { tax });
    await settle();
    expect((await sql("SELECT tax, count(*) FROM details GROUP BY tax")).body.rows).toEqual([["5", 450]]);
  });

  test("a rebuild goes on after a restart, and reads are answered meanwhile", async () => {
    const options = { ...(await fresh()), admin: ADMIN };
    const first = await startServer(bare, options);
    await Promise.all(range(450).map((total) => salesOf(first).change(`order:o${total}`, { total })));
    // The store fails from the second page of rows on.
    const { space } = first.environment();
    const list = space.list;
    const stalled = new Promise((resolve) => {
      space.list = (type, keys) => (keys.after ? Promise.reject(resolve() ?? new Error("away")) : list(type, keys));
    });
    await first.load(withTotals, { force: false });
    await stalled;
    const listed = await (await first.signIn()).get("/api/instances/default/projections?environment=test");
    expect(listed.body.data).toMatchObject([{ status: "building", progress: { stage: "computing", processed: 200 } }]);
    expect(await salesOf(first).row("totals/o99")).toEqual({ total: 99 });
    expect((await salesOf(first).sql("SELECT count(*) FROM totals")).body).toMatchObject({ rebuilding: ["totals"] });
    expect(await salesOf(first).csv("totals")).toContain("rows=200 stale=0 failed=0 truncated=false rebuilding=true");
    await first.stop();

    const { settle, sql } = salesOf(await startServer(withTotals, options));
    await settle();
    expect((await sql("SELECT count(*) FROM totals")).body).toEqual({ ok: true, columns: ["count(*)"], rows: [[450]] });
  });

  test("a changed handler rebuilds; a row that fails is reported, and stops no other; a removal leaves nothing", async () => {
    const options = { ...(await fresh()), admin: ADMIN };
    const server = await startServer(files, options);
    const { change, settle, row, csv } = salesOf(server);
    await change("customer:c1", { name: "Ann", nickname: "Annie" });
    await change("customer:c2", { name: "Bob" });
    await Promise.all([change("order:o1", { customer: "c1" }), change("order:o2", { customer: "c2" })]);
    await settle();
    const spec = salesSpec({ details, accounts });
    const handler = [{ set: { target: "name", value: "$.data.nickname" } }];
    spec.aggregate_types.customer = { id_pattern: "c\\d+", events: { changed: { schema: {}, handler } } };
    await server.load(spec);
    await settle();

    expect(await row("details/o1")).toMatchObject({ customer: "Annie" });
    expect((await server.get("/_projections/details/o2")).body.code).toBe("replay_failed");
    expect(await csv("details")).toContain("# rows=1 stale=0 failed=1");
    const { body } = await (await server.signIn()).get("/api/instances/default/projections?environment=test");
    expect(body.data[0]).toMatchObject({
      name: "details",
      origin: "spec",
      status: "ready",
      failures: [{ id: "o2", error: expect.stringContaining("customer:c2") }],
    });

    await server.load(bare);
    await server.stop();
    const later = await startServer(bare, options);
    await salesOf(later).change("order:o3", {});
    await salesOf(later).settle();
    for (const kind of ["rows", "readers", "members", "failures", "backlog"])
      expect(await stored(later, `projection_${kind}`), kind).toEqual(new Map());
  });
});

describe("reading", async () => {
  const server = await startServer(files);
  const { change, settle, row, csv } = salesOf(server);

  test("the short form is keyed by aggregate type", async () => {
    await change("order:o1", { customer: "c1", total: 5 });
    await change("customer:c1", { name: "Ann" });
    await settle();
    expect(await row("short/c1")).toMatchObject({
      customer: { id: "c1", name: "Ann" },
      order: [{ id: "o1", total: 5 }],
    });
  });

  test.each([
    ["details/o404", 404, "aggregate_not_found"],
    ["details/o404?synchronous", 404, "aggregate_not_found"],
    ["details/nonsense", 400, "invalid_id"],
    ["constructor/o1", 404, "not_found"],
    ["missing/export.csv", 404, "not_found"],
  ])("%s is %i", async (path, status, code) => {
    expect(await server.get(`/_projections/${path}`)).toMatchObject({ status, body: { code } });
  });

  test("the client reads rows and runs queries", async () => {
    const { $projections } = sdkOf(files).createClient({ url: server.url, apiKey: KEY, actor: ACTOR });
    expect(await $projections.accounts.get("c1")).toEqual({
      data: { name: "Ann", orders: ["o1"] },
      cached_at: expect.any(Number),
    });
    expect(await $projections.accounts.get("c404", { synchronous: true })).toBeNull();
    expect(await $projections.$query("SELECT id FROM details WHERE total = ?", [5])).toEqual({
      columns: ["id"],
      rows: [["o1"]],
    });
  });

  test("a row that would read too many aggregates fails alone", async () => {
    await change("order:o9", { lines: range(10_001).map((number) => ({ product: `p${number}` })) });
    await settle();
    expect((await server.get("/_projections/details/o9")).body).toMatchObject({
      code: "projection_failed",
      error: "The row of order:o9 would read more than 10000 aggregates",
    });
    await change("order:o9", { lines: [] });
    await settle();
    expect(await csv("details")).toContain("# rows=2 stale=0 failed=0");
  });

  test("in CSV, formulas stay text and numbers stay numbers; it ends at its limit", async () => {
    const other = await startServer(withTotals);
    const values = ["=1+1", "+1", "-1", "@SUM(A1)", " \t=1", -1.5, "", null, { a: [1] }, "#x"];
    for (const [index, total] of values.entries()) await salesOf(other).change(`order:o${index}`, { total });
    await salesOf(other).settle();
    const { text, headers } = await other.get("/_projections/totals/export.csv");
    expect(headers.get("content-type")).toBe("text/csv; charset=utf-8");
    expect(text.split("\r\n")).toEqual([
      ...["_key_id,total", "o0,'=1+1", "o1,'+1", "o2,'-1", "o3,'@SUM(A1)", `o4,"' \t=1"`, "o5,-1.5", 'o6,""', "o7,"],
      ...['o8,"{""a"":[1]}"', 'o9,"#x"', "# rows=10 stale=0 failed=0 truncated=false rebuilding=false", ""],
    ]);
    const { space, module } = other.environment();
    let last;
    for await (last of csvOf(space, "totals", module.projections.get("totals"), { maxRows: 3 }));
    expect(last).toContain("rows=3 stale=0 failed=0 truncated=true");
  });

  test("a raw CSV gives text back as it is, and both kinds quote a cell that holds a semicolon", async () => {
    const other = await startServer(withTotals);
    const values = ["+44 20 7946 0000", "-12.50", "'quoted", "a;=1+1", "=1;2"];
    for (const [index, total] of values.entries()) await salesOf(other).change(`order:o${index}`, { total });
    await salesOf(other).settle();
    const exported = (query) => other.get(`/_projections/totals/export.csv${query}`);
    const cells = async (query) => (await exported(query)).text.match(/(?<=^o\d,).*/gm);
    expect(await cells("?raw")).toEqual(["+44 20 7946 0000", "-12.50", "'quoted", '"a;=1+1"', '"=1;2"']);
    expect(await cells("?raw=false")).toEqual(["'+44 20 7946 0000", "'-12.50", "'quoted", '"a;=1+1"', `"'=1;2"`]);
    expect((await exported("?raw=perhaps")).status).toBe(400);
  });

  test("a key has ten exports and sixty queries a minute", async () => {
    const limited = await startServer(withTotals, { rateLimit: { key: 500, ip: 2000 } });
    const statuses = async (count, call) => (await Promise.all(range(count).map(call))).map(({ status }) => status);
    expect(
      (await statuses(11, () => limited.get("/_projections/totals/export.csv"))).filter((each) => each === 429),
    ).toHaveLength(1);
    expect((await statuses(61, () => salesOf(limited).sql("DROP"))).filter((each) => each === 429)).toHaveLength(1);
  });

  test("a spec without projections or locations has no follower for them", async () => {
    const { text } = await (await startServer(bare)).get("/_feed/followers");
    expect(text).not.toMatch(/projections|geo/);
    expect((await server.get("/_feed/followers")).text).toMatch(/projections/);
  });
});

test("a projection from the API outlives deploys and restarts, and holds later specs to its needs", async () => {
  const options = { ...(await stores[0].fresh()), admin: ADMIN, compiler: inProcessCompiler };
  const first = await startServer(bare, options);
  const path = "/api/instances/default/projections";
  const deploy = async (name, projection) =>
    (await first.signIn()).call("POST", path, { name, environment: "test", projection });
  await salesOf(first).change("order:o1", { total: 5 });
  expect((await deploy("sums", totals)).body).toMatchObject({ ok: true, name: "sums", version: 2 });
  expect(await salesOf(first).row("sums/o1")).toEqual({ total: 5 });
  expect((await deploy("Bad", { ...totals, for_each: "ordr" })).body).toMatchObject({
    code: "invalid_spec",
    details: {
      diagnostics: [{ code: "invalid_name" }, { code: "unknown_aggregate_type", hint: 'Did you mean "order"?' }],
    },
  });

  const { order: _, ...aggregate_types } = salesSpec({}).aggregate_types;
  await expect(first.load({ ...salesSpec({}), aggregate_types })).rejects.toThrow('The projection "sums" does not fit');
  await first.load(withTotals);
  expect((await deploy("totals", totals)).body.code).toBe("already_exists");
  await first.stop();

  const second = await startServer(withTotals, options);
  const admin = await second.signIn();
  await salesOf(second).settle();
  expect((await salesOf(second).sql("SELECT total FROM sums JOIN totals USING (total)")).body.rows).toEqual([["5"]]);
  expect((await admin.get(`${path}?environment=test`)).body.data).toMatchObject([
    { name: "totals", origin: "spec" },
    { name: "sums", origin: "api", projection: totals, status: "ready" },
  ]);
  expect((await admin.get(path)).body).toEqual((await admin.get(`${path}?environment=test`)).body);
  expect((await admin.call("DELETE", `${path}/sums`)).body.error).toContain("prod");
  expect((await admin.get("/api/instances/default/spec?environment=test")).body.spec.projections).toEqual({ totals });
  expect((await admin.call("DELETE", `${path}/sums?environment=test`)).status).toBe(200);
  expect((await admin.call("DELETE", `${path}/sums?environment=test`)).status).toBe(404);
  expect((await second.get("/_projections/sums/o1")).status).toBe(404);
  expect((await salesOf(second).sql("SELECT * FROM sums")).body.error).toContain("no such table");
});

/** The console's parts for apps that talk to j17 directly: typed tables, unions in the write form, and access rules. */
import { randomUUID } from "node:crypto";
import { describe, expect, test } from "vitest";
import { succeeded } from "../harness/backups.js";
import { hasChromium } from "../harness/browser.js";
import { closed, specOf } from "../harness/compiled.js";
import { button, card, consoleOf, field, lists, shows } from "../harness/console.js";
import { ADMIN, callerOf, startServer } from "../harness/server.js";

const text = { type: "string" };
const ownOrg = (path) => ({ equals: [path, "$auth.org"] });
const inbox = { by: ["org", "status"], order_by: "number", access: ownOrg("$.where.org") };

function specWith(queries = { inbox }) {
  const opened = {
    creates: true,
    access: { write: ownOrg("$.data.org") },
    schema: closed({ org: text, number: { type: "integer" }, subject: text, status: { enum: ["open", "closed"] } }),
    handler: [{ merge: { target: "", value: "$.data" } }],
  };
  const paid = {
    schema: closed({ by: { $ref: "#/$defs/payment" }, note: { anyOf: [text, { type: "null" }] } }, ["by"]),
    handler: [{ set: { target: "payment", value: "$.data.by" } }],
  };
  const ticket = {
    id_pattern: "^t\\d+$",
    access: { read: ownOrg("@.org"), write: ownOrg("@.org") },
    unique: { number: ["org", "number"] },
    queries,
    events: { opened, paid },
  };
  const payment = {
    anyOf: [
      closed({ kind: { const: "card" }, last4: text }),
      closed({ kind: { const: "voucher" }, worth: { type: ["string", "integer"] } }),
    ],
  };
  const line = {
    for_each: "ticket",
    sources: { own: "$key" },
    select: { org: "$.own.org", title: "$.own.subject" },
    access: { read: ownOrg("@.org") },
    queries: { by_title: { order_by: "title" } },
  };
  const auth = { issuers: [], claims: { type: "object", properties: { org: text } } };
  return specOf({ ticket }, { $defs: { payment }, projections: { line }, auth });
}

const server = await startServer(specWith(), { admin: ADMIN });
const open = await consoleOf(server);
const numbers = (from, to) => Array.from({ length: from - to + 1 }, (_, index) => String(from - index));
for (const number of numbers(30, 1).map(Number)) {
  const data = { org: "acme", number, subject: `Subject ${number}`, status: number % 10 ? "open" : "closed" };
  await succeeded(server.write(`/ticket/t${number}/opened`, data));
}
await succeeded(server.write("/ticket/t99/opened", { org: "other", number: 26, subject: "Theirs", status: "open" }));

const column = (page, title) => page.locator(`td[data-title="${title}"]`);
const link = (page, name) => page.getByRole("link", { name, exact: true });

test("the inferred fields and a projection's rows are served", async () => {
  const { data } = await succeeded(server.operate("GET", "/fields"));
  expect(data.map(({ kind, name }) => `${kind} ${name}`)).toEqual(["aggregate ticket", "projection line"]);
  expect(data[0].fields).toEqual(
    expect.arrayContaining([
      { keys: ["number"], type: "number" },
      { keys: ["status"], type: "string", choices: ["open", "closed"] },
      { keys: ["payment", "kind"], type: "string", choices: ["card", "voucher"], is_optional: true },
      { keys: ["payment", "worth"], type: "any", is_optional: true },
    ]),
  );
  await server.operate("POST", "/settle");
  const rows = (query) => succeeded(server.operate("GET", `/projections/line/rows?${query}`));
  const { items, cursor } = await rows("limit=30");
  expect([items.length, items[0]]).toMatchObject([30, { id: "t1", data: { title: "Subject 1" } }]);
  expect(await rows(`limit=1&cursor=${cursor}`)).toEqual({ ok: true, items: [expect.objectContaining({ id: "t99" })] });
  expect((await server.operate("GET", "/projections/none/rows")).status).toBe(404);
});

describe.skipIf(!hasChromium)("the console", { timeout: 300_000 }, () => {
  test("lists aggregates in typed columns, filters and sorts them by a query, and finds one by its number", async () => {
    const page = await open("/default/test/aggregates");
    const titles = ["Id", "number", "org", "subject", "status", "payment", "Events", "Updated"];
    await lists(page.getByRole("columnheader"), titles);
    await link(page, "number").click();
    await lists(column(page, "number"), numbers(30, 6));
    await shows(page.getByRole("main"), "30 matches");
    await button(page, "Next").click();
    await lists(column(page, "number"), numbers(5, 1));
    await field(page, "closed").check();
    await lists(column(page, "number"), ["30", "20", "10"]);
    await field(page, "number to").fill("20");
    await page.keyboard.press("Enter");
    await lists(column(page, "number"), ["20", "10"]);
    await link(page, "number").click();
    await lists(column(page, "number"), ["10", "20"]);
    await page.goBack();
    await page.goBack();
    await lists(column(page, "number"), ["30", "20", "10"]);
    expect(await field(page, "number to").inputValue()).toBe("");

    await link(page, "By number").click();
    const filter = page.getByRole("form", { name: "Filter" });
    await field(filter, "number").fill("26");
    await page.keyboard.press("Enter");
    await lists(column(page, "subject"), ["Subject 26"]);
    await field(filter, "org").fill("nobody");
    await page.keyboard.press("Enter");
    await shows(page.getByRole("main"), "No ticket matches");

    await link(page, "All").click();
    await page.getByText("Columns", { exact: true }).click();
    await page.getByRole("checkbox", { name: "org" }).uncheck();
    await page.reload();
    await lists(page.getByRole("columnheader"), titles.toSpliced(2, 1));

    await link(page, "Projections").click();
    await link(page, "line").click();
    await lists(column(page, "title").first(), ["Subject 1"]);
    await link(page, "title").click();
    await link(page, "Ascending").click();
    await lists(column(page, "title").first(), ["Theirs"]);
  });

  test("writes the picked forms of unions, through a shared definition", async () => {
    const page = await open("/default/test/write?type=ticket&event=paid&id=t1");
    await field(page, "last4").fill("4242");
    await field(page, "kind of by").selectOption("voucher");
    await field(page, "Kind of worth").selectOption("integer");
    await field(page, "worth").fill("20");
    await field(page, "Kind of note").selectOption("null");
    await button(page, "Write event").click();
    await shows(card(page, "State now"), "voucher");
    const { events } = (await server.get("/ticket/t1/events")).body;
    expect(events.at(-1).data).toEqual({ by: { kind: "voucher", worth: 20 }, note: null });
  });

  test("makes a public key, and shows what a user would be allowed and why", async () => {
    const page = await open("/default/test/keys");
    await button(page, "New key").click();
    await field(page, "Name").fill("web");
    await field(page, "Scope").selectOption("public");
    await button(page, "Create key").click();
    const caller = callerOf(server.url, await field(page, "API key").inputValue());
    expect((await caller.get("/ticket")).body.code).toBe("insufficient_scope");
    await button(page, "Done").click();

    await link(page, "Access").click();
    const verdicts = card(page, "Verdicts").getByRole("listitem");
    async function check(...expected) {
      await button(page, "Check access").click();
      await lists(verdicts.locator(".badge, strong"), expected);
    }
    await field(page, "Id").fill("t2");
    await field(page, "sub").fill(randomUUID());
    await field(page, "org").fill("acme");
    await check("Allowed", "Read", "Refused", "Read the history", "Refused", "Write opened", "Allowed", "Write paid");
    await shows(verdicts.first(), '/aggregate_types/ticket/access/read\n{"equals":["@.org","$auth.org"]}');
    await button(page, "Try it with data").click();
    await field(card(page, "Data"), "org").fill("acme");
    await check("Allowed", "Write opened");

    await field(page, "Action").selectOption("inbox");
    await page.getByPlaceholder("null").fill("other");
    await check("Refused", "Query ticket.inbox");
    await field(page, "Subject").selectOption("line");
    await check("Allowed", "Read");
    await field(page, "Caller").selectOption("Someone with no token");
    await check("Refused", "Read");
    await shows(verdicts, "missing or null");
  });

  test("shows how far a query's index is built, and then its results", async () => {
    const { space } = server.environment();
    const { list } = space;
    let release;
    const released = new Promise((resolve) => {
      release = resolve;
    });
    // The build asks for longer pages than the console does.
    space.list = async (type, range) =>
      range.limit > 100 ? released.then(() => list(type, range)) : list(type, range);
    try {
      await server.load(specWith({ inbox, newest: { order_by: "number" } }));
      const page = await open("/default/test/aggregates/ticket?query=newest");
      await shows(page.getByRole("main"), "0 aggregates done so far");
      await shows(page.getByRole("navigation", { name: "Views" }), "Building");
      release();
      await shows(page.getByRole("main"), "31 matches");
    } finally {
      release();
      space.list = list;
    }
  });
});

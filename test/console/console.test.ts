import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { hasChromium, openPage } from "../harness/browser.js";
import { start } from "../harness/cli.js";
import { closed, compiled, inProcessCompiler, specOf } from "../harness/compiled.js";
import { button, card, consoleOf, download, field, fileOf, lists, shows } from "../harness/console.js";
import { eventually } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { ADMIN, callerOf, startServer } from "../harness/server.js";

const MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>';

const set = (target, value) => ({ set: { target, value } });
const emit = (event_type, data) => ({ aggregate_type: "desk", id: "global", event_type, data });

function specWith({ reminder = { type: "object", properties: { bad: false } }, title = "$.data.title" } = {}) {
  const opened = {
    schema: {
      ...closed(
        {
          title: { type: "string" },
          size: { $ref: "#/$defs/size" },
          parts: { type: "array", items: { $ref: "#/$defs/part" } },
        },
        ["title"],
      ),
      $defs: { part: closed({ sku: { type: "string" }, count: { $ref: "#/$defs/count" } }) },
    },
    handler: [set("title", title), set("status", "open")],
    implications: [{ emit: emit("was_told", {}) }],
  };
  const snoozed = {
    schema: { type: "object" },
    handler: [set("status", "snoozed")],
    implications: [{ schedule: { delay: "1h", emit: emit("was_reminded", "$.data") } }],
  };
  const counted = { schema: { type: "object" }, handler: [{ increment: { target: "n" } }] };
  return specOf(
    {
      ticket: { events: { opened, snoozed, counted } },
      desk: {
        events: {
          was_told: { ...counted, internal: true },
          was_reminded: { schema: reminder, handler: [set("reminded", true)] },
        },
      },
    },
    { $defs: { count: { type: "integer", minimum: 1 }, size: { enum: [1, 2] } } },
  );
}

const files = await compiled(specWith());
const server = await startServer(files, { admin: ADMIN, compiler: inProcessCompiler });
const admin = await server.signIn();
const open = await consoleOf(server);

const errorOf = async (page, control) => page.locator(`[id="${await control.getAttribute("aria-describedby")}"]`);

test("the page and its files come with a strict policy, and nothing else is served", async () => {
  for (const path of ["/_console", "/_console/app.js", "/_console/style.css"]) {
    const { status, headers } = await server.get(path);
    expect([status, headers.get("access-control-allow-origin")]).toEqual([200, null]);
    expect(headers.get("content-security-policy")).toMatch(
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
    );
    expect((await server.get(path, { "if-none-match": headers.get("etag") })).status).toBe(304);
  }
  expect((await server.get("/_console/..%2Ffiles.js")).status).toBe(404);
  expect((await fetch(`${server.url}/_console/`)).url).toBe(`${server.url}/_console`);
});

// The first test also starts the browser, while the other workers are at their busiest.
describe.skipIf(!hasChromium)("the console", { timeout: 300_000 }, () => {
  test("signs in by keyboard, marks prod, keeps no cookie, and signs out", async () => {
    const page = await openPage(`${server.url}/_console`);
    await field(page, "E-mail address").fill(ADMIN.email);
    await page.keyboard.press("Tab");
    await page.keyboard.type("wrong\n");
    await shows(page.getByRole("alert"), "Wrong e-mail address or password");
    await field(page, "Password").fill(ADMIN.password);
    await page.keyboard.press("Enter");
    await page.getByRole("link", { name: "default prod" }).press("Enter");
    await shows(page.getByRole("banner"), "Production");
    await shows(page.getByRole("main"), "Nothing is deployed to prod yet");
    expect(await page.context().cookies()).toEqual([]);
    await button(page, "Sign out").press("Enter");
    await page.reload();
    await shows(page.getByRole("main"), "Sign in to the console");
  });

  test("deploys a spec only after its review, with mistakes in their lines and breaking changes named", async () => {
    const page = await open("/default/staging/spec/upload");
    const version = async () => (await admin.get("/api/instances/default/spec?environment=staging")).body.version;
    const findings = card(page, "Findings");
    async function review(text, encoding) {
      await page.getByLabel("Choose a file").setInputFiles(fileOf("spec.json", Buffer.from(text, encoding)));
      await eventually(async () =>
        expect(await page.getByRole("textbox").inputValue()).toBe(text.replace(/^\uFEFF|\r/g, "")),
      );
      await button(page, "Review").click();
    }

    await review('{\n  "a": 1\n  "b": 2\n}');
    await shows(findings, "3:3");
    const body = JSON.stringify({ environment: "prod", spec: specWith({ title: "$.data.titel" }) }, null, 2);
    const mistaken = `\uFEFF// A desk\n${body.replace(/\n {2}}\n}$/, ",\n  }\n}")}`.replaceAll("\n", "\r\n");
    await review(mistaken, "utf16le");
    await shows(findings, 'Did you mean "$.data.title"?');
    await shows(findings, `${mistaken.split("\n").findIndex((line) => line.includes("titel")) + 1}:`);
    await lists(findings.locator("mark").first(), ['"$.data.titel"']);

    await review(JSON.stringify(specWith()));
    await button(findings, "Deploy").click();
    expect(await version()).toBeUndefined();
    await button(page, "Deploy to staging").click();
    await shows(page.getByRole("main"), "Version 1, deployed");

    await admin.write("/api/instances/default/data/staging/ticket/global/opened", { title: "Printer" });
    await page.getByRole("link", { name: "Upload a spec" }).click();
    await review(JSON.stringify(specWith({ title: "Untitled" })));
    await shows(findings, "1 state of ticket would change");
    await shows(findings.locator("details del").first(), "Printer");
    await review(JSON.stringify(specOf({ desk: specWith().aggregate_types.desk })));
    await shows(findings, "1 stored event stands in the way");
    await shows(findings, "Breaking");
    await shows(findings.locator("del").first(), "ticket");
    expect([await button(findings, "Deploy").count(), await version()]).toEqual([0, 1]);
    await button(findings, "Force the deploy").click();
    await button(page, "Deploy to staging").click();
    await page.getByRole("link", { name: "History" }).click();
    await shows(page.getByRole("row", { name: "Version 2" }), "Forced");
  });

  test("makes a key that works, and revokes it only once that is confirmed", async () => {
    const page = await open("/default/test/keys");
    await button(page, "New key").click();
    await field(page, "Name").fill("reports");
    await button(page, "Create key").click();
    const caller = callerOf(server.url, await field(page, "API key").inputValue());
    await button(page, "Done").click();
    const row = page.getByRole("row", { name: "reports" });
    await button(row, "Revoke").click();
    await page.keyboard.press("Escape");
    expect([(await caller.get("/ticket")).status, (await caller.write("/ticket/global/counted", {})).status]).toEqual([
      200, 403,
    ]);
    await button(row, "Revoke").click();
    await button(page, "Revoke key").click();
    await shows(row, "Revoked");
    expect((await caller.get("/ticket")).status).toBe(401);
  });

  test("marks an internal event in the form, and writes it", async () => {
    const page = await open("/default/test/write?type=desk&event=was_told");
    await shows(field(page, "Event").locator("option:checked"), "was_told (internal)");
    await shows(await errorOf(page, field(page, "Event")), "no API key may");
    await button(page, "New id").click();
    await button(page, "Write event").click();
    await shows(card(page, "State now"), "n: 1");
  });

  test("writes an event from its form, shows errors at their fields, and keeps markup as text", async () => {
    const page = await open("/default/test/spec");
    await shows(card(page, "Shared definitions"), "count");
    await page.getByRole("link", { name: "Write", exact: true }).first().click();
    await field(page, "Aggregate id").fill("nope");
    await field(page, "title").fill(MARKUP);
    await field(page, "size").selectOption("2");
    await button(page, "Add parts").click();
    await button(page, "Add to parts").click();
    await field(page, "sku").fill("007");
    await field(page, "count").fill("3");
    await button(page, "Write event").click();
    await shows(await errorOf(page, field(page, "Aggregate id")), "is no aggregate id");
    await button(page, "New id").click();
    const id = await field(page, "Aggregate id").inputValue();
    await field(page, "count").fill("9007199254740993");
    await button(page, "Write event").click();
    await shows(page.getByRole("alert"), "9007199254740993");
    await field(page, "count").fill("many");
    await button(page, "Write event").click();
    await shows(await errorOf(page, field(page, "count")), "must be of type integer");
    await field(page, "count").fill("3");
    await button(page, "Write event").click();

    await shows(card(page, "State now"), JSON.stringify(MARKUP));
    expect((await server.get(`/ticket/${id}/events`)).body.events.map(({ data }) => data)).toEqual([
      { title: MARKUP, size: 2, parts: [{ sku: "007", count: 3 }] },
    ]);
    for (const name of ["Home", "Aggregates"]) {
      expect(await page.locator("main img, main script").count()).toBe(0);
      await page.getByRole("link", { name }).click();
      await shows(page.getByRole("main"), MARKUP);
    }
    expect(await page.locator("main img, main script").count()).toBe(0);
  });

  test("steps through a history that was written in one second, and follows implied_by", async () => {
    const id = randomUUID();
    await server.batch(`/ticket/${id}`, [
      { type: "opened", data: { title: "Leak" } },
      ...Array(24).fill({ type: "counted" }),
    ]);
    const page = await open("/default/test/aggregates");
    await page.getByRole("searchbox").fill(id.toUpperCase());
    await page.keyboard.press("Enter");
    await lists(card(page, "State now").locator("del, ins"), ["n: 23", "n: 24"]);
    await shows(page.getByRole("main"), "The hash chain verifies: 25 events");
    await page.getByRole("option", { selected: true }).focus();
    for (const position of [24, 23, 22, 21, 20, 19]) {
      await page.keyboard.press("ArrowUp");
      await lists(card(page, `State after event ${position}`).locator("del, ins"), [
        `n: ${position - 2}`,
        `n: ${position - 1}`,
      ]);
    }

    await page.getByRole("link", { name: "Aggregates" }).click();
    await page.getByRole("searchbox").fill("desk:global");
    await page.keyboard.press("Enter");
    await card(page, "was_told").getByTitle(`ticket:${id}`).click();
    await shows(card(page, "State after event 1"), 'title: "Leak"');
  });

  test("draws which events lead to which", async () => {
    const page = await open("/default/test/spec/graph");
    const picture = page.getByRole("img", { name: "ticket snoozed schedules desk was_reminded (after 1h)" });
    await lists(picture.locator("text"), ["after 1h", "ticket", "snoozed", "desk", "was_reminded"]);
    expect(await page.getByRole("img", { name: "ticket opened implies desk was_told" }).count()).toBe(1);
  });

  test("shows a dead letter first, and retries it", async () => {
    await server.write(`/ticket/${randomUUID()}/snoozed`, { bad: 1 });
    await server.operate("POST", "/clock", { advance: "3h" });
    const page = await open("/default/test");
    await shows(page.getByRole("region").first(), "data.bad");
    await server.load(specWith({ reminder: { type: "object" } }));
    await button(card(page, "Needs attention"), "Retry").click();
    await shows(card(page, "Live feed"), "was_reminded");
    await shows(page.getByRole("main"), "No dead letters");
    expect((await server.get("/desk/global")).body.data.reminded).toBe(true);
  });

  test("is not green while a saga has failed or a webhook cannot be sent, until both are dismissed", async () => {
    const on = { aggregate_type: "ticket", event_type: "counted" };
    const step = { name: "remind", emit: emit("was_reminded", { bad: "$.data.bad" }) };
    const crm = { on: [{ aggregate_type: "ticket" }], url: { env: "UNSET" }, secret: { env: "UNSET" } };
    const modules = { sagas: { nag: { trigger: on, steps: [step] } }, listeners: { crm } };
    const reminder = { type: "object", properties: { bad: { type: "number" } } };
    const troubled = await startServer({ ...specWith({ reminder }), modules }, { admin: ADMIN });
    await troubled.write("/ticket/global/counted", { bad: "text" });
    await troubled.operate("POST", "/settle");
    const openTroubled = await consoleOf(troubled);
    const attention = card(await openTroubled("/default/test"), "Needs attention");
    await shows(attention, "Failing delivery");
    await shows(attention, "UNSET is not set");
    await shows(attention, "remind: type mismatch");
    await troubled.operate("POST", "/clock", { advance: "5m" });
    const page = await openTroubled("/default/test");
    for (const kind of ["Failed saga", "Failed delivery"])
      await button(page.getByRole("row").filter({ hasText: kind }), "Dismiss").click();
    await shows(page.getByRole("main"), "nothing is failing");
  });

  test("uploads a projection, pages its rows in SQL, and downloads them", async () => {
    await Promise.all(
      Array.from({ length: 30 }, () => server.write(`/ticket/${randomUUID()}/opened`, { title: "Bulk" })),
    );
    const page = await open("/default/test/projections/upload");
    const definition = (for_each) =>
      JSON.stringify({ for_each, sources: { own: "$key" }, select: { title: "$.own.title" } }, null, 2);
    await field(page, "Name").fill("titles");
    await page.getByRole("textbox", { name: "Source" }).fill(definition("tiket"));
    await button(page, "Review").click();
    await lists(page.locator("mark").first(), ['"tiket"']);
    await page.getByRole("textbox", { name: "Source" }).fill(definition("ticket"));
    await button(page, "Review").click();
    await button(page, "Deploy").click();
    await button(page, "Deploy to test").click();
    await field(page, "Query").fill("SELECT title FROM titles WHERE title = 'Bulk';");
    await server.operate("POST", "/settle");
    await button(page, "Run query").click();
    await button(page, "Next").click();
    await lists(card(page, "SQL").getByRole("cell"), Array(5).fill("Bulk"));
    expect(readFileSync(await download(page, "CSV"), "utf8").match(/,Bulk\r?$/gm)).toHaveLength(30);
  });

  test("opens a long history at its last event, and tells times by the test clock", async () => {
    const id = randomUUID();
    await server.operate("POST", "/clock", { advance: "30d" });
    await server.batch(`/ticket/${id}`, Array(20).fill({ type: "counted" }));
    const page = await open(`/default/test/aggregates/ticket/${id}`);
    await shows(page.getByRole("banner"), "The test clock is 30 days ahead");
    const picked = page.getByRole("option", { selected: true });
    expect(await picked.innerText()).toMatch(/^20\s+counted\s+(just now|.* ago)/);
    await eventually(async () => {
      const list = await page.getByRole("listbox").boundingBox();
      const option = await picked.boundingBox();
      expect(option.y + option.height).toBeLessThanOrEqual(list.y + list.height + 1);
    });
  });

  test("every page loads without an error, and fits a narrow window", async () => {
    const page = await open("/default/test/keys", { viewport: { width: 375, height: 700 }, colorScheme: "dark" });
    await button(page, "Menu").click();
    const links = page.getByRole("navigation", { name: "Pages" }).getByRole("link");
    const names = await links.allInnerTexts();
    expect(names.length).toBeGreaterThan(9);
    for (const name of names) {
      await links.getByText(name, { exact: true }).click();
      await shows(page.getByRole("heading", { level: 1 }), name);
      await eventually(async () => expect(await page.getByRole("status", { name: "Loading" }).count()).toBe(0));
      expect([
        name,
        await page.getByRole("alert").allInnerTexts(),
        await page.evaluate("document.documentElement.scrollWidth"),
      ]).toEqual([name, [], 375]);
      await button(page, "Menu").click();
    }
  });

  test("the link that dev prints signs in once", async () => {
    const dev = start(["dev", "spec.json", "--port", "0"], {
      cwd: scratch({ "spec.json": JSON.stringify(specWith()) }),
    });
    const [link] = await dev.printed(/http\S+_console\S+/);
    const first = await openPage(link);
    await shows(first.getByRole("main"), "No events yet");
    expect(new URL(first.url()).hash).toBe("#/default/test");
    await shows((await openPage(link)).locator("body"), "This link has been used");
    await dev.stop();
  });
});

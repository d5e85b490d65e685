import { existsSync } from "node:fs";
import { join } from "node:path";
import { build, preview } from "vite";
import { expect, onTestFinished, test, vi } from "vitest";
import { fernway } from "../../examples/help-desk/people.js";
import { seed } from "../../examples/help-desk/seed.js";
import { hasChromium, openPage } from "../harness/browser.js";
import { launch, start } from "../harness/cli.js";
import { projectRoot, scratch } from "../harness/scratch.js";
import { callerOf, KEY } from "../harness/server.js";

const root = join(projectRoot, "examples/help-desk");

test("one command starts the help desk with its sample data, and stops all of it", async () => {
  const env = { J17_PORT: "0", J17_DATA: scratch(), J17_OUT: scratch() };
  const command = launch(process.execPath, ["--import", "tsx", join(root, "start.ts")], { cwd: projectRoot, env });
  onTestFinished(() => command.stop());
  const [, page] = await command.printed(/The help desk is at (\S+)/);
  const [, url] = await command.printed(/URL +(\S+)/);
  const [, key] = await command.printed(/J17_API_KEY=(\S+)/);
  expect(await (await fetch(`${page}src/session.ts`)).text()).toContain(url);
  expect((await callerOf(url, key).get(`/org/${fernway.id}`)).body.data.last_number).toBe(14);
  expect(existsSync(join(env.J17_OUT, "react.ts"))).toBe(true);
  // Its output closes only when `j17 dev`, which shares it, has ended too.
  await command.stop();
  await expect(fetch(url)).rejects.toThrow();
});

async function startDev(data, port) {
  const args = ["dev", join(root, "spec.json"), "--json", "--port", port, "--data", data, "--out", scratch()];
  const dev = start(args, { env: { J17_API_KEY: KEY } });
  const [line] = await dev.printed(/^\{"url".*\}$/m);
  return { ...dev, url: JSON.parse(line).url };
}

/** The production build, as static files. */
async function servePage(url) {
  vi.stubEnv("NODE_ENV", "production");
  vi.stubEnv("VITE_J17_URL", url);
  const config = { root, logLevel: "warn", build: { outDir: scratch(), emptyOutDir: true } };
  await build(config);
  const site = await preview({ ...config, preview: { host: "127.0.0.1", port: 0 } });
  onTestFinished(() => site.close());
  return site.resolvedUrls.local[0];
}

async function signIn(site, name, options) {
  const page = await openPage(site, options);
  await page.getByRole("button", { name }).click();
  const texts = (selector) => () => page.locator(selector).allTextContents();
  return {
    page,
    counts: texts("nav a"),
    subjects: texts(".inbox li strong"),
    replies: texts(".reply > :is(strong, p)"),
    history: texts(".history li > span"),
    click: (role, name) => page.getByRole(role, { name }).click(),
    async fill(fields) {
      for (const [name, text] of Object.entries(fields)) await page.getByRole("textbox", { name }).fill(text);
    },
  };
}

const countsOf = (open, mine, onHold, closed) => [
  `Open ${open}`,
  `Mine ${mine}`,
  `On hold ${onHold}`,
  `Closed ${closed}`,
  "Team ",
];

test.skipIf(!hasChromium)(
  "two members work on a ticket through a restart, and an outsider sees none of it",
  async () => {
    const data = scratch();
    let server = await startDev(data, "0");
    await seed(server.url, KEY);
    const site = await servePage(server.url);
    const ada = await signIn(site, "Ada Okafor");
    const ben = await signIn(site, "Ben Lindqvist", { viewport: { width: 360, height: 740 } });
    const omar = await signIn(site, "Omar Haddad");
    await expect.poll(ada.counts).toEqual(countsOf(10, 3, 2, 2));

    await ada.click("button", "Older");
    await expect.poll(ada.subjects).toEqual(["Spare key for the battery lock", "Do you ship to the Azores?"]);
    await ada.click("button", "Newer");

    // Ada opens a ticket, which appears at the top of Ben's inbox.
    const subject = "Bell says <b>ding</b>";
    await ada.click("link", "New ticket");
    await ada.fill({ Customer: "Noor", Subject: subject, Description: "It used to say dong." });
    await ada.page.getByRole("checkbox").check();
    await ada.click("button", "Open ticket");
    await expect
      .poll(() => ada.page.locator(".ticket .badges > *").allTextContents())
      .toEqual(["#15", "Open", "Urgent", "Reply in 15m"]);
    await expect.poll(async () => (await ben.subjects())[0]).toBe(subject);
    await ada.page.getByLabel("Assignee").selectOption({ label: "Ben Lindqvist" });
    await expect.poll(ben.counts).toEqual(countsOf(11, 3, 2, 2));
    await ben.click("link", subject);
    await ben.fill({ Reply: "Which bell is it?" });
    await ben.click("button", "Send");
    await expect.poll(ada.replies).toEqual(["Ben Lindqvist", "Which bell is it?"]);
    expect(await ben.page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);

    await omar.page.goto(ada.page.url());
    await omar.page.getByText("There is no such ticket.").waitFor();

    // With the server gone, a reply shows at once. It is taken back when it fails, and its text returns to the form.
    await server.stop("SIGKILL");
    await ada.page.getByText("Reconnecting…").waitFor();
    await ada.fill({ Reply: "The brass one." });
    const shownAtOnce = await ada.page.locator(".reply-form").evaluate(async (form) => {
      form.requestSubmit();
      await Promise.resolve();
      return document.querySelector(".reply:last-child").textContent;
    });
    expect(shownAtOnce).toMatch(/Ada Okafor.*The brass one/);
    await ada.page.getByRole("alert").waitFor();
    expect(await ada.replies()).toHaveLength(2);

    server = await startDev(data, new URL(server.url).port);
    await ada.page.getByText("Reconnecting…").waitFor({ state: "detached" });
    await ada.click("button", "Send");
    const replies = ["Ben Lindqvist", "Which bell is it?", "Ada Okafor", "The brass one."];
    await expect.poll(ben.replies).toEqual(replies);
    await ben.click("button", "Close");
    await expect.poll(ada.counts).toEqual(countsOf(10, 3, 2, 3));
    await expect
      .poll(ada.history)
      .toEqual([
        "Ada Okafor opened the ticket",
        "It became #15",
        "Ada Okafor assigned it to Ben Lindqvist",
        "Ben Lindqvist replied",
        "Ada Okafor replied",
        "Ben Lindqvist closed it",
      ]);
    expect(await ada.replies()).toEqual(replies);

    await ada.click("link", /^Team/);
    await ada.fill({ Name: "Ben Again", "E-mail": "BEN@fernway.example" });
    await ada.click("button", "Add");
    await ada.page.getByText("Someone on the team has this e-mail address already.").waitFor();

    await omar.page.getByText("Reconnecting…").waitFor({ state: "detached" });
    expect(await omar.counts()).toEqual(countsOf(2, 1, 0, 0));
    expect(await omar.subjects()).toEqual(["Pages 97 to 128 are missing", "Signed first edition"]);
    expect(await omar.page.locator("body").textContent()).not.toContain("Bell");
    await server.stop();
  },
);

/**
 * Follows docs/tutorial.md with the packed package. Every code block is a step, and the words after its fence say which:
 *
 * | `sh`               | Commands that must succeed. With `fails` they must fail, and with `server` they keep running |
 * | `text output`      | Lines that the last commands printed. `…` stands for any text                                |
 * | `diff <file>`      | An edit of that file                                                                         |
 * | `<language> <file>`| A new file                                                                                   |
 *
 * What the page tells the reader to do in prose is in `BY_HAND`, and runs at the end of its section.
 */
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { launchChromium } from "../harness/chromium.js";
import { tokensOf } from "../harness/markdown.js";
import { CURL_LINES, pasteCurlLines } from "./newcomer.js";
import { eventually, freePort, run, start } from "./programs.js";
import { folder, project } from "./workspace.js";

const DEV_PORT = "1717";
const APP_PORT = "5173";
const PORTS = [DEV_PORT, "1718", APP_PORT, "4173"];

/** What each kind of server prints once it is ready. */
const READY = new RegExp(`${CURL_LINES.source}|Serving .* on http|Local: +http`);

async function add(page, title) {
  await page.getByLabel("Title").fill(title);
  await page.getByRole("button", { name: "Add" }).click();
}

const itemOf = (page, text) => page.getByRole("listitem").filter({ hasText: text });

const BY_HAND = {
  "Write an event": ({ dev }) => pasteCurlLines(CURL_LINES.exec(dev.output())),

  async "Build the app"({ open, appUrl }) {
    const first = await open(appUrl);
    const second = await open(appUrl);
    await add(first, "Water the plants");
    await itemOf(second, "Water the plants").getByRole("button", { name: "Done" }).click();
    for (const page of [first, second]) await itemOf(page, "Water the plants ✓").waitFor();

    const bob = await open(`${appUrl}/#user=bob`);
    await bob.getByRole("heading", { name: "To-dos of bob" }).waitFor();
    assert.equal(await bob.getByRole("listitem").count(), 0);
  },

  async "Go to production"(reader) {
    reader.production = await reader.open(reader.output.trim());
    await add(reader.production, "Pay the rent");
    await itemOf(reader.production, "Pay the rent").waitFor();
    assert.equal(await reader.production.getByRole("listitem").count(), 1);
  },

  async "Change an event"({ open, appUrl, production }) {
    await add(production, "Feed the cat");
    await itemOf(production, "Feed the cat").waitFor();

    const page = await open(appUrl);
    await add(page, "Call home!");
    const weightOf = (text) => itemOf(page, text).evaluate((item) => item.style.fontWeight);
    assert.deepEqual([await weightOf("Call home!"), await weightOf("Water the plants")], ["bold", "normal"]);
  },
};

function applyDiff(text, diff) {
  const side = (otherMark) =>
    diff
      .split("\n")
      .filter((line) => !line.startsWith(otherMark))
      .map((line) => `${line.slice(1)}\n`)
      .join("");
  const parts = text.split(side("+"));
  assert.equal(parts.length, 2, `This edit must fit its file in exactly one place:\n${diff}`);
  return parts.join(side("-"));
}

function assertPrinted(output, expected) {
  for (const line of expected.split("\n")) {
    const pieces = line.split("…").map((piece) => piece.trim().replace(/[^\w ]/g, "\\$&"));
    assert.match(output, new RegExp(pieces.join(".*")));
  }
}

/** Saves a file. If it is the spec, waits until `j17 dev` has picked it up, as a reader would. */
async function save({ cwd, dev }, file, text) {
  const seen = dev.output().length;
  writeFileSync(join(cwd, file), text);
  if (file === "spec.json") await eventually(() => assert.match(dev.output().slice(seen), /Reloaded spec\.json/));
}

async function follow(reader, { lang, text }) {
  const { cwd, variables } = reader;
  const [language, kind] = lang.split(" ");
  if (lang === "sh") reader.output = await run(`set -e\n${text}`, cwd, variables);
  else if (lang === "sh fails") reader.output = await run(`! (${text})`, cwd, variables);
  else if (lang === "sh server") {
    const server = await start(text, cwd, variables, READY);
    reader.servers.push(server);
    if (text.includes("j17 dev")) reader.dev = server;
  } else if (lang === "text output") assertPrinted(reader.output, text);
  else if (language === "diff") await save(reader, kind, applyDiff(readFileSync(join(cwd, kind), "utf8"), text));
  else if (kind?.includes(".")) await save(reader, kind, `${text}\n`);
  else assert.fail(`The tutorial has a block that is not a step: ${lang}\n${text}`);
}

export async function followTutorial(tarball, chain) {
  const ports = Object.fromEntries(await Promise.all(PORTS.map(async (port) => [port, String(await freePort())])));
  const markdown = readFileSync(join(project, "docs/tutorial.md"), "utf8")
    .replace(new RegExp(`\\b(${PORTS.join("|")})\\b`, "g"), (port) => ports[port])
    .replace("path/to", dirname(tarball));
  const sections = markdown.split(/^## (?:\d\. )?/m);
  const titleOf = (section) => section.split("\n")[0];
  for (const title of Object.keys(BY_HAND))
    assert.ok(sections.map(titleOf).includes(title), `The tutorial has no section "${title}"`);

  const browser = await launchChromium();
  const problems = [];
  const reader = {
    cwd: folder("tutorial/todos"),
    variables: { ...chain, J17_PORT: ports[DEV_PORT], NO_COLOR: "1" },
    appUrl: `http://localhost:${ports[APP_PORT]}`,
    servers: [],
    async open(url) {
      const page = await browser.newPage();
      page.setDefaultTimeout(60_000);
      // The app shows a failed write with `alert`.
      page.on("dialog", (dialog) => {
        problems.push(dialog.message());
        return dialog.dismiss();
      });
      await page.goto(url);
      return page;
    },
  };
  try {
    for (const section of sections) {
      for (const block of tokensOf(section, "code")) await follow(reader, block);
      await BY_HAND[titleOf(section)]?.(reader);
    }
  } finally {
    await browser.close();
    await Promise.all(reader.servers.map(({ stop }) => stop()));
    // An alert says more than the time-out that follows it.
    assert.deepEqual(problems, []);
  }
}

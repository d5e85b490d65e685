import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { j17 } from "../harness/cli.js";
import { codeBlocks, tokensOf } from "../harness/markdown.js";
import { projectRoot, scratch } from "../harness/scratch.js";

test.each([
  ["no last line end", "dist", "dist\n.j17/\nmodule.mjs\n"],
  ["CRLF, and one of the two", "dist\r\n.j17\r\n", "dist\r\n.j17\r\nmodule.mjs\r\n"],
  ["both", "module.mjs\n.j17/", "module.mjs\n.j17/"],
])("init adds only what is missing to a .gitignore with %s", async (_, before, after) => {
  const cwd = scratch({ ".gitignore": before });
  const { stdout } = await j17(["init"], { cwd });
  expect(readFileSync(join(cwd, ".gitignore"), "utf8")).toBe(after);
  expect(stdout.includes("Added")).toBe(before !== after);
});

test("init in another folder prints a way into it that a shell takes", async () => {
  const cwd = scratch();
  const { stdout } = await j17(["init", "Ada's $HOME"], { cwd });
  const [enter, ...rest] = stdout.match(/(?<=^ {2}).+/gm);
  expect(execFileSync("sh", ["-c", `${enter} && cat .gitignore`], { cwd, encoding: "utf8" })).toBe(
    ".j17/\nmodule.mjs\n",
  );
  expect(rest).toEqual(["npx j17 test", "npx j17 dev spec.json"]);
});

test("init writes the page for coding assistants, from the manual's own text", async () => {
  const cwd = scratch();
  await j17(["init"], { cwd });
  const guide = readFileSync(join(cwd, "AGENTS.md"), "utf8");
  expect((await j17(["guide"], { cwd })).stdout).toBe(guide);

  const tick = readFileSync(join(projectRoot, "docs/tick.md"), "utf8");
  for (const example of codeBlocks(tick, "json")) expect(guide).toContain(example);
  const names = tokensOf(tick, "table").flatMap(({ rows }) => rows.map(([{ text }]) => text));
  for (const name of names.filter((text) => text.startsWith("`") && !text.startsWith("`append`,")))
    expect(guide).toContain(`| ${name} |`);

  expect(tokensOf(guide, "link", "image", "html")).toEqual([]);
  const pages = guide.match(/(?<=\()[\w./-]+\.md(?=\))/g);
  expect(pages.filter((page) => !existsSync(join(projectRoot, "docs", page)))).toEqual([]);
  // It has to stay small enough to be in an assistant's context for every request.
  expect(guide.length).toBeLessThan(45_000);
});

test("init keeps a project's own pages for coding assistants", async () => {
  const cwd = scratch({ "AGENTS.md": "mine" });
  expect((await j17(["init"], { cwd })).stdout).toContain("Mention it in your AGENTS.md");
  expect(readFileSync(join(cwd, "AGENTS.md"), "utf8")).toBe("mine");
  expect(readFileSync(join(cwd, "AGENTS.j17.md"), "utf8")).toContain("# Writing j17 specs");

  const both = scratch({ "AGENTS.md": "mine", "AGENTS.j17.md": "mine too" });
  expect(await j17(["init"], { cwd: both })).toMatchObject({ status: 0, stdout: expect.stringContaining("j17 guide") });
  expect(readFileSync(join(both, "AGENTS.j17.md"), "utf8")).toBe("mine too");
});

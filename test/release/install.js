// The release check: follows the README as a newcomer would, on each supported Node and installer.
// Names as arguments run only those parts, as in `node test/release/install.js apps image`.

import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import pLimit from "p-limit";
import { buildApps, useExports } from "./apps.js";
import { buildImage } from "./image.js";
import { CURL_LINES, checkManual, followReadme, install, mendDriver, pasteCurlLines } from "./newcomer.js";
import { environment, run, serving } from "./programs.js";
import { installTools, shareSqlite, toolchain } from "./toolchains.js";
import { followTutorial } from "./tutorial.js";
import { upgradeSideBySide } from "./upgrade.js";
import { folder, project, readme, step } from "./workspace.js";

Object.assign(environment, { PROJECT: project, npm_config_audit: "false", npm_config_prefer_offline: "true" });

// `npm test` is a step of .ci/run.
assert.deepEqual(
  readme.commands.filter((line) => !/^(npx|npm install) /.test(line)),
  ["npm start", "npm test"],
  "The README has a command that is not run here",
);

/** Commits the working tree to a new repository, so that what is not committed yet is checked too. */
async function commitTree() {
  const git = 'git --work-tree="$PROJECT" -c user.name=j17 -c user.email=j17@example.com -c commit.gpgsign=false';
  await run(`git init -q && ${git} add -A -- :/ && ${git} commit -qnm Tree`, folder("repository"));
  return pathToFileURL(folder("repository")).href;
}

const [repository] = await Promise.all([commitTree(), shareSqlite(), step("the tools", installTools)]);
const node20 = toolchain(20, 10);
const node22 = toolchain(22, 10);
const node24 = toolchain(24, 12);

const clone = folder("clone");
const tarball = await step("npm start and npm pack in a fresh clone, on Node 24 with npm 12", async () => {
  await run('git clone -q "$REPOSITORY" .', clone, { REPOSITORY: repository });
  await serving("npm start", clone, node24, CURL_LINES, (match) => {
    assert.match(match.input, /Installing dependencies[\s\S]*Building/);
    return pasteCurlLines(match);
  });
  // It has just been built.
  const [name] = /j17-\S+\.tgz/.exec(await run("npm pack --ignore-scripts --pack-destination ..", clone, node24));
  return join(clone, "..", name);
});

async function readmeOn(name, installer, chain, prepare) {
  const cwd = await install(name, installer, tarball, chain);
  await prepare?.(cwd, chain);
  await followReadme(cwd, chain);
}

const DRIVER_SUITES = "test/runtime/store-contract test/runtime/sqlite test/runtime/projection-sql test/formats";
/** The other stores do not use the driver, and the test of memory races a time limit, which the other parts would make it lose. */
const LEFT_OUT = "[Rr]edis|[Pp]ostgre|sort that grows";

/** The longest come first. */
const parts = {
  image: ["the Dockerfile, under Podman", () => buildImage(clone)],
  apps: [
    "the generated code and the package's exports, in apps",
    async () => {
      const installed = await install("for-apps", "npm install", tarball, node24);
      await buildApps(installed, node24);
      await useExports(installed, node24);
    },
  ],
  tutorial: ["the tutorial, in a browser, on Node 24 with npm 12", () => followTutorial(tarball, node24)],
  upgrade: ["an upgrade from the first release, with both versions serving", () => upgradeSideBySide(clone)],
  git: [
    "an install from the git URL, with this machine's Node and npm",
    async () => {
      const cwd = folder("git", { "package.json": { private: true } });
      const line = 'npm install "git+$REPOSITORY" && npx j17 init && npx j17 test';
      assert.match(await run(line, cwd, { REPOSITORY: repository }), /\d passed/);
    },
  ],
  // `npm test` runs these on the driver of this machine's Node.
  driver: [
    "the store's contract, SQL and the stored formats, on Node 24",
    () => run(`npx vitest run ${DRIVER_SUITES} -t '^(?!.*(${LEFT_OUT}))'`, clone, node24),
  ],
  npm12: ["the README, on Node 24 with npm 12", () => readmeOn("npm-12", "npm install", node24, checkManual)],
  npm10: ["the README, on Node 22 with npm 10", () => readmeOn("npm-10", "npm install", node22)],
  pnpm: ["the README, on Node 24 with pnpm", () => readmeOn("pnpm", "pnpm add", node24)],
  node20: ["the README, on Node 20.12 with npm 10", () => readmeOn("node-20", "npm install", node20, mendDriver)],
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts);
for (const name of wanted)
  assert.ok(name in parts, `There is no part "${name}". There are: ${Object.keys(parts).join(", ")}`);
const limit = pLimit(3);
const outcomes = await Promise.allSettled(wanted.map((name) => limit(() => step(...parts[name]))));
const failures = outcomes.filter(({ status }) => status === "rejected");
for (const { reason } of failures) console.error(reason);
process.exit(failures.length > 0 ? 1 : 0);

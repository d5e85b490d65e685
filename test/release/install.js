// Follows the README as a newcomer would: in a fresh clone, and in empty folders that install the package.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { codeBlocks } from "../harness/markdown.js";
import { environment, run, serving } from "./programs.js";

const project = fileURLToPath(new URL("../..", import.meta.url));
const work = mkdtempSync(join(tmpdir(), "j17-release-"));
process.on("exit", () => rmSync(work, { recursive: true, force: true, maxRetries: 3 }));
Object.assign(environment, { PROJECT: project, npm_config_audit: "false", npm_config_prefer_offline: "true" });

const readme = readFileSync(join(project, "README.md"), "utf8");
const commands = codeBlocks(readme, "sh").flatMap((block) => block.replace(/ +#.*/g, "").split("\n"));
const CURL_LINES = /(curl .*)[\s\S]*(curl .*)\n/;

function folder(name, files = {}) {
  const path = join(work, name);
  mkdirSync(path, { recursive: true });
  for (const [file, content] of Object.entries(files))
    writeFileSync(join(path, file), typeof content === "string" ? content : JSON.stringify(content));
  return path;
}

/** Offers this project's SQLite binary as the prebuilt one, or each install might build it anew. */
async function shareSqlite() {
  const { version } = JSON.parse(readFileSync(join(project, "node_modules/better-sqlite3/package.json"), "utf8"));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  environment.npm_config_better_sqlite3_local_prebuilds = folder("prebuilds");
  await run(
    `tar -czf ${name} -C "$PROJECT/node_modules/better-sqlite3" build/Release/better_sqlite3.node`,
    folder("prebuilds"),
  );
}

/** The working tree, so that what is not committed yet is checked too. */
async function commitTree() {
  const git = 'git --work-tree="$PROJECT" -c user.name=j17 -c user.email=j17@example.com -c commit.gpgsign=false';
  await run(`git init -q && ${git} add -A -- :/ && ${git} commit -qnm Tree`, folder("repository"));
  return pathToFileURL(folder("repository")).href;
}

async function pasteCurlLines([, write, read]) {
  for (const line of [write, read]) assert.match(await run(line, work), /"ok":true/);
}

/** The README's app, with the names that it leaves to the reader, and the package's exports. */
const APP = `
  import assert from "node:assert/strict";
  const [url = "", apiKey = ""] = process.argv.slice(2);
  const [id, userId] = [crypto.randomUUID(), crypto.randomUUID()];
  ${codeBlocks(readme, "ts").join("\n")}
  assert.deepEqual([parcel?.data.status, parcel?.data.scans], ["delivered", 1]);
  // @ts-expect-error
  await assert.rejects(post.parcel.write.was_scanned(id, { status: "lost" }));`;

const EXPORTS = `
  import assert from "node:assert/strict";
  import { validate } from "j17/compiler";
  import { createRuntime } from "j17/runtime";
  import { startTestServer } from "j17/testing";
  assert.equal((await validate("{")).ok, false);
  await (await createRuntime({ data: "embedded" })).close();
  const server = await startTestServer("post.json");
  assert.match(await (await fetch(new URL("/_console", server.url))).text(), /<script/);
  await server.close();`;

async function runApps(cwd, url, key) {
  for (const [module, moduleResolution] of [
    ["esnext", "bundler"],
    ["nodenext", "nodenext"],
  ]) {
    const types = { types: ["node"], typeRoots: [join(project, "node_modules/@types")] };
    const noEmit = moduleResolution === "bundler";
    const compilerOptions = { target: "es2022", strict: true, module, moduleResolution, noEmit, ...types };
    writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["app.ts", "exports.ts"] }));
    await run('"$PROJECT/node_modules/.bin/tsc"', cwd);
    if (noEmit) await run("npx --no esbuild -- app.ts --bundle --platform=node --format=esm --outfile=bundle.js", cwd);
    await run(`node ${noEmit ? "bundle.js" : "app.js"} ${url} ${key}`, cwd);
  }
  await run("node exports.js", cwd);
}

async function dependOn(name, source) {
  const [spec] = codeBlocks(readme, "json");
  const cwd = folder(name, { "package.json": { private: true, type: "module" } });
  await run('npm install "$SOURCE"', cwd, { SOURCE: source });
  folder(name, { "post.json": spec, "app.ts": APP, "exports.ts": EXPORTS });

  const key = `j17_0_prod_${randomBytes(20).toString("hex")}`;
  const lines = commands.filter((line) => line.startsWith("npx "));
  for (const needed of ["init", "spec compile", "serve"])
    assert.ok(lines.join().includes(`j17 ${needed}`), `The README does not show j17 ${needed}`);
  for (const line of lines) {
    if (line.includes("j17 dev")) await serving(line, cwd, {}, CURL_LINES, pasteCurlLines);
    else if (line.includes("j17 serve"))
      await serving(line, cwd, { J17_API_KEY: key }, / on (http\S+)\n/, ([, url]) => runApps(cwd, url, key));
    else await run(line, cwd);
  }
  assert.match(await run("npx --no spec validate spec.json && npx --no j17 test", cwd), /\d passed/);
  console.log(`ok: the package, installed from the ${name}`);
}

async function cloneAndPack(repository) {
  // `npm test` is a step of .ci/run.
  assert.deepEqual(
    commands.filter((line) => !line.startsWith("npx ")),
    ["npm start", "npm test"],
    "The README has a command that is not run here",
  );
  await run('git clone -q "$REPOSITORY" .', folder("clone"), { REPOSITORY: repository });
  await serving("npm start", folder("clone"), {}, CURL_LINES, pasteCurlLines);
  console.log("ok: npm start, in a fresh clone");
  await run("npm pack --pack-destination ..", folder("clone"));
  return join(
    work,
    readdirSync(work).find((name) => name.endsWith(".tgz")),
  );
}

await shareSqlite();
const repository = await commitTree();
await Promise.all([
  cloneAndPack(repository).then((tarball) => dependOn("tarball", tarball)),
  dependOn("git-url", `git+${repository}`),
]);

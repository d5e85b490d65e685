/** Runs command lines as a user would type them, in a shell and outside this project's npm. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { delimiter } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const LIMIT_MS = 15 * 60_000;

/** What `npm run` adds would let this project's programs stand in for those that are installed. */
export const environment = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(J17_|npm_(package|config_local_prefix))/.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(delimiter),
};

const running = new Set();
process.prependListener("exit", () => {
  for (const signal of running) signal("SIGKILL");
});
for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => process.exit(1));

function launch(line, cwd, variables) {
  // In a group of its own, since npm and the shell do not pass signals on.
  const child = spawn(line, { cwd, env: { ...environment, ...variables }, shell: true, detached: true });
  function signal(name) {
    try {
      process.kill(-child.pid, name);
    } catch {
      // The group has already ended.
    }
  }
  running.add(signal);
  const timer = setTimeout(signal, LIMIT_MS, "SIGKILL");
  const program = { child, signal, output: "" };
  child.stdin.end();
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding("utf8").on("data", (text) => (program.output += text));
  program.ended = once(child, "close").then(([status]) => {
    clearTimeout(timer);
    running.delete(signal);
    return status;
  });
  return program;
}

export async function run(line, cwd, variables) {
  const program = launch(line, cwd, variables);
  assert.equal(await program.ended, 0, `${line}\n${program.output}`);
  return program.output;
}

/** Starts a server on a free port, and waits until its output matches `ready`. */
export async function start(line, cwd, variables, ready) {
  const program = launch(line, cwd, { J17_PORT: "0", ...variables });
  const match = await new Promise((resolve, reject) => {
    program.child.stdout.on("data", () => ready.test(program.output) && resolve(ready.exec(program.output)));
    program.ended.then(() => reject(new Error(`${line}\n${program.output}`)));
  });
  function stop() {
    program.signal("SIGTERM");
    return program.ended;
  }
  return { match, stop, output: () => program.output };
}

/** Starts a server, gives `use` the match of `ready`, and then stops the server. */
export async function serving(line, cwd, variables, ready, use) {
  const { match, stop } = await start(line, cwd, variables, ready);
  try {
    await use(match);
  } finally {
    await stop();
  }
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Repeats `check` until it stops throwing. After a minute, its error is thrown. */
export async function eventually(check) {
  const deadline = Date.now() + 60_000;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(100);
    }
  }
}

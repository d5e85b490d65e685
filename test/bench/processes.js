import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

export const KEY = "j17_0_prod_0123456789abcdef0123456789abcdef";
export const CLI = fileURLToPath(new URL("../../dist/cli/j17.js", import.meta.url));

const root = mkdtempSync(join(tmpdir(), "j17-bench-"));
const children = new Set();
process.on("SIGINT", () => process.exit(1));
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(root, { recursive: true, force: true, maxRetries: 3 });
});

export const scratch = () => mkdtempSync(join(root, "dir-"));

/** Starts a program, and waits for the first line of its output that `isReady` accepts. */
export async function start(program, args, { env, isReady = () => true } = {}) {
  const child = spawn(program, args, { env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "inherit"] });
  children.add(child);
  const closed = once(child, "close");
  const lines = createInterface(child.stdout);
  const ready = new Promise((resolve) => lines.on("line", (line) => isReady(line) && resolve(line)));
  const line = await Promise.race([ready, closed.then(() => Promise.reject(new Error(`${program} ended early`)))]);
  return { child, lines, line, stop: () => child.kill() && closed };
}

async function startServer(args, env) {
  const started = await start(process.execPath, args, { env });
  const { url } = JSON.parse(started.line);
  return { ...started, url, port: Number(new URL(url).port) };
}

export const startBare = () => startServer([fileURLToPath(new URL("bare-hono.js", import.meta.url))]);

/** Rate limits are counted, and too high to be reached. */
export function startJ17(compiled, store = ["--data", scratch()], env = {}) {
  const profile = process.env.J17_BENCH_PROFILE ? ["--cpu-prof"] : [];
  const args = ["serve", compiled, "--port", "0", "--json", "--rate-limit", "1000000000,1000000000", ...store];
  return startServer([...profile, CLI, ...args], { J17_API_KEY: KEY, ...env });
}

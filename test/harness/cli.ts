import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { afterAll, vi } from "vitest";
import { projectRoot } from "./scratch.js";
import { callerOf, KEY } from "./server.js";

const children = new Set();
afterAll(() => {
  for (const child of children) child.kill("SIGKILL");
});

/** Starts a program that ends with the test file at the latest, and collects what it prints. */
export function launch(program, args, { cwd, env = {}, input } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("J17_"));
  const child = spawn(program, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  children.add(child);
  child.stdin.on("error", () => {}).end(input);
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  const ended = once(child, "close").then(([status]) => ({ status, ...output }));
  return {
    child,
    output,
    ended,
    /** Waits until it has printed this. */
    printed: (pattern) =>
      vi.waitFor(
        () =>
          pattern.exec(output.stdout + output.stderr) ??
          Promise.reject(new Error(`no ${pattern} in:\n${output.stdout}${output.stderr}`)),
        {
          timeout: 30_000,
          interval: 10,
        },
      ),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return ended;
    },
  };
}

export const start = (args, { bin = "j17", ...options } = {}) =>
  launch(process.execPath, [join(projectRoot, `dist/cli/${bin}.js`), ...args], options);

export const j17 = (args, options) => start(args, options).ended;

/** `j17 serve` in a process of its own, once it listens. */
export async function serveProcess(args, env = {}) {
  const started = start(["serve", "--port", "0", "--env", "test", "--rate-limit", "off", "--json", ...args], {
    env: { J17_API_KEY: KEY, ...env },
  });
  const [line] = await started.printed(/^\{"url".*\}$/m);
  return { ...started, ...callerOf(JSON.parse(line).url), line: JSON.parse(line) };
}

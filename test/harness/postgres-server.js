/** Runs a real PostgreSQL on a loopback port. It does not depend on Vitest, so the benchmark uses it too. */
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";

const DEBIAN_VERSIONS = "/usr/lib/postgresql";

/** Debian keeps the server's programs off the PATH. */
export function program(name) {
  const newest = existsSync(DEBIAN_VERSIONS) && readdirSync(DEBIAN_VERSIONS).sort((a, b) => b - a)[0];
  return newest ? join(DEBIAN_VERSIONS, newest, "bin", name) : name;
}

/** Options for `spawn`. PostgreSQL and PgBouncer refuse to run as root. */
export function unprivileged() {
  const idOf = (flag) => Number(execFileSync("id", [flag, "postgres"]));
  return process.getuid?.() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : {};
}

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/**
 * A new server with the default settings, which sync every commit, and then the lines in `settings`. With `standbyOf`,
 * it is a copy of that server and follows it. `remove` stops it and deletes its folder.
 */
export async function createPostgres({ settings = [], initdb = [], standbyOf, parent = tmpdir() } = {}) {
  const folder = mkdtempSync(join(parent, "j17-postgres-"));
  const user = unprivileged();
  if (user.uid) chownSync(folder, user.uid, user.gid);
  // The tests read the server's messages, so they must be in English.
  const options = { ...user, cwd: folder, env: { ...process.env, LC_ALL: "C" } };
  const run = (name, args) => promisify(execFile)(program(name), ["-D", folder, "--no-sync", ...args], options);
  if (standbyOf) await run("pg_basebackup", ["-d", standbyOf.url, "--write-recovery-conf", "--checkpoint=fast"]);
  else await run("initdb", ["-U", "postgres", "-A", "trust", "-E", "UTF8", ...initdb]);
  appendFileSync(join(folder, "postgresql.conf"), `${settings.join("\n")}\n`);

  const port = await freePort();
  let ended;
  const server = {
    port,
    folder,
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    async start() {
      const args = ["-D", folder, "-p", String(port), "-h", "127.0.0.1", "-k", folder];
      server.child = spawn(program("postgres"), args, { ...options, stdio: ["ignore", "ignore", "pipe"] });
      ended = once(server.child, "close");
      let log = "";
      await new Promise((resolve, reject) => {
        createInterface(server.child.stderr).on("line", (line) => {
          log = `${log}${line}\n`.slice(-2000);
          if (line.includes("ready to accept")) resolve();
        });
        ended.then(() => reject(new Error(`PostgreSQL did not start:\n${log}`)), reject);
      });
    },
    /** SIGINT is a clean shutdown. After SIGQUIT, the next start recovers as from a crash. */
    async stop(signal = "SIGINT") {
      server.child.kill(signal);
      await ended;
    },
    async remove() {
      await server.stop("SIGQUIT");
      process.off("exit", removeAtExit);
      rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
    },
  };
  function removeAtExit() {
    server.child.kill("SIGQUIT");
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }
  process.on("exit", removeAtExit);
  await server.start();
  return server;
}

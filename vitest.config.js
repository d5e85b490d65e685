import { readFileSync, statfsSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { defineConfig } from "vitest/config";
import { builtProduct } from "./test/harness/built-product.js";
import { SlowestFirst } from "./test/harness/slowest-first.js";

/** The stores sync every commit, which costs nothing in memory. In a container, /dev/shm is often small or noexec. */
function temporaryFolder() {
  if (process.env.TMPDIR || process.platform !== "linux") return tmpdir();
  const mount = /^\S+ \/dev\/shm tmpfs rw.*/m.exec(readFileSync("/proc/mounts", "utf8"))?.[0];
  if (!mount || mount.includes("noexec")) return tmpdir();
  const { bavail, bsize } = statfsSync("/dev/shm");
  return bavail * bsize > 8 * 2 ** 30 ? "/dev/shm" : tmpdir();
}

export default defineConfig(({ mode }) => ({
  plugins: [builtProduct()],
  test: {
    include: [mode === "fixtures" ? "test/formats/make.ts" : "test/**/*.test.ts"],
    reporters: ["dot"],
    // These limits only end a test that hangs. They leave room for a busy machine.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 30_000 } },
    sequence: { sequencer: SlowestFirst },
    env: {
      TMPDIR: temporaryFolder(),
      // esbuild and Podman are written in Go. The cores are busy already, so more threads would only compete for them.
      GOMAXPROCS: "1",
      GOGC: "400",
    },
    // Tests spend much of their time waiting for leases, timers and other processes. The full run starts many more
    // processes, so it uses fewer workers: a starved server takes its store's slow answer for an outage.
    maxWorkers: Math.min(availableParallelism() + (process.env.J17_TEST_ALL === "1" ? 1 : 3), 8),
    // A worker runs many files, so it loads and warms up the product once. `setup.js` keeps the files apart.
    isolate: false,
    globalSetup: ["test/harness/shared-postgres.js"],
    setupFiles: ["test/harness/setup.js"],
    // A larger young generation saves the compiler most of its garbage collection.
    execArgv: ["--max-semi-space-size=64"],
  },
}));

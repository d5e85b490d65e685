/** The generated client beside Emmett, an event-sourcing library, which is called in this process and stores in PostgreSQL. */

import { strictEqual } from "node:assert";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createPostgres } from "../harness/postgres-server.js";
import { CLIENT_WARM_UPS, callers, clientOf, clientWrites } from "./client.js";
import { evolveByHand } from "./hand-written.js";
import { ratesOf, seedOrders } from "./http.js";
import { figure, interleave, median, milliseconds, ratio, report } from "./measure.js";
import { startJ17 } from "./processes.js";
import { startRedis } from "./redis.js";
import { longStream } from "./scale.js";
import { actor, steadyEvent } from "./workload.js";

const FOLDER = fileURLToPath(new URL("../../node_modules/.cache/emmett-postgresql/", import.meta.url));
const PACKAGES = { "@event-driven-io/emmett": "~0.42.0", "@event-driven-io/emmett-postgresql": "~0.42.0" };

function install() {
  const manifest = join(FOLDER, "package.json");
  if (!existsSync(join(FOLDER, "package-lock.json"))) {
    console.error("Installing Emmett.");
    mkdirSync(FOLDER, { recursive: true });
    writeFileSync(manifest, JSON.stringify({ private: true, dependencies: PACKAGES }));
    execFileSync("npm", ["install", "--ignore-scripts", "--prefix", FOLDER], { stdio: ["ignore", 2, 2] });
  }
  return createRequire(manifest)("@event-driven-io/emmett-postgresql");
}

export const stored = () => ({ ...steadyEvent, metadata: { actor, timestamp: Math.floor(Date.now() / 1000) } });

function evolve(state, event) {
  evolveByHand(state, event);
  return state;
}

/** Emmett's store, with one long stream in it. */
export async function openEmmett(url) {
  const store = install().getPostgreSQLEventStore(url);
  for (let written = 0; written < 10_000; written += 100)
    await store.appendToStream("order-long", Array.from({ length: 100 }, stored));
  return store;
}

export async function besideEmmett(name, shop, server, store, targets = { writes: 5, replay: 3 }) {
  const ids = await seedOrders(server);
  const client = clientOf(shop, server);
  // Emmett only appends here: it is spared validating, loading the state and running the handler.
  const writes = await interleave(
    {
      theirs: () => callers(64, (turn) => store.appendToStream(`order-${ids[turn % ids.length]}`, [stored()])),
      ours: () => clientWrites(client, ids, 64),
    },
    7,
    CLIENT_WARM_UPS,
  );
  const ours = ratesOf(writes.ours);
  const theirs = ratesOf(writes.theirs);
  const rates = `${figure(median(ours))} and ${figure(median(theirs))} writes/s`;
  report(`${name}: client, 64 callers ÷ Emmett`, ratio(ours, theirs), { least: targets.writes }, rates);

  async function replayTheirs() {
    const { state } = await store.aggregateStream("order-long", { evolve, initialState: () => ({}) });
    strictEqual(state.edits, 10_000);
  }
  const times = await interleave(
    { theirs: () => milliseconds(replayTheirs), ours: await longStream(server, 10_000) },
    15,
  );
  const detail = `${figure(median(times.ours))} and ${figure(median(times.theirs))} ms`;
  report(
    `${name}: speed of a replay of 10,000 events ÷ Emmett`,
    ratio(times.theirs, times.ours),
    { least: targets.replay },
    detail,
  );
}

export async function emmett({ shop }) {
  const postgres = await createPostgres();
  const store = await openEmmett(postgres.url);
  const redis = await startRedis();
  for (const [name, flags] of [["SQLite"], ["Redis", redis.flags]]) {
    const server = await startJ17(shop, flags);
    await besideEmmett(name, shop, server, store);
    await server.stop();
  }
  await redis.stop();
  await store.close();
  await postgres.remove();
}

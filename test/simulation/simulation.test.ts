/**
 * Random writes through the generated client, among deploys, erasures, clock jumps, dropped connections, kills and
 * failovers. `J17_TEST_SEEDS=100-400` tries other seeds. Every fifth runs on SQLite too.
 */

import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { inspect } from "node:util";
import { afterAll, test, vi } from "vitest";
import { compiled, inProcessCompiler, sdkOf } from "../harness/compiled.js";
import { hasPostgres } from "../harness/postgres.js";
import { hasRedis } from "../harness/redis.js";
import { seedsOr } from "../harness/seeds.js";
import { Cluster } from "./cluster.js";
import { faultsIn } from "./model.js";
import { planOf } from "./plan.js";
import { Run } from "./run.js";
import { LAST_EDITION, specAt } from "./spec.js";

// A simulation mostly waits, for leases and for changes to reach every node.
vi.setConfig({ maxConcurrency: 5, testTimeout: 600_000 });

/** The webhooks of each simulation, by its name. The receiver refuses the first try of some. */
const webhooks = new Map();
const receiver = createServer((request, response) => {
  function receive(webhook) {
    const [name, number] = webhook.event.data.op.split("_");
    const received = webhooks.get(name) ?? [];
    const wasAccepted = number % 7 > 0 || received.some(({ delivery_id }) => delivery_id === webhook.delivery_id);
    received.push({ ...webhook, wasAccepted });
    response.writeHead(wasAccepted ? 200 : 500).end();
  }
  // A node may be killed in the middle of a request.
  json(request).then(receive, () => response.destroy());
}).listen(0, "127.0.0.1");
await once(receiver, "listening");
receiver.keepAliveTimeout = 0;
afterAll(() => receiver.close().closeAllConnections());

const editionAt = (edition) => specAt(edition, `http://127.0.0.1:${receiver.address().port}/`);

/** Each edition is compiled once, and beforehand, since a compile in this process would stall every node. */
const editions = new Map();
for (let edition = 0; edition <= LAST_EDITION; edition++) {
  const spec = editionAt(edition);
  editions.set(JSON.stringify(spec), { ok: true, diagnostics: [], files: await compiled(spec) });
}
const compiler = {
  ...inProcessCompiler,
  compile: async (source) => editions.get(JSON.stringify(JSON.parse(source).spec)),
};
const [{ files }] = editions.values();
const app = { specAt: editionAt, sdk: sdkOf(files) };

function report(seed, faults, plan, { history }, cluster, outcome) {
  const { writes, deploys, erasures, failovers } = history;
  const brief = ({ events, began, ended, answer, error }) => [events[0].data.op, began, ended, answer ?? error];
  const lines = (title, items) => [`\n${title}:`, ...items.map((item) => JSON.stringify(item))];
  const logOf = ({ logged }, node) => logged.map(({ level, message, error }) => [node, level, message, error]);
  return [
    `Seed ${seed} failed. J17_TEST_SEEDS=${seed} takes the same steps again, though their timing will differ.`,
    ...faults,
    ...lines("Steps", plan),
    ...lines("Writes", writes.map(brief)),
    ...lines("Deploys, erasures and failovers", [...deploys, ...erasures, ...failovers]),
    ...lines(
      "Feed",
      outcome?.feed.map(({ cursor, stream_id, key, type, data }) => [cursor, stream_id, key, type, data]) ?? [],
    ),
    ...lines("Logs", cluster.everyNode.flatMap(logOf)),
  ].join("\n");
}

async function simulate(seed, store) {
  const name = `${store[0].toLowerCase()}${seed}`;
  const plan = planOf(seed, name, store !== "SQLite");
  const cluster = new Cluster();
  const run = new Run(cluster, app);
  webhooks.set(name, run.history.webhooks);
  let outcome;
  let faults;
  try {
    await cluster.start(store, files, compiler);
    outcome = await run.play(plan);
    faults = faultsIn(run.history, outcome);
  } catch (error) {
    faults = [inspect(error)];
  }
  await cluster.stop();
  webhooks.delete(name);
  if (faults.length > 0) throw new Error(report(seed, faults, plan, run, cluster, outcome));
}

const cases = seedsOr([3, 4, 5]).flatMap((seed) => [
  ...(hasRedis ? [[seed, "Redis"]] : []),
  ...(hasPostgres && seed % 2 === 0 ? [[seed, "PostgreSQL"]] : []),
  ...(seed % 5 === 0 ? [[seed, "SQLite"]] : []),
]);

test.concurrent.each(cases)("seed %i on %s agrees with the model", simulate);

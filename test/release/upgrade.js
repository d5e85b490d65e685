/**
 * Upgrades a server on Redis from the first release, one node at a time, as docs/production.md describes. It checks
 * what that page promises while nodes of both versions serve.
 */
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { buildSync } from "esbuild";
import { LISTENING } from "./newcomer.js";
import { eventually, freePort, run, start } from "./programs.js";
import { folder, project } from "./workspace.js";

const FIRST_RELEASE = "be301573c85a3c81ab134c4ff3cf0cbcb5c31d1d";

/** The `test` environment is served because only its clock can be moved. */
const SETTINGS = {
  J17_ENV: "test",
  J17_API_KEY: `j17_0_test_${"1f".repeat(20)}`,
  J17_ADMIN_EMAIL: "admin@example.com",
  J17_ADMIN_PASSWORD: "a password for the upgrade",
  J17_NODE_SECRET: "a secret for the upgrade",
};
const ACTOR = { type: "user", id: randomUUID() };

const counting = (target, more) => ({ schema: { type: "object" }, handler: [{ increment: { target } }], ...more });
const on = (aggregate_type, id, event_type) => ({ aggregate_type, id, event_type });

/** Each kind of reaction, and a projection, with only the keys that the first release knows. */
const specWith = (webhook) => ({
  agent_types: ["user"],
  aggregate_types: {
    account: {
      events: {
        paid: counting("payments", { implications: [{ emit: on("bank", "global", "was_paid") }] }),
        borrowed: counting("loans", {
          implications: [{ schedule: { delay: "1h", emit: on("account", "$.id", "was_reminded") } }],
        }),
        was_reminded: counting("reminders"),
        applied: counting("applications"),
        was_checked: counting("checks"),
        was_approved: counting("approvals"),
        was_upgraded: counting("upgrades"),
      },
    },
    bank: { events: { was_paid: counting("payments") } },
  },
  projections: {
    statement: { for_each: "account", sources: { account: "$key" }, select: { payments: "$.account.payments" } },
  },
  modules: {
    listeners: {
      books: { on: [{ aggregate_type: "account", event_types: ["paid"] }], url: webhook, secret: "s".repeat(32) },
    },
    sagas: {
      application: {
        trigger: { aggregate_type: "account", event_type: "applied" },
        steps: [
          {
            name: "check",
            emit: on("account", "$.id", "was_checked"),
            await: { aggregate_type: "account", event_types: ["was_approved"] },
            timeout_ms: 86_400_000,
          },
        ],
        on_complete: on("account", "$.id", "was_upgraded"),
      },
    },
  },
});

async function buildFirstRelease() {
  const { status } = spawnSync("git", ["cat-file", "-e", `${FIRST_RELEASE}^{commit}`], { cwd: project });
  assert.ok(
    status === 0,
    `The upgrade check builds the first release from commit ${FIRST_RELEASE}, which this copy's git history lacks. ` +
      'In a shallow clone, run "git fetch --unshallow". Otherwise run the check in a full clone.',
  );
  const cwd = folder("first-release");
  await run(`git -C "$PROJECT" archive ${FIRST_RELEASE} | tar -x && npm ci --ignore-scripts && npm run build`, cwd);
  return cwd;
}

/** Collects the key and stream id of each event that is delivered to it. */
async function startWebhook() {
  const received = new Set();
  const server = createServer(async (request, response) => {
    const { event } = await json(request);
    received.add(`${event.key} ${event.stream_id}`);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, received };
}

/** `current` is a folder in which this version has been built. */
export async function upgradeSideBySide(current) {
  const builds = { old: await buildFirstRelease(), new: current };
  const webhook = await startWebhook();
  const spec = specWith(webhook.url);
  const cwd = folder("upgrade", { "spec.json": spec });
  const j17 = (version) => `node "${join(builds[version], "dist/cli/j17.js")}"`;
  await Promise.all(
    ["old", "new"].map((version) => run(`${j17(version)} spec compile spec.json --out ${version}`, cwd)),
  );
  // Apps are upgraded last, so every call comes from the old client.
  const outfile = join(cwd, "old-client.mjs");
  buildSync({ entryPoints: [join(cwd, "old/client.ts")], bundle: true, format: "esm", outfile });
  const { createClient } = await import(pathToFileURL(outfile));

  const port = await freePort();
  const durable = "--appendonly yes --appendfsync always";
  const redis = await start(`redis-server --bind 127.0.0.1 --port ${port} ${durable}`, cwd, {}, /Ready to accept/);

  async function startNode(version) {
    const line = `${j17(version)} serve ${version} --redis redis://127.0.0.1:${port} --allow-private-webhooks`;
    const { match, stop } = await start(`${line} --rate-limit off`, cwd, SETTINGS, LISTENING);
    const [, url] = match;
    return { url, stop, ...createClient({ url, apiKey: SETTINGS.J17_API_KEY, actor: ACTOR, retries: 0 }) };
  }

  const stateOf = async (node, id) => (await node.account.get(id)).data;
  let allPayments = 0;

  async function advanceClock(node) {
    const response = await fetch(`${node.url}/_internal/instances/default/test/clock`, {
      method: "POST",
      headers: { "x-node-secret": SETTINGS.J17_NODE_SECRET, "content-type": "application/json" },
      body: JSON.stringify({ advance: "2h" }),
    });
    assert.equal(response.status, 200, await response.text());
  }

  /** Races writes to one account through all the nodes, and checks what follows from them through each. */
  async function checkWrites(...nodes) {
    const id = randomUUID();
    const writes = nodes.flatMap((node) => Array.from({ length: 20 }, () => node.account.write.paid(id, {})));
    const written = await Promise.all(writes);
    const payments = written.length;
    allPayments += payments;
    await Promise.all(nodes.map((node) => node.account.write.borrowed(id, {})));
    await advanceClock(nodes[0]);

    for (const node of nodes) {
      assert.equal((await stateOf(node, id)).payments, payments);
      assert.equal((await node.bank.get("global")).data.payments, allPayments);
      await eventually(async () => assert.deepEqual((await node.$projections.statement.get(id)).data, { payments }));
      await eventually(async () => assert.equal((await stateOf(node, id)).reminders, nodes.length));
    }
    const isMissing = ({ stream_id }) => !webhook.received.has(`account:${id} ${stream_id}`);
    await eventually(() => assert.deepEqual(written.filter(isMissing), []));
  }

  async function checkRepeats(first, second) {
    const id = randomUUID();
    const options = { idempotencyKey: id, previousLength: 0 };
    const written = await first.account.write.was_checked(id, {}, options);
    assert.deepEqual(await second.account.write.was_checked(id, {}, options), written);
    await assert.rejects(second.account.write.was_checked(id, {}, { previousLength: 0 }), { code: "conflict" });
    assert.equal(await second.account.length(id), 1);
  }

  /** Starts a saga, and returns a function that answers it and waits for its end. */
  async function beginSaga(node) {
    const id = randomUUID();
    await node.account.write.applied(id, {});
    await eventually(async () => assert.equal((await stateOf(node, id)).checks, 1));
    return async (other) => {
      await other.account.write.was_approved(id, {});
      await eventually(async () => assert.equal((await stateOf(other, id)).upgrades, 1));
    };
  }

  // The old node starts first, so it holds the leases and does the background work.
  const old = await startNode("old");
  await checkWrites(old);
  const finishEarlySaga = await beginSaga(old);

  const upgraded = await startNode("new");
  await checkWrites(old, upgraded);
  await checkRepeats(old, upgraded);
  await checkRepeats(upgraded, old);
  await finishEarlySaga(upgraded);
  const finishLateSaga = await beginSaga(upgraded);
  const borrower = randomUUID();
  await old.account.write.borrowed(borrower, {});

  // The new node takes over a waiting saga and a pending schedule.
  await old.stop();
  await finishLateSaga(upgraded);
  await checkWrites(upgraded);
  assert.equal((await stateOf(upgraded, borrower)).reminders, 1);

  // Now the new node does the background work beside an old one, which then takes that work back.
  const straggler = await startNode("old");
  await checkWrites(upgraded, straggler);
  await upgraded.stop();
  await checkWrites(straggler);

  // An old node must refuse what it does not understand, and not serve it without the new rules.
  const restarted = await startNode("new");
  const asAdmin = { ...SETTINGS, J17_URL: restarted.url };
  const publicKey = /j17_0_\w+/.exec(await run(`${j17("new")} keys create web --scope public`, cwd, asAdmin))[0];
  const browser = createClient({ url: straggler.url, apiKey: publicKey });
  await assert.rejects(browser.bank.get("global"), { code: "unauthorized" });

  spec.aggregate_types.account.events.was_upgraded.internal = true;
  folder("upgrade", { "next.json": spec });
  await run(`${j17("new")} spec deploy next.json --env test`, cwd, asAdmin);
  await assert.rejects(restarted.account.write.was_upgraded(borrower, {}), { code: "internal_event" });
  await assert.rejects(straggler.account.write.was_upgraded(borrower, {}), ({ status }) => status >= 500);
  assert.equal((await stateOf(restarted, borrower)).upgrades, undefined);

  await Promise.all([straggler.stop(), restarted.stop()]);
  await redis.stop();
}

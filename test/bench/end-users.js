/** Reads and writes with a public key, a token and a rule, beside the same requests with a write key. */
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import { callers, clientOf, clientWrites } from "./client.js";
import { batchWrite, describeLoad, newIds, ratesOf, sendOnce } from "./http.js";
import { httpRequest, load } from "./load.js";
import { interleave, ratio, report } from "./measure.js";
import { CLI, KEY, scratch, startJ17 } from "./processes.js";
import { startRedis } from "./redis.js";
import { actor, orderLife, shopSpec, steadyEvent } from "./workload.js";

const ISSUER = { issuer: "bench", audience: "shop", secret: "a secret of thirty-two bytes or more" };
const ADMIN = { J17_ADMIN_EMAIL: "root@example.com", J17_ADMIN_PASSWORD: "only for this benchmark" };
const [placed] = orderLife;

/** The limits are counted, and are too high to refuse anything. */
const LIMITS = ["--rate-limit", "60000000,60000000,60000000"];

function compileWithRules() {
  const spec = structuredClone(shopSpec);
  const isCustomer = { equals: ["@.email", "$auth.email"] };
  spec.auth = { issuers: [ISSUER], claims: { type: "object", properties: { email: { type: "string" } } } };
  spec.aggregate_types.order.access = { read: isCustomer };
  spec.aggregate_types.order.events[steadyEvent.type].access = { write: isCustomer };
  const file = join(scratch(), "spec.json");
  const out = scratch();
  writeFileSync(file, JSON.stringify(spec));
  execFileSync(process.execPath, [CLI, "spec", "compile", file, "--out", out]);
  return out;
}

const newToken = () =>
  new SignJWT({ iss: ISSUER.issuer, aud: ISSUER.audience, sub: randomUUID(), email: placed.data.email })
    .setProtectedHeader({ alg: "HS256" })
    .setExpirationTime("1h")
    .sign(Buffer.from(ISSUER.secret));

async function compare(store, shop, flags) {
  const server = await startJ17(shop, [...flags, ...LIMITS], ADMIN);
  const env = { ...process.env, ...ADMIN, J17_URL: server.url };
  const made = execFileSync(process.execPath, [CLI, "keys", "create", "web", "--scope", "public"], {
    env,
    stdio: "pipe",
  });
  const publicKey = String(made).trim();
  const ids = newIds(1000);
  await sendOnce(
    server.port,
    ids.map((id) => batchWrite(id, [placed])),
  );
  const tokens = await Promise.all(ids.map(newToken));

  /** Each order has a user of its own. */
  function requests(path, body) {
    const asUser = ids.map((id, n) =>
      httpRequest(path(id), publicKey, body && JSON.stringify(body), [`X-J17-Token: ${tokens[n]}`]),
    );
    const withKey = ids.map((id) =>
      httpRequest(path(id), KEY, body && JSON.stringify({ ...body, metadata: { actor } })),
    );
    return { token: () => load(server.port, asUser), key: () => load(server.port, withKey) };
  }
  const clients = {
    token: clientOf(shop, server, { apiKey: publicKey, token: () => tokens[0] }),
    key: clientOf(shop, server),
  };
  const throughClient = (run) => ({ token: () => run(clients.token), key: () => run(clients.key) });
  const rows = {
    "HTTP reads by 1,000 users": requests((id) => `/order/${id}`),
    "HTTP writes by 1,000 users": requests((id) => `/order/${id}/${steadyEvent.type}`, { data: steadyEvent.data }),
    "client reads, 64 callers": throughClient((client) =>
      callers(64, (turn) => client.order.get(ids[turn % ids.length])),
    ),
    "client writes, 64 callers": throughClient((client) => clientWrites(client, ids, 64)),
  };
  for (const [what, contenders] of Object.entries(rows)) {
    const { token, key } = await interleave(contenders, 5);
    const detail = `${describeLoad(token)}; with a key ${describeLoad(key)}`;
    report(
      `${store}: ${what}, with a token and a rule ÷ with a key`,
      ratio(ratesOf(token), ratesOf(key)),
      { least: 0.85 },
      detail,
    );
  }
  await server.stop();
}

export async function endUsers() {
  const shop = compileWithRules();
  await compare("SQLite", shop, ["--data", scratch()]);
  const redis = await startRedis();
  await compare("Redis", shop, redis.flags);
  await redis.stop();
}

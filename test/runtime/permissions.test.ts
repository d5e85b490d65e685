import { randomUUID } from "node:crypto";
import { sign } from "hono/jwt";
import { describe, expect, test } from "vitest";
import { FEATURES } from "../../runtime/features.js";
import { compiled, specOf } from "../harness/compiled.js";
import { ISSUER, secondsFromNow, tokenFor, unsigned } from "../harness/end-users.js";
import { ADMIN, KEY, NODE_SECRET, startServer } from "../harness/server.js";

/** Who gets past each kind of door. Everyone else must get 401 or 403. */
const doors = {
  open: "everyone",
  read: ["read key", "write key"],
  write: ["write key"],
  /** Routes that apply access rules. These callers get as far as the rules, which here let in one user's writes. */
  readByRule: ["read key", "write key", "public key", "user's token", "other user's token"],
  writeByRule: ["write key", "user's token"],
  signedIn: ["platform admin", "instance admin", "other instance's admin"],
  instance: ["platform admin", "instance admin"],
  platform: ["platform admin"],
  node: ["node secret"],
  metrics: ["platform admin", "node secret", "metrics token"],
};

/** The routes that have been released, each with the access that it must keep. */
const released = {
  "OPTIONS /*": "open",
  "GET /_health": "open",
  "POST /api/login": "open",
  "GET /_console": "open",
  "GET /_console/": "open",
  "GET /_console/:file": "open",
  "GET /_metrics": "metrics",

  "POST /:type/:id/:event": "write",
  "POST /:type/:id": "write",
  "GET /:type/:id/length": "read",
  "GET /:type/:id/events": "read",
  "GET /:type/:id": "read",
  "GET /:type": "read",
  "GET /:type/nearby": "read",
  "GET /:type/containing": "read",
  "GET /_projections/:name/:id": "read",
  "GET /_projections/:name/export.csv": "read",
  "POST /_projections/query": "read",
  "GET /:type/:id/audit/verify-chain": "read",
  "GET /:type/:id/audit/merkle-root": "read",
  "GET /:type/:id/audit/merkle-proof/:index": "read",
  "POST /:type/:id/audit/merkle-verify": "read",
  "GET /_feed": "read",
  "GET /_feed/followers": "read",

  "GET /api/users": "platform",
  "POST /api/users": "platform",
  "DELETE /api/users/:id": "platform",
  "POST /api/users/:id/password": "platform",
  "GET /api/instances": "signedIn",
  "POST /api/instances": "platform",
  "GET /api/instances/:instance": "instance",
  "GET /api/instances/:instance/spec": "instance",
  "POST /api/instances/:instance/spec": "instance",
  "GET /api/instances/:instance/projections": "instance",
  "POST /api/instances/:instance/projections": "instance",
  "DELETE /api/instances/:instance/projections/:name": "instance",
  "GET /api/instances/:instance/backup_settings": "instance",
  "PUT /api/instances/:instance/backup_settings": "instance",
  "GET /api/instances/:instance/keys": "instance",
  "POST /api/instances/:instance/keys": "instance",
  "POST /api/instances/:instance/keys/import": "instance",
  "POST /api/keys/:id/rotate": "instance",
  "POST /api/keys/:id/schedule_revocation": "instance",
  "DELETE /api/keys/:id": "instance",

  "GET /activity": "operation",
  "GET /errors/:id": "operation",
  "POST /tombstone/:type/:id": "operation",
  "GET /tombstones": "operation",
  "GET /tombstones/:id": "operation",
  "DELETE /tombstones/:id": "operation",
  "POST /tombstones/:id/execute": "operation",
  "GET /erasures": "operation",
  "POST /debug": "operation",
  "POST /blobs": "operation",
  "GET /blobs": "operation",
  "GET /blobs/:name": "operation",
  "GET /blobs/:name/content": "operation",
  "DELETE /blobs/:name": "operation",
  "GET /checkpoints": "operation",
  "POST /checkpoints": "operation",
  "POST /checkpoints/:id/restore": "operation",
  "DELETE /checkpoints/:id": "operation",
  "GET /audit/verify-chain/:type/:id": "operation",
  "GET /audit/merkle-root/:type/:id": "operation",
  "GET /audit/merkle-proof/:type/:id/:index": "operation",
  "POST /audit/merkle-verify": "operation",
  "GET /root-anchors": "operation",
  "POST /root-anchors": "operation",
  "GET /root-anchors/:id": "operation",
  "GET /root-anchors/:id/verify": "operation",
  "DELETE /root-anchors/:id": "operation",
  "GET /root-anchor-settings": "operation",
  "PUT /root-anchor-settings": "operation",
  "GET /backups": "operation",
  "POST /backups": "operation",
  "POST /backups/upload": "operation",
  "GET /backups/:id/download": "operation",
  "POST /backups/:id/restore": "operation",
  "DELETE /backups/:id": "operation",
  "GET /export": "operation",
  "POST /import": "operation",
  "POST /import_jsonl": "operation",
  "POST /cold_start": "operation",
  "POST /inject": "operation",
  "POST /reset": "operation",
  "POST /settle": "operation",
  "GET /clock": "operation",
  "POST /clock": "operation",
  "GET /audit_log": "operation",
  "GET /scheduled": "operation",
  "GET /scheduled/dead": "operation",
  "GET /scheduled/dead_letters": "operation",
  "GET /scheduled/:id": "operation",
  "POST /scheduled/import": "operation",
  "DELETE /scheduled/:id": "operation",
  "POST /scheduled/:id/cancel": "operation",
  "POST /scheduled/:id/retry": "operation",
  "GET /graph": "operation",
  "GET /fields": "operation",
  "GET /projections/:name/rows": "operation",
  "GET /sagas": "operation",
  "GET /sagas/:id": "operation",
  "POST /sagas/:id/retry": "operation",
  "GET /deliveries": "operation",
  "GET /deliveries/:id": "operation",
  "POST /deliveries/:id/retry": "operation",
};

const mounts = {
  "/api/instances/:instance/ops/:environment": "instance",
  "/_admin": "instance",
  "/_internal/instances/:instance/:environment": "node",
};
const doorOfAccess = {
  anyone: "open",
  monitor: "metrics",
  any_admin: "signedIn",
  platform_admin: "platform",
  platform_admin_or_self: "platform",
  instance_admin: "instance",
  operator: "operation",
  read: "read",
  write: "write",
};
const declared = Object.fromEntries(
  FEATURES.flatMap(({ routes }) => routes).map(({ key, method, path, access }) => [
    key ?? `${method} ${path}`,
    doorOfAccess[access],
  ]),
);
declared["OPTIONS /*"] = "open";

/** Every route that takes a public key. Any other, also one that is added later, must refuse it. */
const byRule = [
  "POST /:type/:id/:event",
  "POST /:type/:id",
  "GET /:type/:id",
  "GET /:type/:id/length",
  "GET /:type/:id/events",
  "GET /_projections/:name/:id",
  "GET /_queries/:type/:query",
  "GET /_queries/:type/:query/count",
  "GET /_projections/:name/queries/:query",
  "GET /_projections/:name/queries/:query/count",
  "POST /_calls",
  "POST /_live",
  "POST /_dev/token",
];

/** An operation stands for its three mounts, and a key's route for the admins' too. */
const routes = Object.entries(declared).flatMap(([route, door]) => {
  const [method, path] = route.split(" ");
  if (door === "read" || door === "write")
    return [
      { method, path, door: byRule.includes(route) ? `${door}ByRule` : door },
      { method, path: `/api/instances/:instance/data/:environment${path}`, door: "instance" },
    ];
  if (door !== "operation") return [{ method, path, door }];
  return Object.entries(mounts).map(([base, mounted]) => ({ method, path: base + path, door: mounted }));
});

const owner = randomUUID();
const isOwner = { equals: ["$auth.sub", owner] };
const counted = { schema: { type: "object" }, handler: [] };
const files = await compiled(
  specOf(
    { thing: { access: { read: isOwner, write: isOwner }, events: { counted } } },
    { auth: { issuers: [ISSUER] } },
  ),
);
const jwtSecret = "signs this test's tokens";
const server = await startServer(files, { admin: ADMIN, jwtSecret, metricsToken: "scrape", domain: "example.test" });
const prod = await server.load(files, { environment: "prod", apiKey: undefined });
const other = await server.load(files, { instance: "other", apiKey: undefined });
const { users, tokens, keys } = server.parts;
const site = { instance_id: server.loaded.instanceId, environment: "test" };

async function tokenOf(email, instance_id) {
  if (instance_id) await users.create({ email, role: "instance_admin", instance_id }, ADMIN.password);
  return (await tokens.issue(await users.byEmail(email))).token;
}
const bearer = (secret) => ({ authorization: `Bearer ${secret}` });
const root = await tokenOf(ADMIN.email);
const outsider = await tokenOf("other@example.com", other.instanceId);
const rootClaims = root.split(".")[1];
const claims = JSON.parse(Buffer.from(rootClaims, "base64url"));
const revoked = await keys.create(site, "revoked", "write");
await keys.revoke(revoked.key.id);

const publicKey = bearer(await server.loaded.createKey({ scope: "public" }));
const ownersToken = await tokenFor({ sub: owner });
const withToken = (token) => ({ ...publicKey, "x-j17-token": token });

const credentials = {
  "public key": publicKey,
  "user's token": withToken(ownersToken),
  "other user's token": withToken(await tokenFor({})),
  "user's expired token": withToken(await tokenFor({ sub: owner, exp: secondsFromNow(-1) })),
  "foreign issuer's token": withToken(await tokenFor({ sub: owner, iss: "https://elsewhere.test" })),
  "user's unsigned token": withToken(unsigned(ownersToken)),
  "user's token without a key": { "x-j17-token": ownersToken },
  "user's token as a key": bearer(ownersToken),
  "admin's token as a user's": withToken(root),
  none: {},
  "read key": bearer(await server.loaded.createKey({ scope: "read" })),
  "write key": bearer(KEY),
  "revoked key": bearer(revoked.secret),
  "other environment's key": bearer(await prod.createKey()),
  "other instance's key": bearer(await other.createKey()),
  "platform admin": bearer(root),
  "instance admin": bearer(await tokenOf("own@example.com", site.instance_id)),
  "other instance's admin": bearer(outsider),
  "expired token": bearer(await sign({ ...claims, exp: claims.iat - 1 }, jwtSecret)),
  "tampered token": bearer(outsider.split(".").with(1, rootClaims).join(".")),
  "unsigned token": bearer(`${Buffer.from('{"alg":"none","typ":"JWT"}').toString("base64url")}.${rootClaims}.`),
  "node secret": { "x-node-secret": NODE_SECRET },
  "wrong node secret": { "x-node-secret": `${NODE_SECRET}!` },
  "metrics token": bearer("scrape"),
};

async function statusOf(method, path, headers) {
  const values = { instance: "default", environment: "test", type: "thing", id: "global", event: "counted" };
  if (path.startsWith("/api/keys/")) values.id = (await keys.create(site, "spare", "read")).key.id;
  const filled = path.replaceAll(/:(\w+)(\{.*?\})?/g, (_, name) => values[name] ?? "0");
  // A write needs a sound body to get as far as the rules.
  const write = JSON.stringify({ data: {}, events: [{ type: "counted" }] });
  const sent = /^\/:type\/:id(\/:event)?$/.test(path) &&
    method === "POST" && { body: write, headers: { ...headers, "content-type": "application/json" } };
  const response = await server.runtime.app.request(`http://default-test.example.test${filled}`, {
    method,
    headers,
    ...sent,
  });
  await response.body?.cancel();
  return response.status;
}

test("every released route keeps its access", () => expect(declared).toMatchObject(released));

test("the app has every declared route, and no other", () => {
  const named = (list) => [...new Set(list.map(({ method, path }) => `${method} ${path}`))].sort();
  expect(named(routes)).toEqual(named(server.runtime.app.routes));
});

describe("each route lets in those whom it should, and no one else", () => {
  test.each(routes)("$method $path", async ({ method, path, door }) => {
    const admitted = [];
    for (const [name, headers] of Object.entries(credentials)) {
      const status = await statusOf(method, path, headers);
      expect(status, name).toBeLessThan(500);
      if (status !== 401 && status !== 403) admitted.push(name);
    }
    expect(admitted.sort()).toEqual((door === "open" ? Object.keys(credentials) : doors[door]).toSorted());
  });
});

describe("shared requests and live streams show an aggregate to those whom its own route does", async () => {
  const host = "http://default-test.example.test";
  const write = { method: "POST", body: JSON.stringify({ data: {} }) };
  const headers = { ...credentials["user's token"], "content-type": "application/json" };
  await server.runtime.app.request(`${host}/thing/global/counted`, { ...write, headers });
  const live = { accept: "text/event-stream" };
  test.each([
    ["/thing/global", {}],
    ["/thing/global", { headers: live }],
    ["/_calls", { method: "POST", body: "GET\t/thing/global" }],
    ["/_live", { method: "POST", body: "/thing/global", headers: live }],
  ])("%s %j", async (path, init) => {
    const shown = [];
    for (const [name, credential] of Object.entries(credentials)) {
      const response = await server.runtime.app.request(host + path, {
        ...init,
        headers: { ...credential, ...init.headers },
      });
      const reader = response.body.getReader();
      let text = "";
      // A stream may start with a heartbeat.
      while (!/\bid: |"ok"/.test(text)) text += Buffer.from((await reader.read()).value);
      await reader.cancel();
      if (text.includes("created_at")) shown.push(name);
    }
    expect(shown.sort()).toEqual(["read key", "user's token", "write key"]);
  });
});

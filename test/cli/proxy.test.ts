import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import S3rver from "s3rver";
import { afterAll, describe, expect, test } from "vitest";
import { j17, launch } from "../harness/cli.js";
import { inProcessCompiler, thingSpec } from "../harness/compiled.js";
import { codeBlocks } from "../harness/markdown.js";
import { eventually, freePort, isInstalled } from "../harness/redis.js";
import { projectRoot, scratch } from "../harness/scratch.js";
import { ADMIN, callerOf, startServer } from "../harness/server.js";

const [DOCUMENTED] = codeBlocks(readFileSync(join(projectRoot, "docs/production.md"), "utf8"), "nginx");
const DEFAULT = "server { listen 80; location / { proxy_pass http://127.0.0.1:1717; } }";

/** Starts nginx in front of `url`, and gives its own address. */
async function startNginx(config, url) {
  const address = `127.0.0.1:${await freePort()}`;
  const site = config.replace("listen 80", `listen ${address}`).replace("127.0.0.1:1717", new URL(url).host);
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path .;`).join(" ");
  const folder = scratch({
    "nginx.conf": `daemon off; master_process off; pid pid; events {} http { access_log off; ${paths} ${site} }`,
  });
  launch("nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
  await eventually(() => fetch(`http://${address}/_health`));
  return `http://${address}`;
}

const start = () =>
  startServer(thingSpec({ noted: [] }), { admin: ADMIN, compiler: inProcessCompiler, allowPrivateWebhooks: true });

const command = (url, args, cwd) =>
  j17(args, { cwd, env: { J17_URL: url, J17_ADMIN_EMAIL: ADMIN.email, J17_ADMIN_PASSWORD: ADMIN.password } });

/** A bucket for offsite copies, which makes a backup as slow as a test wants. */
const bucket = { before: (proceed) => proceed() };
const s3 = new S3rver({ silent: true, directory: scratch(), configureBuckets: [{ name: "vault" }] });
await s3.configureBuckets();
const serveS3 = s3.callback();
const s3Server = createServer((request, response) => bucket.before(() => serveS3(request, response)));
await once(s3Server.listen(0, "127.0.0.1"), "listening");
afterAll(() => s3Server.close().closeAllConnections());

describe.skipIf(!isInstalled("nginx", "-v", "nginx-light"))("behind nginx", () => {
  test("a backup outlasts the proxy's time-out, which cuts off a caller that asks for no heartbeat", async () => {
    const server = await start();
    const admin = await server.signIn();
    const endpoint = `http://127.0.0.1:${s3Server.address().port}`;
    const settings = { enabled: true, endpoint, bucket: "vault", access_key_id: "S3RVER", secret_access_key: "S3RVER" };
    expect((await admin.call("PUT", "/api/instances/default/backup_settings", settings)).status).toBe(200);
    const url = await startNginx(`proxy_read_timeout 3s; ${DOCUMENTED}`, server.url);
    const { token } = (await server.call("POST", "/api/login", ADMIN)).body;

    // The backup is held until a request that began after it has timed out.
    const held = [];
    bucket.before = (proceed) => held.push(proceed);
    const backup = command(url, ["backup", "create", "--env", "test"]);
    await eventually(() => expect(held).toHaveLength(1));
    const silent = await callerOf(url, token).call("PUT", "/api/instances/default/backup_settings", settings);
    bucket.before = (proceed) => proceed();
    for (const proceed of held) proceed();

    expect(silent.status).toBe(504);
    expect(await backup).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^Took backup .* copied it offsite/),
    });
  });

  test("a file that nginx refuses by default is blamed on it, and restores under the documented configuration", async () => {
    const server = await start();
    for (let count = 0; count < 3; count++)
      await server.write("/thing/global/noted", { noise: randomBytes(500_000).toString("base64") });
    const admin = await server.signIn();
    const { id } = (await admin.call("POST", "/api/instances/default/ops/test/backups", {})).body;
    const [strict, documented] = await Promise.all([DEFAULT, DOCUMENTED].map((each) => startNginx(each, server.url)));
    const cwd = scratch();
    await command(documented, ["backup", "download", id, "--env", "test", "--out", "saved.gz"], cwd);

    const restore = ["backup", "restore", "saved.gz", "--env", "staging"];
    expect(await command(strict, restore, cwd)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/A proxy in front of .*nginx.* too large \(413\).*client_max_body_size/),
    });
    expect(await command(documented, restore, cwd)).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("Restored 3 events"),
    });
  });
});

test.each([
  [504, {}, "<html>", /proxy .* stopped waiting .* may still finish/],
  [502, {}, "<html>", /proxy .* could not reach the server/],
  [308, { location: "https://j17.example/" }, "", /redirects to https:\/\/j17.example/],
  [200, { "x-j17-heartbeat": "1" }, "   ", /broke before the answer came.* may still finish/],
  [200, { "x-j17-heartbeat": "1" }, '  {"ok":false,"error":"The disk is full","code":"unavailable"}', /disk is full/],
])("a command that gets %i %j %j fails, and says why", async (status, headers, body, message) => {
  const proxy = createServer((_request, response) => response.writeHead(status, headers).end(body));
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const result = await command(`http://127.0.0.1:${proxy.address().port}`, ["backup", "create"]);
  proxy.close().closeAllConnections();
  expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
});

import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { j17, launch, serveProcess, start } from "../harness/cli.js";
import { compiled, shopSpec, thingSpec } from "../harness/compiled.js";
import { scratch } from "../harness/scratch.js";
import { ACTOR, callerOf, KEY } from "../harness/server.js";

const spec = thingSpec({ counted: [{ increment: { target: "n" } }] });
const folder = scratch(await compiled(spec));

test("serve makes a key where there is none, shows it once, and keeps it and the data", async () => {
  const env = { J17_PORT: "0", J17_DATA: scratch(), J17_JSON: "false" };
  const first = start(["serve", folder], { env });
  const [, url] = await first.printed(/Serving default \(prod\) on (\S+)/);
  const [key] = await first.printed(/j17_0_prod_\w+/);
  const written = await callerOf(url, key).write("/thing/global/counted", {});
  expect(written.headers.get("x-ratelimit-limit")).toBe("60000000");
  expect(await j17(["serve", folder], { env })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("Another j17 process"),
  });
  expect(await j17(["serve", folder, "--port", new URL(url).port, "--data", scratch()])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("in use"),
  });
  expect((await first.stop("SIGINT")).status).toBe(0);

  const second = start(["serve", folder, "--json"], { env });
  const line = JSON.parse((await second.printed(/^\{.*\}$/m))[0]);
  expect(line).toEqual({ url: expect.any(String), instance_id: expect.any(String), environment: "prod" });
  expect((await callerOf(line.url, key).get("/thing/global")).body.data.n).toBe(1);
  expect(await second.stop()).toEqual({ status: 0, stdout: `${JSON.stringify(line)}\n`, stderr: "" });
});

test("an empty PostgreSQL URL is refused, and makes no SQLite store", async () => {
  const cwd = scratch();
  const refusal = (name) => ({ status: 2, stderr: expect.stringMatching(`${name} is .*empty`) });
  expect(await j17(["serve", folder], { cwd, env: { J17_POSTGRES: "" } })).toMatchObject(refusal("J17_POSTGRES"));
  expect(await j17(["serve", folder, "--postgres", ""], { cwd })).toMatchObject(refusal("--postgres"));
  expect(readdirSync(cwd)).toEqual([]);
});

test("serve names its store, and warns of an empty J17_REDIS and of a port that fetch refuses", async () => {
  const data = scratch();
  const server = start(["serve", folder, "--data", data, "--port", "6566"], { env: { J17_REDIS: "" } });
  await server.printed(/Serving default/);
  const { stderr } = await server.stop();
  expect(stderr).toContain(`The store is SQLite, in the folder ${data}`);
  expect(stderr).toContain("warning: J17_REDIS is set but empty");
  expect(stderr).toContain("refuse to connect to port 6566");
});

test("SIGTERM lets a request that has begun finish", async () => {
  const data = scratch();
  const server = await serveProcess([folder, "--data", data]);
  const body = JSON.stringify({ data: {}, metadata: { actor: ACTOR } });
  const socket = connect(Number(new URL(server.url).port), "127.0.0.1").setEncoding("utf8");
  const headers = [
    "Host: x",
    `Authorization: Bearer ${KEY}`,
    "Content-Type: application/json",
    `Content-Length: ${body.length}`,
    "Expect: 100-continue",
  ];
  socket.write(`POST /thing/global/counted HTTP/1.1\r\n${headers.join("\r\n")}\r\n\r\n`);
  await once(socket, "data");
  const ended = server.stop();
  await vi.waitFor(() => expect(server.get("/_health")).rejects.toThrow(), 10_000);
  socket.write(body);
  expect([(await once(socket, "data"))[0], (await ended).status]).toEqual([expect.stringMatching(/^HTTP\/1.1 201/), 0]);
  expect((await (await serveProcess([folder, "--data", data])).get("/thing/global")).body.data.n).toBe(1);
});

test("a module of another format, or one that is cut short, is refused by name", async () => {
  const source = readFileSync(join(folder, "module.mjs"), "utf8");
  const serve = async (text) => (await j17(["serve", scratch({ "module.mjs": text }), "--data", scratch()])).stderr;
  expect(await serve(source.replace("format: 1,", "format: 99,"))).toMatch(/has format 99/);
  expect(await serve(source.slice(0, 900))).toMatch(/cannot be loaded/);
});

test("dev prints curl lines that work as they are pasted", async () => {
  const dev = start(["dev", "shop.json", "--port", "0"], { cwd: scratch({ "shop.json": JSON.stringify(shopSpec) }) });
  const [, write, read] = await dev.printed(/(curl .*)[\s\S]*(curl .*)\n/);
  const run = async (line) => JSON.parse((await launch("sh", ["-c", line]).ended).stdout);
  expect([await run(write), await run(read)]).toMatchObject([{ ok: true }, { data: { status: "placed" } }]);
  expect((await dev.stop()).status).toBe(0);
});

test("dev reloads on save, and keeps serving the last good spec", async () => {
  const cwd = scratch({ "a.json": JSON.stringify(spec) });
  const dev = start(["dev", "a.json", "--port", "0"], { cwd, env: { J17_API_KEY: KEY } });
  const server = callerOf((await dev.printed(/URL +(\S+)/))[1]);
  await server.write("/thing/global/counted", {});
  writeFileSync(join(cwd, "a.json"), "{");
  await dev.printed(/invalid_json[\s\S]*Still serving/);
  expect((await server.get("/thing/global")).body.data.n).toBe(1);
  writeFileSync(join(cwd, "a.json"), JSON.stringify(spec).replace('"n"', '"renamed"'));
  await dev.printed(/Reloaded/);
  expect((await server.get("/thing/global")).body.data.renamed).toBe(1);
  expect(readFileSync(join(cwd, "generated/a/types.ts"), "utf8")).toContain("renamed: number");
  expect((await dev.stop()).stdout).not.toContain(KEY);
});

test("--keep-alive sets how long an idle connection stays open", async () => {
  const server = await serveProcess([folder, "--data", scratch(), "--keep-alive", "620"]);
  expect((await fetch(`${server.url}/_health`)).headers.get("keep-alive")).toBe("timeout=620");
  await server.stop();
});

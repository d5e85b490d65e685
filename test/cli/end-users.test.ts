import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startTestServer } from "../../cli/testing/index.js";
import { j17, start } from "../harness/cli.js";
import { callerWith, deskSpec } from "../harness/end-users.js";
import { scratch } from "../harness/scratch.js";

const spec = { "spec.json": JSON.stringify(deskSpec) };
const key = "ticket:{{t}}";
const open = { key, type: "was_opened", data: { org: "acme", title: "first" } };
const rename = { key, type: "was_renamed", data: { title: "second" } };

test("scenarios run as end users", async () => {
  const scenarios = [
    {
      name: "passes",
      as: { org: "acme", sub: "{{ada}}" },
      steps: [
        { when: open, then: { fields: { author: "{{ada}}" } } },
        { as: { org: "other" }, when: rename, then: { refused: "forbidden", fields: { title: "first" } } },
        { as: null, when: { read: key }, then: { state: null } },
        { when: { read: key }, then: { fields: { title: "first" } } },
        { when: { key, type: "breached_sla" }, then: { refused: "internal_event" } },
      ],
    },
    { name: "writes", given: [open], as: { org: "other" }, when: rename, then: { fields: {} } },
    { name: "reads", given: [open], as: { org: "acme" }, when: { read: key }, then: { state: null } },
    { name: "has bad claims", as: { role: "king" }, when: open, then: { fields: {} } },
  ];
  const cwd = scratch({ ...spec, "a.scenarios.json": JSON.stringify({ ids: { t: "uuid", ada: "uuid" }, scenarios }) });
  const { stdout } = await j17(["test", "--json"], { cwd });
  expect(JSON.parse(stdout).scenarios.map(({ failure }) => failure?.message)).toEqual([
    undefined,
    expect.stringMatching(/refused with forbidden.*the rule \/aggregate_types\/ticket\/access\/write is false/s),
    expect.stringContaining("differs"),
    expect.stringMatching(/invalid_token.*\$auth\.role/s),
  ]);
});

test("the test server has a public key and makes tokens", async () => {
  const { url, publicKey, tokenFor, close } = await startTestServer(join(scratch(spec), "spec.json"));
  onTestFinished(close);
  const user = callerWith(url, publicKey, await tokenFor({ org: "acme" }));
  const statuses = ["acme", "other"].map(
    async (org) => (await user.write(`/ticket/${randomUUID()}/was_opened`, { org, title: "" })).status,
  );
  expect(await Promise.all(statuses)).toEqual([201, 403]);
});

test("dev prints a public key, makes tokens that serve does not accept, and logs the rule behind a refusal", async () => {
  const cwd = scratch(spec);
  const dev = start(["dev", "spec.json", "--port", "0"], { cwd });
  const [, url, publicKey] = await dev.printed(/URL +(\S+)[\s\S]*Public +(\S+)[\s\S]*_dev\/token/);
  const { token } = (await callerWith(url, publicKey).call("POST", "/_dev/token", { org: "acme" })).body;
  await callerWith(url, publicKey, token).write(`/ticket/${randomUUID()}/was_opened`, { org: "other", title: "" });
  await dev.printed(/the rule \/aggregate_types\/ticket\/events\/was_opened\/access\/write is false/);
  await dev.stop();

  const serve = start(["serve", "--env", "test", "--port", "0", "--json"], { cwd });
  const [, served] = await serve.printed(/"url":"(.*?)"/);
  expect((await callerWith(served, publicKey, token).get("/tally/global")).status).toBe(401);
  await serve.stop();
});

test("a misspelt id in a user's claims is an error, since a refusal would then prove nothing", async () => {
  const scenarios = [{ name: "it", as: { sub: "{{adda}}" }, when: { read: key }, then: { state: null } }];
  const cwd = scratch({ ...spec, "a.scenarios.json": JSON.stringify({ ids: { t: "uuid", ada: "uuid" }, scenarios }) });
  expect(await j17(["test"], { cwd })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('the id "adda" is not declared'),
  });
});

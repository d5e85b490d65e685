import { createHash, randomUUID } from "node:crypto";
import { join } from "node:path";
import { Redis } from "ioredis";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { planRewrite } from "../../runtime/control/erasure/markers.js";
import { AuditPath, MerkleTree, rootFromPath } from "../../runtime/features/audit/merkle.js";
import { openSqlite } from "../../runtime/store/sqlite/driver.js";
import { startWithBackups, succeeded } from "../harness/backups.js";
import { j17 } from "../harness/cli.js";
import { compiled, specOf } from "../harness/compiled.js";
import { sql } from "../harness/postgres.js";
import { scratch } from "../harness/scratch.js";
import { stores } from "../harness/stores.js";

/** What docs/audit.md says, written again without the runtime's code. */
const sha = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash("sha256")).digest();
const hex = (text) => sha(text).toString("hex");
function treeHash(leaves) {
  if (leaves.length < 2) return leaves.length === 0 ? sha() : sha(Buffer.of(0), Buffer.from(leaves[0], "hex"));
  const split = 2 ** Math.ceil(Math.log2(leaves.length) - 1);
  return sha(Buffer.of(1), treeHash(leaves.slice(0, split)), treeHash(leaves.slice(split)));
}
const rootOf = (leaves) => treeHash(leaves).toString("hex");
const linesOf = (text) => text.split("\n").slice(0, -1);
const bytesOf = (line) => line.replace(/^\{"stream_id":"[^"]*","hash":"[^"]*",/, "{");

test("the tree has the root that Certificate Transparency publishes for its eight test leaves", () => {
  const tree = new MerkleTree();
  for (const leaf of [
    "",
    "00",
    "10",
    "2021",
    "3031",
    "40414243",
    "5051525354555657",
    "606162636465666768696a6b6c6d6e6f",
  ])
    tree.add(leaf);
  expect(tree.root).toBe("5dc9da79a70659a9ad559cb701ded9a2ab9d823aad2f4960cfe370eff4604328");
});

test("each leaf of each tree up to 33 has a path to the root, which fits no other leaf or place", () => {
  for (let size = 1; size <= 33; size++) {
    const leaves = Array.from({ length: size }, (_, index) => hex(String(index)));
    const root = rootOf(leaves);
    for (const [index, leaf] of leaves.entries()) {
      const path = new AuditPath(index, size);
      for (const each of leaves) path.add(each);
      expect(rootFromPath(leaf, index, size, path.hashes)).toBe(root);
      expect(rootFromPath(hex("other"), index, size, path.hashes)).not.toBe(root);
      expect(rootFromPath(leaf, index + 1, size, path.hashes)).not.toBe(root);
      expect(rootFromPath(leaf, index, size, [...path.hashes, leaf])).toBeUndefined();
    }
  }
});

const files = await compiled(
  specOf({ page: { id_pattern: "[ab]", events: { noted: { schema: { type: "object" }, handler: [] } } } }),
);

/** Puts `change(events)` in the place of a stream's events, through a connection of its own. A missing one is dropped. */
async function tamper(options, space, stream, change) {
  const before = (await space.read(stream, "0-0", 100)).items;
  const after = change(structuredClone(before));
  if (options.data) {
    const database = openSqlite(join(options.data, "j17.sqlite"));
    for (const { id, hash } of before) {
      const event = after.find((each) => each.id === id);
      const where = "WHERE ms || '-' || seq = ? AND hash = ?";
      if (event)
        database.prepare(`UPDATE events SET hash = ?, body = ? ${where}`).run(event.hash, event.body, id, hash);
      else database.prepare(`DELETE FROM events ${where}`).run(id, hash);
    }
    return void database.close();
  }
  if (options.postgres) {
    const table = `${options.postgresSchema}.events`;
    for (const { id, hash } of before) {
      const event = after.find((each) => each.id === id);
      const change = event ? `UPDATE ${table} SET hash = $3, body = $4` : `DELETE FROM ${table}`;
      const values = event ? [id, hash, event.hash, event.body] : [id, hash];
      await sql(options.postgres, `${change} WHERE ms || '-' || seq = $1 AND hash = $2`, values);
    }
    return;
  }
  const redis = new Redis(options.redis);
  const base = `${options.redisPrefix}:{${space.name}}:`;
  await redis.del(`${base}stream:${stream}`);
  for (const { id, hash, body } of after) await redis.xadd(`${base}stream:${stream}`, id, "hash", hash, "event", body);
  await redis.hset(`${base}heads`, stream, `${after.length} ${after.at(-1).id} ${after.at(-1).hash}`);
  await redis.quit();
}

function rehashed(events) {
  let hash = "";
  return events.map((event) => {
    hash = hex(hash + hex(event.body));
    return { ...event, hash };
  });
}
const edited = (events) => events.with(1, { ...events[1], body: events[1].body.replace('"n":1', '"n":9') });
const swapped = ([a, b, c, d]) => [a, { ...c, id: b.id }, { ...b, id: c.id }, d];

/** Four events in each of two streams, in turns, and an anchor over them. */
async function start(options) {
  const server = await startWithBackups(options, files);
  for (let n = 0; n < 4; n++)
    for (const id of "ab") await succeeded(server.write(`/page/${id}/noted`, { n, text: "é\u2028" }));
  const anchor = await server.ok("POST", "/root-anchors");
  return {
    ...server,
    anchor,
    chain: () => server.ok("GET", "/audit/verify-chain/page/a"),
    anchored: (id = anchor.id) => server.ok("GET", `/root-anchors/${id}/verify`),
    exported: async () => (await server.operate("GET", "/export")).text,
  };
}

describe.each(stores)("on $name", ({ fresh }) => {
  test("roots and proofs are those of the documented format, with a key as among the operations", async () => {
    const server = await start(await fresh());
    const lines = linesOf(await server.exported());
    expect(server.anchor).toMatchObject({ position: 8, root: rootOf(lines.map((line) => JSON.parse(line).hash)) });
    expect(await server.anchored("latest")).toMatchObject({ valid: true, events: 8 });

    const own = lines.filter((line) => JSON.parse(line).key === "page:a");
    const hashes = own.map((line) => JSON.parse(line).hash);
    const keyed = (path) => succeeded(server.get(`/page/a/audit/${path}`));
    expect(await keyed("verify-chain")).toEqual({
      ok: true,
      key: "page:a",
      valid: true,
      events: 4,
      erased: 0,
      head_hash: hashes[3],
    });
    expect(await keyed("merkle-root")).toEqual(await server.ok("GET", "/audit/merkle-root/page/a"));
    expect((await keyed("merkle-root")).root).toBe(rootOf(hashes));

    const proof = await keyed("merkle-proof/1?length=3");
    expect(proof).toMatchObject({
      root: rootOf(hashes.slice(0, 3)),
      hash: hex(proof.previous_hash + hex(bytesOf(own[1]))),
    });
    expect((await server.ok("POST", "/audit/merkle-verify", proof)).valid).toBe(true);
    const verify = async (change) =>
      (await server.call("POST", "/page/a/audit/merkle-verify", { ...proof, ...change })).body;
    for (const change of [{ hash: hashes[0] }, { index: 0 }, { index: 3 }, { proof: [] }, { root: rootOf(hashes) }])
      expect(await verify(change)).toEqual({ ok: true, valid: false });
    expect(await verify({ proof: ["zz"] })).toMatchObject({ code: "invalid_request", path: "proof[0]" });

    const paths = [
      "a/audit/merkle-proof/4",
      "a/audit/merkle-proof/-1",
      "a/audit/merkle-root?length=5",
      "global/audit/verify-chain",
    ];
    const codes = await Promise.all(paths.map(async (path) => (await server.get(`/page/${path}`)).body.code));
    expect(codes).toEqual(["not_found", "invalid_request", "invalid_request", "aggregate_not_found"]);
  });

  test.each([
    ["changed", edited, 1],
    ["dropped", (events) => events.toSpliced(1, 1), 1],
    ["swapped", swapped, 1],
    ["changed and hashed anew", (events) => rehashed(edited(events))],
    ["dropped and hashed anew", (events) => rehashed(events.toSpliced(1, 1))],
    ["swapped and hashed anew", (events) => rehashed(swapped(events))],
    ["dropped from the end", (events) => events.slice(0, -1)],
  ])("an event that is %s shows", async (_, change, index) => {
    const options = await fresh();
    const server = await start(options);
    await tamper(options, server.environment().space, "page:a", change);
    const chain = await server.chain();
    // A chain that was hashed anew may pass, or disagree with what else the store knows of the stream.
    if (index !== undefined) expect(chain).toMatchObject({ valid: false, first_invalid: { index } });
    expect(await server.anchored()).toMatchObject({ valid: false, reason: expect.any(String) });
    // A later anchor does not make it good.
    expect((await server.anchored((await server.ok("POST", "/root-anchors")).id)).valid).toBe(false);
  });

  test("anchors, roots and proofs from before an erasure hold after it, and after a second", async () => {
    const server = await start(await fresh());
    const proof = (index, length) => server.ok("GET", `/audit/merkle-proof/page/a/${index}?length=${length}`);
    const first = await proof(2, 4);
    expect((await server.erase("page:a")).pre_tombstone_root).toBe(server.anchor.root);
    for (const n of [4, 5]) await server.write("/page/a/noted", { n });
    const between = await server.ok("POST", "/root-anchors");
    const second = await proof(4, 6);
    await server.erase("page:a");

    expect(await server.chain()).toMatchObject({ valid: true, events: 6, erased: 6 });
    expect([await proof(2, 4), await proof(4, 6)]).toEqual([first, second]);
    expect(await server.anchored()).toMatchObject({ valid: true, events: 8, erased: 4 });
    expect(await server.anchored(between.id)).toMatchObject({ valid: true, events: 10, erased: 6 });
    const events = linesOf(await server.exported()).map((line) => JSON.parse(line));
    expect(rootOf(events.map(({ hash, data }) => data.chain_hash ?? hash))).toBe(between.root);
  });

  test("a marker that no tombstone made shows, though it fits the chain and the anchor", async () => {
    const options = await fresh();
    const server = await start(options);
    const { space } = server.environment();
    // It even names a real tombstone, of another aggregate.
    const { id, tombstoned_at } = await server.erase("page:b");
    const forged = await planRewrite(space, "page:a", { tombstone_id: id, tombstoned_at });
    await tamper(options, space, "page:a", () => forged.events);
    for (const verdict of [await server.chain(), await server.anchored()])
      expect(verdict).toMatchObject({ valid: false, events: 0, reason: expect.stringContaining("not on record") });
  });

  test("automatic anchors come once in an interval, only for new events, and once among nodes", async () => {
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => vi.useRealTimers());
    const options = await fresh();
    const server = await start(options);
    const others = options.data ? [] : [await startWithBackups(options, files)];
    const listed = async (query = "") => (await server.ok("GET", `/root-anchors${query}`)).data;
    const positions = async () => (await listed()).map(({ position }) => position);
    const put = (body) => server.operate("PUT", "/root-anchor-settings", body);

    expect((await put({ enabled: true, interval_seconds: 600 })).body).toEqual(
      await server.ok("GET", "/root-anchor-settings"),
    );
    expect(await positions()).toEqual([8]);
    await server.write("/page/a/noted", {});
    await put({});
    await server.write("/page/a/noted", {});
    await put({});
    expect(await positions()).toEqual([9, 8]);

    await server.ok("POST", "/clock", { advance: "11m" });
    vi.advanceTimersByTime(15_000);
    await expect.poll(positions).toContain(10);
    await Promise.all(others.map(({ stop }) => stop()));
    const [latest, middle, oldest, ...more] = await listed();
    expect([latest.reason, middle.position, oldest.reason, more]).toEqual(["automatic", 9, "manual", []]);
    expect(await listed(`?before=${latest.id}&limit=1`)).toEqual([middle]);
    await server.ok("DELETE", `/root-anchors/${latest.id}`);
    expect(await server.ok("GET", "/root-anchors/latest")).toMatchObject(middle);
    for (const body of [{ interval_seconds: 5 }, { enable: true }]) expect((await put(body)).status).toBe(400);
  });
});

describe("j17 audit verify", async () => {
  const server = await start({});
  await server.erase("page:b");
  await server.write("/page/a/noted", { n: 4 });
  const lines = linesOf(await server.exported());
  const ledger = (await server.operate("GET", "/erasures")).text;
  const forged = await planRewrite(server.environment().space, "page:a", {
    tombstone_id: randomUUID(),
    tombstoned_at: "2030-01-01T00:00:00Z",
  });

  const join = (each) => each.map((line) => `${line}\n`).join("");
  function run(text, flags = "--anchor anchor.json --erasures ledger.json --json") {
    const anchor = Buffer.from(`\uFEFF${JSON.stringify(server.anchor)}`, "utf16le");
    const cwd = scratch({ "events.jsonl": text, "anchor.json": anchor, "ledger.json": ledger });
    return j17(`audit verify events.jsonl ${flags}`.trim().split(" "), { cwd });
  }

  /** The export with one stream's events changed, and its chain hashed anew. */
  function rewritten(key, change) {
    const own = lines.filter((line) => JSON.parse(line).key === key);
    const events = rehashed(change(own.map((line) => ({ id: JSON.parse(line).stream_id, body: bytesOf(line) }))));
    const lineOf = ({ id, hash, body }) => `{"stream_id":"${id}","hash":"${hash}",${body.slice(1)}`;
    return join(lines.map((line) => (own.includes(line) ? lineOf(events[own.indexOf(line)]) : line)));
  }
  const inMarker = (pattern, text) =>
    rewritten("page:b", (events) => events.with(0, { ...events[0], body: events[0].body.replace(pattern, text) }));

  test("a good export passes, and the output says what was not checked", async () => {
    const { status, stdout } = await run(`\uFEFF${join(lines).replaceAll("\n", "\r\n")}`);
    expect([status, JSON.parse(stdout)]).toEqual([0, { ok: true, valid: true, events: 9, erased: 4 }]);
    expect((await run(join(lines), "")).stdout).toMatch(/9 events hold.*Without --anchor.*only --erasures/s);
    expect(await run("", "--anchor ledger.json")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("no root anchor"),
    });
  });

  test("an export that is imported elsewhere checks there, markers included", async () => {
    await succeeded(
      server
        .load(files, { environment: "staging", apiKey: undefined })
        .then(() => server.at("default/staging", "POST", "/import", join(lines))),
    );
    expect((await server.at("default/staging", "GET", "/audit/verify-chain/page/b")).body).toMatchObject({
      valid: true,
      erased: 4,
    });
  });

  test.each([
    ["a changed event", join(lines.with(2, lines[2].replace('"n":1', '"n":9'))), /hash does not follow/, 3],
    ["a repeated key", join(lines.with(2, lines[2].replace('"n":1', '"n":9,"n":1'))), /hash does not follow/, 3],
    ["a chain hashed anew", rewritten("page:a", edited), /not those that were anchored/],
    ["two aggregates' events swapped", join([lines[1], lines[0], ...lines.slice(2)]), /not those that were anchored/],
    ["a short export", join(lines.slice(0, 7)), /only 7/],
    ["an empty export", "", /only 0/],
    ["a broken line", join(lines).slice(0, -9), /not closed/, 9],
    ["a reformatted export", join(lines.map((line) => JSON.stringify(JSON.parse(line), null, 1))), /reformatted/, 1],
    ["forged markers", rewritten("page:a", () => forged.events), /not on record/, 1],
    ["a marker of other bytes", inMarker(/(?<="original_hash":")\w+/, hex("other")), /chain_hash does not follow/, 2],
    ["data hidden in a marker", inMarker('"},"metadata"', '","admin":true},"metadata"'), /not in the form/, 2],
  ])("it fails on %s", async (_, text, reason, line) => {
    const { status, stdout } = await run(text);
    const verdict = JSON.parse(stdout);
    expect([status, verdict.valid, verdict.reason, verdict.line]).toEqual([
      1,
      false,
      expect.stringMatching(reason),
      line,
    ]);
  });
});

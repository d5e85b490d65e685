import { setTimeout } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { CLAIMS } from "../../runtime/engine/unique.js";
import { eraseClaims } from "../../runtime/engine/unique-erasure.js";
import { startWithBackups, succeeded } from "../harness/backups.js";
import { compiled, specOf } from "../harness/compiled.js";
import { eventually } from "../harness/redis.js";
import { ACTOR, NOTHING, startServer } from "../harness/server.js";
import { sharedStores, stores } from "../harness/stores.js";

const schema = { type: "object" };
const setEmail = (value = "$.data.email?") => [{ set: { target: "email", value } }];
const emit = (aggregate_type, id, event_type, data = {}) => ({ emit: { aggregate_type, id, event_type, data } });

function specWith({ creates = true, unique = { email: ["email"] }, value } = {}) {
  const member = {
    id_pattern: "^m.*$",
    ...(unique && { unique }),
    events: {
      joined: { ...(creates && { creates }), schema, handler: setEmail(value) },
      renamed: { schema, handler: setEmail(value) },
      swapped: {
        schema,
        handler: setEmail(value),
        implications: [emit("member", "$.data.other", "renamed", { email: "@.email?" })],
      },
      flagged: { internal: true, schema, handler: [] },
    },
  };
  const counter = {
    events: {
      drew: {
        schema,
        handler: [{ increment: { target: "n" } }],
        implications: [emit("counter", "global", "issued", { before: "@.n?", after: "$after.n" })],
      },
      issued: { internal: true, schema, handler: [{ append: { target: "issued", value: "$.data" } }] },
    },
  };
  return specOf({ member, counter });
}
const files = await compiled(specWith());
const outcomeOf = async (call) => {
  const { status, body } = await call;
  return body.code ? `${status} ${body.code}` : status;
};
const join = (server, id, email, metadata) => outcomeOf(server.write(`/member/${id}/joined`, { email }, metadata));
const rename = (server, id, email) => outcomeOf(server.write(`/member/${id}/renamed`, { email }));
const deploy = async (server, spec, query = "") =>
  (await server.signIn()).call("POST", `/api/instances/default/spec?environment=test${query}`, { spec });

test("creates holds for requests, batches, implications and imports", async () => {
  const server = await startWithBackups({}, files);
  expect([await rename(server, "m1"), await join(server, "m1"), await join(server, "m1")]).toEqual([
    "422 not_created",
    201,
    "422 already_exists",
  ]);
  const batch = await server.batch("/member/m2", [{ type: "joined" }, { type: "renamed" }, { type: "joined" }]);
  expect(batch.body).toMatchObject({ code: "already_exists", event_index: 2 });
  const implied = await server.write("/member/m1/swapped", { other: "m2" });
  expect(implied.body).toMatchObject({ code: "implication_failed", details: { cause: "not_created" } });
  const imported = server.operate("POST", "/import", [
    { key: "member:m2", type: "renamed", data: {}, metadata: { actor: ACTOR } },
  ]);
  expect(await outcomeOf(imported)).toBe("422 not_created");
});

test("only reactions, imports and admins write an internal event", async () => {
  const server = await startWithBackups({}, files);
  await join(server, "m1");
  expect(await outcomeOf(server.write("/member/m1/flagged", {}))).toBe("403 internal_event");
  expect(await outcomeOf(server.batch("/member/m1", [{ type: "renamed" }, { type: "flagged" }]))).toBe(
    "403 internal_event",
  );
  const line = `POST\t/member/m1/flagged\t\t${JSON.stringify({ data: {}, metadata: { actor: ACTOR } })}`;
  expect((await server.call("POST", "/_calls", line)).text).toContain("internal_event");
  await succeeded((await server.signIn()).write("/api/instances/default/data/test/member/m1/flagged", {}));
  await server.ok("POST", "/import", [{ key: "member:m1", type: "flagged", data: {}, metadata: { actor: ACTOR } }]);
  expect((await server.get("/member/m1/length")).body.length).toBe(3);
});

test("$after has each event of a batch applied, and @ none", async () => {
  const server = await startServer(files);
  await server.write("/counter/global/drew", {});
  await server.batch("/counter/global", [{ type: "drew" }, { type: "drew" }]);
  const { issued } = (await server.get("/counter/global")).body.data;
  expect(issued).toEqual([{ after: 1 }, { before: 1, after: 2 }, { before: 1, after: 3 }]);
});

/** Makes deploys use the environment's own space object, so that a test can step into their commits. */
function sharedSpaceOf(server) {
  const { space } = server.environment();
  const { store } = server.parts;
  const open = store.space.bind(store);
  store.space = (name) => (name === space.name ? space : open(name));
  return space;
}

describe.each(stores)("on $name", ({ fresh }) => {
  test("a value has one holder, until a change frees it", async () => {
    const server = await startServer(files, await fresh());
    expect([await join(server, "m1", { a: 1, b: 2 }), await join(server, "m2", { b: 2, a: 1 })]).toEqual([
      201,
      "422 not_unique",
    ]);
    const { body } = await server.write("/member/m2/joined", { email: { a: 1, b: 2 } });
    expect(body.details.constraint).toBe("email");
    expect(JSON.stringify(body)).not.toContain("m1");
    expect([await join(server, "m2", null), await join(server, "m3", null), await join(server, "m4")]).toEqual([
      201, 201, 201,
    ]);
    expect([
      await rename(server, "m1", "a"),
      await rename(server, "m1", "a"),
      await rename(server, "m2", { a: 1, b: 2 }),
    ]).toEqual([201, 201, 201]);
    await rename(server, "m2", "b");
    await succeeded(server.write("/member/m1/swapped", { email: "b", other: "m2" }));
    expect([await rename(server, "m3", "a"), await rename(server, "m3", "b")]).toEqual([
      "422 not_unique",
      "422 not_unique",
    ]);
    expect(await server.environment().space.records("unique_claims", { limit: 9 })).toHaveLength(2);
  });

  test("an erased aggregate reads as absent, frees its values, and can be created again, also after a restore", async () => {
    const server = await startWithBackups(await fresh(), files);
    await join(server, "m1", "a");
    await join(server, "m2", "b");
    const backup = await server.ok("POST", "/backups");
    await server.erase("member:m1");
    async function check() {
      expect(
        (await server.environment().space.records("unique_claims", { limit: 9 })).map(({ value }) => value),
      ).toEqual(["member:m2"]);
      expect([await outcomeOf(server.get("/member/m1")), await rename(server, "m1")]).toEqual([
        "404 aggregate_not_found",
        "422 not_created",
      ]);
      expect((await server.get("/member")).body.data).toEqual(["m2"]);
      expect([await join(server, "m3", "a"), await join(server, "m4", "b")]).toEqual([201, "422 not_unique"]);
      expect(await join(server, "m1", "c", { previous_length: 0 })).toBe(201);
    }
    await check();
    await server.ok("POST", "/reset");
    await server.ok("POST", `/backups/${backup.id}/restore`);
    await check();
  });

  test.each([
    ["before it claims a value", false],
    ["after it has claimed a value", true],
  ])("an erasure leaves no hash in the index of a deploy that it meets %s", async (_, hasClaimed) => {
    const server = await startWithBackups(await fresh(), files);
    const space = sharedSpaceOf(server);
    const { commit } = space;
    await join(server, "m1", "a");
    const hashes = async () => (await space.records(CLAIMS, { limit: 9 })).map(({ key }) => key.split("/")[1]);
    const [erased] = await hashes();
    let left;
    space.commit = async (each) => {
      if (each.records[0]?.collection !== CLAIMS) return commit(each);
      space.commit = commit;
      const isCommitted = hasClaimed && (await commit(each));
      const execution = server.erase("member:m1");
      await eventually(async () => expect(await join(server, "m1", "b")).toBe(201));
      await execution;
      const outcome = hasClaimed ? isCommitted : await commit(each);
      left = await hashes();
      return outcome;
    };
    const spec = specWith({ value: "$.data.email" });
    expect(await outcomeOf(deploy(server, spec))).toBe(200);
    expect(left).toHaveLength(1);
    expect(left).not.toContain(erased);
    expect([await join(server, "m2", "a"), await join(server, "m3", "b")]).toEqual([201, "422 not_unique"]);
  });

  test.each(["builds its index", "switches to its index"])(
    "an aggregate that was created again keeps its values if its old ones are erased while a deploy %s",
    async (moment) => {
      const server = await startWithBackups(await fresh(), files);
      const environment = server.environment();
      const space = sharedSpaceOf(server);
      const { commit } = space;
      const { deployments } = server.parts.registry;
      await join(server, "m1", "a");
      const erase = () => eraseClaims({ space, environment, erased: new Map([["member:m1", 0]]) });
      let erasure;
      if (moment === "builds its index") {
        space.commit = async (each) => {
          const isCommitted = await commit(each);
          if (each.records[0]?.collection !== CLAIMS) return isCommitted;
          space.commit = commit;
          erasure = erase();
          await erasure;
          return isCommitted;
        };
      } else {
        deployments.replace = async (...input) => {
          delete deployments.replace;
          erasure = erase();
          // It has to wait for the deploy. One that did not would be done by then.
          await Promise.race([erasure, setTimeout(100)]);
          return deployments.replace(...input);
        };
      }
      expect(await outcomeOf(deploy(server, specWith({ value: "$.data.email" })))).toBe(200);
      await expect(erasure).resolves.toBeUndefined();
      expect(await join(server, "m2", "a")).toBe("422 not_unique");
    },
  );

  test("a deploy that adds a rule checks the stored history, and shows what breaks it", async () => {
    const server = await startWithBackups(await fresh(), specWith({ creates: false, unique: false }));
    await join(server, "m1", "a");
    await join(server, "m2", "a");
    await rename(server, "m3", "A");
    const created = await deploy(server, specWith({ unique: false }));
    expect(created.body).toMatchObject({
      code: "incompatible_spec",
      details: { count: 1, examples: [{ key: "member:m3" }] },
    });
    const unique = specWith({ creates: false });
    expect((await deploy(server, unique)).body.details.examples).toEqual([
      { constraint: "email", keys: ["member:m1", "member:m2"] },
    ]);
    await rename(server, "m2", "b");
    await succeeded(deploy(server, unique, "&dry_run"));
    expect(await server.environment().space.records("unique_claims", { limit: 9 })).toEqual([]);
    await succeeded(deploy(server, unique));
    expect(await join(server, "m4", "b")).toBe("422 not_unique");

    // A changed handler applies to all history, and so changes the values.
    const lowered = specWith({ creates: false, value: { $merge: [{ was: "$.data.email?" }] } });
    await succeeded(deploy(server, lowered));
    expect(await join(server, "m4", "b")).toBe("422 not_unique");
    expect(await server.environment().space.records("unique_claims", { limit: 9 })).toHaveLength(3);
  });

  test.each(["m1", "m2"])("a duplicate is reported in the same way when %s is replayed last", async (late) => {
    const server = await startWithBackups(await fresh(), specWith({ creates: false, unique: false }));
    await join(server, "m1", "a");
    await join(server, "m2", "a");
    const { space } = server.environment();
    const { read, commit } = space;
    let onClaim;
    const claimed = new Promise((resolve) => {
      onClaim = resolve;
    });
    space.read = async (stream, ...rest) => {
      if (stream === `member:${late}`) await claimed;
      return read.call(space, stream, ...rest);
    };
    space.commit = async (change) => {
      const isCommitted = await commit.call(space, change);
      if (change.records.some(({ collection }) => collection === "unique_claims")) onClaim();
      return isCommitted;
    };
    const refused = await deploy(server, specWith({ creates: false }));
    expect(refused.body.details.examples).toEqual([{ constraint: "email", keys: ["member:m1", "member:m2"] }]);
  });

  test("no write escapes the check of a deploy", async () => {
    const store = await fresh();
    const server = await startWithBackups(store, specWith({ creates: false, unique: false }));
    const writer = store.data ? server : await startServer(NOTHING, store);
    await join(writer, "m1", "a");
    // This write comes after the last look at the feed, and before the new spec is stored.
    const { deployments } = server.parts.registry;
    const replace = deployments.replace.bind(deployments);
    let late;
    deployments.replace = async (...change) => {
      late ??= join(writer, "m2", "a");
      await Promise.race([late, setTimeout(400)]);
      return replace(...change);
    };
    await succeeded(deploy(server, specWith()));
    expect(await late).toBe("422 not_unique");
  });
});

test.each(sharedStores)("of racing writers on two nodes, one gets each value, on $name", async ({ fresh }) => {
  const store = await fresh();
  const nodes = [await startServer(files, store), await startServer(NOTHING, store)];
  const outcomes = await Promise.all(
    Array.from({ length: 40 }, (_, n) => join(nodes[n % 2], `m${n}`, `e${Math.floor(n / 8)}`)),
  );
  expect(outcomes.toSorted()).toEqual([...Array(5).fill(201), ...Array(35).fill("422 not_unique")]);
});

import { randomUUID } from "node:crypto";
import { describe, expect, test, vi } from "vitest";
import { sha256 } from "../../runtime/engine/chain.js";
import { compiled } from "../harness/compiled.js";
import { callerWith, deskSpec, secondsFromNow, tokenFor } from "../harness/end-users.js";
import { KEY, NOTHING, startServer } from "../harness/server.js";
import { sharedStores, stores } from "../harness/stores.js";

const files = await compiled(deskSpec);
const answer = ({ status, body }) => [status, body.code ?? body.data ?? body.length ?? body.events ?? "ok"];
const until = (check) => vi.waitFor(check, { timeout: 10_000, interval: 10 });

async function startDesk(options) {
  const server = await startServer(files, options);
  const publicKey = await server.loaded.createKey({ scope: "public" });
  async function as(claims) {
    const sub = claims.sub ?? randomUUID();
    return { sub, ...callerWith(server.url, publicKey, await tokenFor({ sub, ...claims })) };
  }
  async function ticketOf(user, org = "acme") {
    const path = `/ticket/${randomUUID()}`;
    expect((await user.write(`${path}/was_opened`, { org, title: "first" })).status).toBe(201);
    return path;
  }
  return { server, publicKey, as, ticketOf, anonymous: callerWith(server.url, publicKey) };
}

describe.each(stores)("on $name", async ({ fresh }) => {
  const { server, as, ticketOf, anonymous } = await startDesk(await fresh());
  const agent = await as({ org: "acme", role: "agent" });
  const customer = await as({ org: "acme", role: "customer" });
  const outsider = await as({ org: "other", role: "agent" });

  test("a user writes as their token's subject, and reads what a rule opens", async () => {
    const path = await ticketOf(customer);
    expect((await agent.get(path)).body.data).toMatchObject({ org: "acme", author: customer.sub });
    expect(answer(await customer.get(`${path}/length`))).toEqual([200, 1]);
    expect((await agent.get(`${path}/events`)).body.events).toMatchObject([
      { metadata: { actor: { type: "user", id: customer.sub } } },
    ]);
    expect((await customer.get(`/_projections/titles/${path.slice(8)}`)).body.data).toEqual({
      org: "acme",
      title: "first",
    });
  });

  test("what may not be read answers as what does not exist", async () => {
    const id = (await ticketOf(agent)).slice(8);
    const paths = [
      "",
      "?synchronous",
      `?at=${secondsFromNow(60)}`,
      "?through=9999999999999-0",
      "/length",
      "/events",
      "/events?raw",
    ]
      .map((rest) => `/ticket/ID${rest}`)
      .concat("/_projections/titles/ID", "/_projections/titles/ID?synchronous", "/_projections/private/ID");
    for (const user of [outsider, anonymous, await as({})]) {
      for (const path of paths) {
        const refused = await user.get(path.replace("ID", id));
        const absent = await user.get(path.replace("ID", randomUUID()));
        expect([refused.status, refused.text], path).toEqual([absent.status, absent.text]);
      }
    }
  });

  test("past states and events need the history rule", async () => {
    const path = await ticketOf(customer);
    const [{ stream_id }] = (await agent.get(`${path}/events`)).body.events;
    await agent.write(`${path}/was_renamed`, { title: "second" });
    expect((await agent.get(`${path}?through=${stream_id}`)).body.data.title).toBe("first");
    expect(answer(await customer.get(`${path}?through=${stream_id}`))).toEqual([404, "aggregate_not_found"]);
    expect(answer(await customer.get(`${path}/events`))).toEqual([200, []]);
    expect((await customer.get(`${path}?synchronous`)).body.data.title).toBe("second");
  });

  test("a write is refused before a conflict, a guard or a missing aggregate could show", async () => {
    for (const path of [await ticketOf(agent), `/ticket/${randomUUID()}`]) {
      expect(answer(await outsider.write(`${path}/was_renamed`, { title: "first" }, { previous_length: 7 }))).toEqual([
        403,
        "forbidden",
      ]);
      expect(answer(await outsider.write(`${path}/was_opened`, { org: "acme", title: "x" }))).toEqual([
        403,
        "forbidden",
      ]);
      expect(answer(await agent.write(`${path}/was_moved`, { org: "other" }))).toEqual([403, "forbidden"]);
      expect(answer(await agent.write(`${path}/breached_sla`))).toEqual([403, "internal_event"]);
      expect(answer(await anonymous.write(`${path}/was_renamed`, { title: "x" }))).toEqual([403, "forbidden"]);
    }
    expect(answer(await agent.write("/tally/global/counted"))).toEqual([403, "forbidden"]);
  });

  test("a creating event does not tell the length of someone else's aggregate", async () => {
    const refused = await outsider.write(
      `${await ticketOf(agent)}/was_opened`,
      { org: "other", title: "x" },
      { previous_length: 0 },
    );
    expect(answer(refused)).toEqual([422, "already_exists"]);
  });

  test("each event of a batch is judged on the state before it, and implied events are not judged", async () => {
    const path = `/ticket/${randomUUID()}`;
    const opened = { type: "was_opened", data: { org: "acme", title: "first" } };
    const renamed = { type: "was_renamed", data: { title: "second" } };
    const refused = await agent.batch(path, [opened, { type: "was_locked" }, renamed], { previous_length: 5 });
    expect(refused.body).toMatchObject({ code: "forbidden", event_index: 2 });
    expect((await server.get(`${path}/length`)).body.length).toBe(0);
    expect((await agent.batch(path, [opened, renamed, { type: "was_locked" }])).body).toMatchObject({
      count: 3,
      implied_count: 1,
    });
    expect((await anonymous.get("/tally/global")).body.data.n).toBe(1);
  });

  test("a caller's actor is refused unless it is the token's", async () => {
    const path = `${await ticketOf(agent)}/was_renamed`;
    const own = { type: "user", id: agent.sub };
    for (const actor of [{ ...own, id: customer.sub }, { ...own, name: "root" }, "me"])
      expect((await agent.write(path, { title: "x" }, { actor })).body).toMatchObject({
        code: "forbidden",
        path: "metadata.actor",
      });
    expect((await agent.write(path, { title: "x" }, { actor: own })).status).toBe(201);
    const { body } = await (await as({ org: "acme", sub: "auth0|42" })).write(path, { title: "y" });
    expect(body).toMatchObject({
      code: "invalid_actor",
      error: expect.stringMatching(/"auth0\|42".*"actor_id_pattern"/),
    });
  });

  test("idempotency keys are each user's own", async () => {
    const path = await ticketOf(agent);
    const rename = (user, title) =>
      user.write(`${path}/was_renamed`, { title }, undefined, { "x-idempotency-key": path });
    const first = await rename(agent, "a");
    expect(answer(await rename(outsider, "a"))).toEqual([403, "forbidden"]);
    expect((await rename(customer, "b")).status).toBe(201);
    expect((await rename(agent, "a")).text).toBe(first.text);
    expect((await server.write(`${path}/was_renamed`, { title: "c" }, {}, { "x-idempotency-key": path })).status).toBe(
      201,
    );
    expect((await server.get(`${path}/length`)).body.length).toBe(4);
  });

  test("each call of a shared request has its own rule", async () => {
    const own = await ticketOf(outsider, "other");
    const foreign = await ticketOf(agent);
    const rename = (path) => `POST\t${path}/was_renamed\t\t{"data":{"title":"x"}}`;
    const reads = [
      own,
      foreign,
      `${foreign}?synchronous`,
      `/_projections/titles/${foreign.slice(8)}`,
      "/ticket",
      "/_feed",
      `${foreign}/audit/merkle-root`,
    ];
    const lines = [rename(own), rename(foreign), ...reads.map((path) => `GET\t${path}`)];
    const { text } = await outsider.call("POST", "/_calls", lines.join("\n"));
    const statuses = text
      .trim()
      .split("\n")
      .sort()
      .map((line) => Number(line.split("\t")[1]));
    expect(statuses).toEqual([201, 403, 200, 404, 404, 404, 403, 403, 403]);
  });

  test("a query's rule must hold for every value that is asked for", async () => {
    const org = randomUUID();
    const member = await as({ org });
    await ticketOf(member, org);
    const at = (path, where) => `${path}?where=${encodeURIComponent(JSON.stringify(where))}`;
    const ask = async (user, ...asked) => {
      const { body } = await user.get(at(...asked));
      return body.code ?? body.count ?? body.items.length;
    };
    for (const [path, field] of [
      ["/_queries/ticket/inbox", "org"],
      ["/_queries/ticket/inbox/count", "org"],
      ["/_projections/owners/queries/of", "owner.org"],
    ]) {
      const answers = [org, [org], [], "acme", [org, "acme"], null].map((value) =>
        ask(member, path, { [field]: value }),
      );
      expect(await Promise.all(answers), path).toEqual([1, 1, 0, "forbidden", "forbidden", "forbidden"]);
      expect(await ask(anonymous, path, { [field]: null })).toBe("forbidden");
    }
    expect(await ask(anonymous, "/_queries/ticket/not_internal", { org })).toBe(1);
    expect(await ask(anonymous, "/_queries/ticket/not_internal", { org: ["internal"] })).toBe("forbidden");
    expect(await ask(member, "/_queries/ticket/all", {})).toBe("forbidden");

    const lines = [org, "acme"].map((each) => at("/_queries/ticket/inbox", { org: each }));
    const shared = await member.call("POST", "/_calls", lines.map((line) => `GET\t${line}`).join("\n"));
    expect(shared.text.match(/^\d\t\d+/gm).sort()).toEqual(["0\t200", "1\t403"]);
    const stream = await member.watch("/_live", { body: lines.join("\n") });
    await until(() => expect(stream.text).toContain(org));
    expect(stream.text).toContain("event: 1\nstatus: 403");
  });

  async function noteOf(member) {
    const project = randomUUID();
    const setMembers = (...members) => server.write(`/project/${project}/had_members_set`, { members });
    await setMembers(member.sub);
    const path = `/note/${randomUUID()}`;
    expect((await member.write(`${path}/was_taken`, { project })).status).toBe(201);
    return { path, project, setMembers };
  }

  test("a membership counts from the next request on", async () => {
    const { path, setMembers } = await noteOf(agent);
    const tries = async (user) => [
      (await user.get(path)).status,
      (await user.write(`${path}/was_edited`, { text: "x" })).status,
    ];
    expect([await tries(agent), await tries(customer)]).toEqual([
      [200, 201],
      [404, 403],
    ]);
    await setMembers(customer.sub);
    expect([await tries(agent), await tries(customer)]).toEqual([
      [404, 403],
      [200, 201],
    ]);
    for (const project of [randomUUID(), "not an id"])
      expect(answer(await agent.write(`/note/${randomUUID()}/was_taken`, { project }))).toEqual([403, "forbidden"]);
  });

  test("rows and queries can go by a membership too, and a live query ends with it", async () => {
    const { path, project, setMembers } = await noteOf(agent);
    const foreign = await noteOf(outsider);
    const where = (...projects) => `?where=${encodeURIComponent(JSON.stringify({ project: projects }))}`;
    const paths = [
      `/_queries/note/of_project${where(project)}`,
      `/_projections/notes/queries/of_project${where(project)}`,
      `/_projections/notes/${path.slice(6)}`,
      `/_queries/note/of_project${where(project, foreign.project)}`,
    ];
    const statuses = (user) => Promise.all(paths.map(async (each) => (await user.get(each)).status));
    expect([await statuses(agent), await statuses(customer)]).toEqual([
      [200, 200, 200, 403],
      [403, 403, 404, 403],
    ]);
    expect((await customer.watch(paths[0])).status).toBe(403);
    const streams = await Promise.all(paths.slice(0, 2).map((each) => agent.watch(each)));
    await until(() => expect(streams.map(({ text }) => text.includes(project))).toEqual([true, true]));
    await setMembers();
    // Well before a heartbeat would have run the rule again.
    await vi.waitFor(() => expect(streams.map(({ hasEnded }) => hasEnded)).toEqual([true, true]), { timeout: 7000 });
    expect(await statuses(agent)).toEqual([403, 403, 404, 403]);
  });

  test("a live stream ends when a membership does, and a silent one starts with one", async () => {
    const { path, setMembers } = await noteOf(agent);
    const [state, events, late] = await Promise.all([
      agent.watch(path),
      agent.watch(`${path}/events`),
      customer.watch(path),
    ]);
    const shared = await agent.watch("/_live", { body: `${path}\n/tally/global\n/_feed\n` });
    const absent = await customer.watch(`/note/${randomUUID()}`);
    await agent.write(`${path}/was_edited`, { text: "before" });
    await until(() =>
      expect([state, events, shared].map(({ text }) => text.includes("before"))).toEqual([true, true, true]),
    );
    expect(late.text).toBe(absent.text);

    await setMembers(customer.sub);
    await until(() =>
      expect([state.hasEnded, events.hasEnded, late.text.includes("before")]).toEqual([true, true, true]),
    );
    await customer.write(`${path}/was_edited`, { text: "after" });
    await until(() => expect(late.text).toContain("after"));
    expect(shared.text).toMatch(/event: 0\nstatus: 403\n.*"forbidden"/);
    expect(shared.text).toMatch(/event: 2\nstatus: 403\n.*"insufficient_scope"/);
    expect(state.text + events.text + shared.text).not.toContain("after");
  });

  test("a live stream does not send the state that takes the user's access away", async () => {
    const path = await ticketOf(agent);
    const stream = await agent.watch(path);
    await until(() => expect(stream.text).toContain("first"));
    const moved = (org) => ({ type: "was_moved", data: { org } });
    await server.batch(path, [
      moved("other"),
      { type: "was_renamed", data: { title: "private" } },
      { type: "was_renamed", data: { title: "back" } },
      moved("acme"),
    ]);
    await until(() => expect(stream.hasEnded).toBe(true));
    expect(stream.text).not.toMatch(/other|private/);
  });

  test("resuming a stream from an old id gives past states only under the history rule", async () => {
    const path = await ticketOf(agent);
    for (const title of ["second", "third"]) await agent.write(`${path}/was_renamed`, { title });
    const [{ stream_id }] = (await agent.get(`${path}/events`)).body.events;
    const titlesFor = async (user, lastId) => {
      const stream = await user.watch(path, { headers: { "last-event-id": lastId } });
      await until(() => expect(stream.text).toContain("third"));
      return stream.text.match(/first|second|third/g);
    };
    expect(await titlesFor(agent, stream_id)).toEqual(["second", "third"]);
    expect(await titlesFor(customer, stream_id)).toEqual(["third"]);
    expect(await titlesFor(customer, "0-0")).toEqual(["third"]);
    for (const each of [path, `/ticket/${randomUUID()}`].flatMap((each) => [each, `${each}/events`]))
      expect((await outsider.watch(each, { headers: { "last-event-id": stream_id } })).status).toBe(403);
  });

  test("a live stream ends when its token does", async () => {
    const stream = await (await as({ org: "acme", exp: secondsFromNow(3) })).watch(await ticketOf(agent));
    await until(() => expect(stream.hasEnded).toBe(true));
    expect(stream.text).toContain("first");
  });
});

test("each user has a rate limit of their own, and so have those without a token", async () => {
  const { as, anonymous } = await startDesk({ rateLimit: { key: 3, ip: 1000 } });
  for (const user of [await as({}), await as({}), anonymous]) {
    expect((await user.get("/tally/global/length")).headers.get("x-ratelimit-scope")).toBe("user");
    const { text } = await user.call("POST", "/_calls", "GET\t/tally/global/length\n".repeat(3));
    expect(text.match(/\t\d{3}\t/g).sort()).toEqual(["\t200\t", "\t200\t", "\t429\t"]);
  }
});

test("a public key is not stored where the first release would take it for a read key", async () => {
  const { server, publicKey } = await startDesk();
  const system = server.parts.store.space("system");
  expect(await system.record("api_keys", sha256(KEY))).toBeDefined();
  expect(await system.record("api_keys", sha256(publicKey))).toBeUndefined();
  const { id } = await server.parts.keys.find(publicKey, Date.now());
  const { secret } = await server.parts.keys.rotate(id);
  expect(await system.record("api_keys", sha256(secret))).toBeUndefined();
  expect((await callerWith(server.url, secret).get("/tally/global/length")).status).toBe(200);
  expect((await callerWith(server.url, publicKey).get("/tally/global/length")).status).toBe(401);
  await expect(server.load(files, { apiKey: secret })).rejects.toThrow("is a public key");
});

test("an admin can ask which rule decides, and only development makes tokens and logs refusals", async () => {
  const dev = await startDesk({ isDevelopment: true });
  const live = await startDesk();
  const claims = { sub: randomUUID(), org: "acme" };
  const { token } = (await dev.anonymous.call("POST", "/_dev/token", claims)).body;
  const user = callerWith(dev.server.url, dev.publicKey, token);
  const path = await dev.ticketOf(user);
  await user.get(`${path}/events`);
  expect(dev.server.logged.at(-1).message).toMatch(
    /^Refused the history of ticket:.*: the rule \/aggregate_types\/ticket\/access\/history compares a value that is missing/,
  );

  const { body } = await dev.server.operate("POST", "/access/explain", {
    claims,
    aggregate_type: "ticket",
    id: path.slice(8),
  });
  expect(
    body.data.map(({ action, event_type, verdict, rule }) => [event_type ?? action, verdict, rule.slice(23)]),
  ).toEqual([
    ["read", "true", "/access/read"],
    ["history", "unknown", "/access/history"],
    ["was_opened", "unknown", "/events/was_opened/access/write"],
    ["was_renamed", "true", "/access/write"],
    ["was_locked", "true", "/access/write"],
    ["was_moved", "false", "/events/was_moved/access/write"],
  ]);

  expect((await live.anonymous.call("POST", "/_dev/token", claims)).status).toBe(404);
  const prod = await dev.server.load(files, { environment: "prod", apiKey: undefined });
  for (const caller of [
    callerWith(live.server.url, live.publicKey, token),
    callerWith(dev.server.url, await prod.createKey({ scope: "public" }), token),
  ])
    expect((await caller.get("/tally/global")).body).toMatchObject({
      code: "invalid_token",
      error: expect.stringContaining("j17 dev"),
    });
  await live.anonymous.write(`${path}/was_renamed`, { title: "x" });
  expect(live.server.logged.filter(({ message }) => message.startsWith("Refused"))).toEqual([]);
});

test.each(sharedStores)(
  "a member who is removed on another node cannot write on this node's cached membership, on $name",
  async ({ fresh }) => {
    const options = await fresh();
    const { server, as } = await startDesk(options);
    const otherNode = await startServer(NOTHING, options);
    const member = await as({});
    const project = randomUUID();
    const note = `/note/${randomUUID()}`;
    await server.write(`/project/${project}/had_members_set`, { members: [member.sub] });
    expect((await member.write(`${note}/was_taken`, { project })).status).toBe(201);
    await otherNode.write(`/project/${project}/had_members_set`, { members: [] });
    expect(answer(await member.write(`${note}/was_edited`, { text: "late" }))).toEqual([403, "forbidden"]);
  },
);

test("a history that cannot be replayed tells an end user nothing of its data", async () => {
  const { server, as, ticketOf } = await startDesk();
  const path = await ticketOf(await as({ org: "acme" }));
  const broken = structuredClone(deskSpec);
  broken.aggregate_types.ticket.events.was_opened.handler.push({
    set: { target: "n", value: { $number: "$.data.title" } },
  });
  await server.load(broken);
  expect((await server.get(path)).text).toContain("$.data.title");
  const outsider = await as({ org: "other" });
  const stream = await outsider.watch("/_live", { body: path });
  await until(() => expect(stream.hasEnded).toBe(true));
  for (const { text } of [stream, await outsider.get(path), await outsider.call("POST", "/_calls", `GET\t${path}`)]) {
    expect(text).toContain("replay_failed");
    expect(text).not.toMatch(/title|ticket/);
  }
});

test("a deploy that takes a rule away ends the live streams that it had opened", async () => {
  const { server, as, ticketOf } = await startDesk();
  const user = await as({ org: "acme" });
  const path = await ticketOf(user);
  const streams = await Promise.all([user.watch(path), user.watch('/_queries/ticket/inbox?where={"org":"acme"}')]);
  await until(() => expect(streams.map(({ text }) => text.includes("first"))).toEqual([true, true]));
  const closed = structuredClone(deskSpec);
  delete closed.aggregate_types.ticket.access.read;
  delete closed.aggregate_types.ticket.queries.inbox.access;
  await server.load(closed);
  await server.write(`${path}/was_renamed`, { title: "second" });
  await until(() => expect(streams.map(({ hasEnded }) => hasEnded)).toEqual([true, true]));
  expect(streams.map(({ text }) => text).join()).not.toContain("second");
});

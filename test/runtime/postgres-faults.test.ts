/** The PostgreSQL store while its server, or the way there, fails. */

import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { EMPTY_HEAD } from "../../runtime/store/store.js";
import { Timeline } from "../../runtime/store/timeline.js";
import { auditedEvents, startLoad } from "../harness/audit.js";
import { compiled, thingSpec } from "../harness/compiled.js";
import {
  caughtUp,
  configure,
  hasPostgres,
  newName,
  openPostgres,
  promote,
  sharedPostgres,
  sql,
  startPostgres,
  startPostgresProxy,
} from "../harness/postgres.js";
import { unprivileged } from "../harness/postgres-server.js";
import { eventually, isInstalled } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { startServer } from "../harness/server.js";
import { appendOf } from "../harness/store-contract.js";

const files = await compiled(thingSpec({ counted: [{ increment: { target: "n" } }] }));

const count = (server, key, data = {}) => server.write("/thing/global/counted", data, {}, { "x-idempotency-key": key });
const counted = async (server) => (await server.get("/thing/global")).body.data?.n;
const health = async (server) => (await server.get("/_health")).status;
const healed = (server) => eventually(async () => expect(await health(server)).toBe(200));
const refusal = (reason) => ({ status: 503, body: { code: "unavailable", error: expect.stringMatching(reason) } });
const append = (space, stream) => space.commit({ appends: [appendOf(stream, EMPTY_HEAD, "x")], records: [] });
const bothOf = (one, other) => `postgres://postgres@127.0.0.1:${one.port},127.0.0.1:${other.port}/postgres`;

async function finish(load, store, servers) {
  await load.stop();
  const events = await auditedEvents(store, servers[0].loaded.instanceId);
  load.check(events);
  for (const id of load.ids) {
    const stored = events.filter(({ key }) => key === `thing:${id}`).length;
    for (const server of servers) expect((await server.get(`/thing/${id}`)).body.data.n).toBe(stored);
  }
  await Promise.all(servers.map((server) => server.stop()));
}

/** The server's own process, and all that it has started and that serve. */
const processesOf = async (postgres) => [
  postgres.child.pid,
  ...(await sql(postgres.url, "SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()")).map(({ pid }) => pid),
];

describe.runIf(hasPostgres).concurrent("on the way to PostgreSQL", () => {
  async function behindProxy(options) {
    const postgres = await sharedPostgres();
    const proxy = await startPostgresProxy(postgres, options);
    const postgresSchema = newName();
    return {
      proxy,
      direct: { postgres: postgres.url, postgresSchema },
      store: { postgres: proxy.url, postgresSchema },
    };
  }

  test("when requests and replies are lost, every write still gets its true result", async () => {
    const { proxy, direct, store } = await behindProxy();
    const server = await startServer(files, store);
    let commits = 0;
    proxy.onCommit = () => [undefined, "drop reply", undefined, "drop request", "drop reply"][commits++ % 5];
    const load = startLoad(() => server, { most: 80 });
    await load.done;
    expect(commits).toBeGreaterThan(10);
    load.checkAllSettled();
    await finish(load, direct, [server]);
  });

  test("a write without an answer is outcome_unknown until its key settles it, and a refused one never lands", async () => {
    const { proxy, store } = await behindProxy();
    const server = await startServer(files, store);
    await count(server, "first");
    proxy.onCommit = (request) => {
      if (!request.includes("thing:global")) return undefined;
      proxy.isDown = true;
      proxy.onCommit = () => "drop request";
      return "drop reply";
    };
    expect(await count(server, "unknown")).toMatchObject({ status: 503, body: { code: "outcome_unknown" } });
    proxy.cut();
    await eventually(async () =>
      expect(await server.get("/thing/global")).toMatchObject(refusal(/^PostgreSQL is unavailable \(.*\)\.$/)),
    );
    expect([await count(server, "refused"), await health(server)]).toMatchObject([refusal(/Nothing was written/), 503]);

    Object.assign(proxy, { isDown: false, onCommit: () => undefined });
    await healed(server);
    expect((await count(server, "unknown")).headers.get("x-idempotency-replayed")).toBe("true");
    expect(await counted(server)).toBe(2);
    await server.stop();
  });

  test.each(["drop reply", "drop request"])("a long rewrite gets its true result after %s", async (fault) => {
    const { proxy, store } = await behindProxy();
    const space = (await openPostgres(proxy.url, { schema: store.postgresSchema })).space("one");
    const old = appendOf("a:1", EMPTY_HEAD, ...Array(600).fill("old"));
    await space.commit({ appends: [old], records: [] });
    proxy.onCommit = (request) => (request.includes("COMMIT") ? fault : undefined);
    const rewrite = { ...appendOf("a:1", EMPTY_HEAD, ...Array(600).fill("new")), expect: old.head, rewrites: true };
    const outcome = await space.commit({ appends: [rewrite], records: [] }).catch(({ code }) => code);
    const bodies = new Set((await space.feed(0, 999)).items.map(({ body }) => body));
    expect([outcome, ...bodies]).toEqual(fault === "drop reply" ? [true, "new"] : ["unavailable", "old"]);
  });

  test("a long rewrite that loses a race lets writes pass, and then sends only what is new", async () => {
    const { proxy, direct, store } = await behindProxy({ keepsCommands: true });
    const open = async ({ postgres, postgresSchema }) =>
      (await openPostgres(postgres, { schema: postgresSchema })).space("one");
    const [eraser, writer] = [await open(store), await open(direct)];
    const texts = (word, length) => Array.from({ length }, (_, n) => `${word} ${n};`);
    const commit = (space, each) => space.commit({ appends: [each], records: [] });
    const rewriteAt = (head) => ({
      ...appendOf("a:1", EMPTY_HEAD, ...texts("new", head.length)),
      expect: head,
      rewrites: true,
    });
    const old = appendOf("a:1", EMPTY_HEAD, ...texts("old", 600));
    const later = appendOf("a:1", old.head, "old 600;");
    const last = appendOf("a:1", later.head, "old 601;");
    const retry = rewriteAt(last.head);
    await Promise.all([commit(writer, old), commit(writer, later)]);
    expect([await commit(eraser, rewriteAt(old.head)), await commit(writer, last)]).toEqual([false, true]);
    expect(await commit(eraser, retry)).toBe(true);
    expect((await writer.read("a:1", "0-0", 999)).items).toEqual(retry.events);
    expect(proxy.commands.match(/new 0;/g)).toHaveLength(1);
  });

  test("without its schema a node answers 503, and makes no new one", async () => {
    const { direct } = await behindProxy();
    const { postgres, postgresSchema } = direct;
    const server = await startServer(files, direct);
    await count(server, "first");
    await sql(postgres, `ALTER SCHEMA ${postgresSchema} RENAME TO ${postgresSchema}_away`);
    await eventually(async () => expect(await server.get("/_health")).toMatchObject(refusal(/does not exist/)));
    expect(await count(server, "second")).toMatchObject(refusal(/does not exist/));
    await sql(postgres, `ALTER SCHEMA ${postgresSchema}_away RENAME TO ${postgresSchema}`);
    await healed(server);
    expect([(await count(server, "second")).status, await counted(server)]).toEqual([201, 2]);
    await server.stop();
  });

  test("while only events are refused, the health check fails, and the log says so once", async () => {
    const { url, port } = await sharedPostgres();
    const role = newName();
    await sql(url, `CREATE ROLE ${role} LOGIN; CREATE SCHEMA ${role} AUTHORIZATION ${role}`);
    const postgres = `postgres://${role}@127.0.0.1:${port}/postgres`;
    const server = await startServer(files, { postgres, postgresSchema: role });
    await sql(url, `REVOKE INSERT ON ${role}.events FROM ${role}`);
    for (const key of ["one", "two"]) {
      expect(await count(server, key)).toMatchObject(refusal(/permission denied.*Nothing was written/));
      expect(await server.get("/_health")).toMatchObject(refusal(/permission denied for table events/));
    }
    expect(JSON.stringify(server.logged).match(/A commit to PostgreSQL failed: permission denied/g)).toHaveLength(1);
    await sql(url, `GRANT INSERT ON ${role}.events TO ${role}`);
    expect(await health(server)).toBe(200);
    expect(await sql(url, `SELECT FROM ${role}.events UNION ALL SELECT FROM ${role}.streams`)).toEqual([]);
    await server.stop();
  });

  test("a node makes do with one connection, answers 503 with none, and recovers", async () => {
    const { url, port } = await sharedPostgres();
    const role = newName();
    await sql(url, `CREATE ROLE ${role} LOGIN CONNECTION LIMIT 1; CREATE SCHEMA ${role} AUTHORIZATION ${role}`);
    const server = await startServer(files, {
      postgres: `postgres://${role}@127.0.0.1:${port}/postgres`,
      postgresSchema: role,
    });
    const load = startLoad(() => server, { most: 60 });
    await load.done;
    expect(new Set(load.outcomes.values())).toEqual(new Set(["acknowledged"]));

    await sql(url, `ALTER ROLE ${role} CONNECTION LIMIT 0`);
    await sql(url, `SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE usename = '${role}'`);
    await eventually(async () => expect(await server.get("/_health")).toMatchObject(refusal(/too many connections/)));
    expect(await count(server, "refused")).toMatchObject(refusal(/too many connections/));
    await sql(url, `ALTER ROLE ${role} CONNECTION LIMIT -1`);
    await healed(server);
    expect([(await count(server, "next")).status, await counted(server)]).toEqual([201, 1]);
    await finish(load, { postgres: url, postgresSchema: role }, [server]);
  });

  test("tables that are put back to an earlier state make a fork", async () => {
    const { url } = await sharedPostgres();
    const schema = newName();
    const space = (await openPostgres(url, { schema })).space("one");
    await append(space, "a:1");
    const tables = ["spaces", "streams", "events", "senders"].map((table) => `${schema}.${table}`);
    await sql(url, tables.map((table) => `CREATE TABLE ${table}_saved AS TABLE ${table}`).join(";"));
    await append(space, "a:lost");
    await sql(
      url,
      tables.map((t) => `DELETE FROM ${t}; INSERT INTO ${t} OVERRIDING SYSTEM VALUE TABLE ${t}_saved`).join(";"),
    );
    expect((await Timeline.of(space)).forks).toEqual([]);
    await append(space, "a:2");
    expect((await Timeline.of(space)).forks).toMatchObject([{ position: 1 }]);
  });
});

describe.runIf(hasPostgres)("when PostgreSQL itself fails", () => {
  let started;
  /** The tests take turns on one server. Its WAL files are small, so that a limit on file sizes spares them. */
  async function start(options) {
    started ??= startPostgres({ initdb: ["--wal-segsize=1"] });
    const postgres = await started;
    const store = { postgres: postgres.url, postgresSchema: newName(), backupDir: scratch() };
    return { postgres, store, server: await startServer(files, { ...store, ...options }) };
  }

  test("a crash and a restart under load lose nothing, and heal by themselves", async () => {
    const { postgres, store, server } = await start();
    const load = startLoad(() => server);
    for (const signal of ["SIGQUIT", "SIGINT"]) {
      await load.progress(50);
      await postgres.stop(signal);
      await eventually(async () => expect(await count(server, signal)).toMatchObject(refusal(/ECONNREFUSED/)));
      expect(await health(server)).toBe(503);
      await postgres.start();
    }
    await load.progress(50);
    await healed(server);
    expect(await counted(server)).toBeUndefined();
    await finish(load, store, [server]);
  });

  test("the crash of one server process makes a fork, though the server's start time stays", async () => {
    const { postgres, store, server } = await start();
    await server.stop();
    const space = (await openPostgres(postgres.url, { schema: store.postgresSchema })).space("one");
    await append(space, "a:1");
    const [{ pid }] = await sql(postgres.url, "SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'");
    process.kill(pid, "SIGKILL");
    const isReplaced = () =>
      sql(postgres.url, `SELECT FROM pg_stat_activity WHERE backend_type = 'walwriter' AND pid <> ${pid}`);
    await eventually(async () => expect(await isReplaced()).toHaveLength(1));
    await eventually(() => append(space, "a:2"));
    expect((await Timeline.of(space)).forks).toMatchObject([{ position: 1 }]);
  });

  test("a server that hangs gives 503, not a hang", async () => {
    const { postgres, server } = await start();
    await count(server, "first");
    const processes = await processesOf(postgres);
    const signal = (name) => {
      for (const pid of processes) {
        try {
          process.kill(pid, name);
        } catch (error) {
          // It served a connection that has been closed since.
          if (error.code !== "ESRCH") throw error;
        }
      }
    };
    signal("SIGSTOP");
    const answers = await Promise.all([server.get("/thing/global"), count(server, "second")]).finally(() =>
      signal("SIGCONT"),
    );
    expect(answers.map(({ status }) => status)).toEqual([503, 503]);
    await eventually(async () => expect((await count(server, "second")).status).toBe(201));
    expect(await counted(server)).toBe(2);
    await server.stop();
  });

  test("a database that is made read-only refuses writes, while reads, backups and new nodes go on", async () => {
    const { postgres, store, server } = await start({ rateLimit: { key: 9999, ip: 9999 } });
    await count(server, "first");
    await configure(postgres, "default_transaction_read_only", "on");
    expect(await count(server, "second")).toMatchObject(refusal(/read-only transaction/));
    expect([await health(server), await counted(server)]).toEqual([503, 1]);
    expect((await server.operate("POST", "/backups", {})).body.ok).toBe(true);
    const other = await startServer(files, store);
    expect(await counted(other)).toBe(1);
    await configure(postgres, "default_transaction_read_only", "off");
    await healed(server);
    expect([(await count(server, "second")).status, await counted(other)]).toEqual([201, 2]);
    await Promise.all([server.stop(), other.stop()]);
  });

  // PostgreSQL treats a limit on the size of its files as a full disk.
  test.runIf(isInstalled("prlimit", "--version", "util-linux"))("a full disk refuses writes whole", async () => {
    const { postgres, server } = await start();
    const limitFiles = async (bytes) => {
      const limit = (pid) => execFileSync("prlimit", [`--pid=${pid}`, `--fsize=${bytes}:`], unprivileged());
      // A process may end between being listed and being limited.
      await eventually(async () => (await processesOf(postgres)).map(limit));
    };
    await limitFiles(2 ** 20);
    let written = 0;
    let answer;
    do answer = await count(server, `${written}`, { text: randomBytes(50_000).toString("hex") });
    while (answer.status === 201 && ++written < 100);
    expect(answer).toMatchObject(refusal(/could not (extend|write).* file/));
    expect(await counted(server)).toBe(written);
    await limitFiles("unlimited");
    await healed(server);
    expect((await count(server, "next", { text: randomBytes(50_000).toString("hex") })).status).toBe(201);
    expect(await counted(server)).toBe(written + 1);
    await server.stop();
  });
});

describe.runIf(hasPostgres).concurrent("with a standby", () => {
  async function startPair({ isSynchronous }) {
    const primary = await startPostgres();
    const standby = await startPostgres({ standbyOf: primary });
    if (isSynchronous) await configure(primary, "synchronous_standby_names", "*");
    const states = () => sql(primary.url, "SELECT state, sync_state FROM pg_stat_replication");
    const wanted = { state: "streaming", sync_state: isSynchronous ? "sync" : "async" };
    await eventually(async () => expect(await states()).toEqual([wanted]));
    return { primary, standby };
  }

  test("a failover to a synchronous standby, under load on two nodes, loses nothing", async () => {
    const { primary, standby } = await startPair({ isSynchronous: true });
    const store = { postgres: bothOf(standby, primary) };
    const nodes = await Promise.all([startServer(files, store), startServer(files, store)]);
    expect(nodes[0].logged.filter(({ level }) => level === "warn")).toEqual([]);
    const load = startLoad((mark) => nodes[mark % 2]);
    await load.progress(100);
    await primary.stop("SIGQUIT");
    await eventually(async () => expect(await nodes[0].get("/thing/global")).toMatchObject(refusal(/is a standby/)));
    await promote(standby);
    await load.progress(100);
    await finish(load, store, nodes);
  });

  test("while a synchronous standby is away, no write is acknowledged, not even by its idempotency key", async () => {
    const { primary, standby } = await startPair({ isSynchronous: true });
    const server = await startServer(files, { postgres: primary.url, rateLimit: { key: 9999, ip: 9999 } });
    await count(server, "first");
    await standby.stop();
    // Canceling the wait makes a commit visible, and PostgreSQL then reports it as a success.
    const cancelWaits = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    let answer;
    void count(server, "second").then((given) => {
      answer = given;
    });
    for (; !answer; await setTimeout(100)) await sql(primary.url, cancelWaits);
    expect([answer, await counted(server)]).toMatchObject([{ status: 503, body: { code: "outcome_unknown" } }, 2]);
    expect([await count(server, "second"), await health(server)]).toMatchObject([{ status: 503 }, 503]);
    expect(await counted(server)).toBe(2);
    await standby.start();
    await healed(server);
    await eventually(async () =>
      expect((await count(server, "second")).headers.get("x-idempotency-replayed")).toBe("true"),
    );
    await server.stop();
  });

  test("a standby is refused, and a failover that loses writes is told to the feed's readers", async () => {
    const { primary, standby } = await startPair({ isSynchronous: false });
    const refused = openPostgres(standby.url).catch(({ message }) => message);
    const server = await startServer(files, { postgres: bothOf(primary, standby) });
    expect(server.logged.map(({ message }) => message).join()).toMatch(/standbys that are not waited for/);
    await count(server, "kept");
    expect((await server.parts.store.purge("any")).join()).toMatch(/standbys or replication slots/);
    expect(await refused).toMatch(/it is a standby, and j17 needs the primary/);
    await caughtUp(standby, primary);
    await promote(standby);
    await count(server, "lost");
    expect((await server.get("/_feed?after=0")).body.cursor).toBe("2");
    await primary.stop("SIGQUIT");
    for (const key of ["new", "newer"])
      await eventually(async () => expect((await count(server, key)).status).toBe(201));
    expect(await counted(server)).toBe(3);
    expect((await server.get("/_feed?after=2")).body.details).toEqual({ resume_after: "1" });
    await server.stop();
  });
});

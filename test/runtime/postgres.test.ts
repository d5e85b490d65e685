/** What is particular to the PostgreSQL store while its server is healthy. `postgres-faults.test.ts` has the rest. */
import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { Client } from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { createRuntime } from "../../runtime/index.js";
import { parseAddress } from "../../runtime/store/postgres/address.js";
import { risksOf } from "../../runtime/store/postgres/settings.js";
import { EMPTY_HEAD } from "../../runtime/store/store.js";
import { auditedEvents, startLoad } from "../harness/audit.js";
import { j17, launch } from "../harness/cli.js";
import { compiled, thingSpec } from "../harness/compiled.js";
import {
  configure,
  hasPostgres,
  newDatabase,
  newName,
  openPostgres,
  sharedPostgres,
  sql,
  startPostgres,
} from "../harness/postgres.js";
import { unprivileged } from "../harness/postgres-server.js";
import { eventually, freePort, isInstalled } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { startServer } from "../harness/server.js";
import { appendOf } from "../harness/store-contract.js";

const files = await compiled(thingSpec({ counted: [{ increment: { target: "n" } }] }));

const append = (space, stream, ...bodies) =>
  space.commit({ appends: [appendOf(stream, EMPTY_HEAD, ...bodies)], records: [] });
const put = (space, key, change) => space.commit({ appends: [], records: [{ collection: "c", key, ...change }] });

describe("the URL", () => {
  test("names hosts, and says how to sign in", () => {
    const url = "postgresql://me%40work:p%2Fa+s:s@one:1,[::1],%2Frun%2Fpg/my%20db?connect_timeout=9&options=-c%20a=b";
    const common = { user: "me@work", password: "p/a+s:s", database: "my db", options: "-c a=b", ssl: false };
    expect(parseAddress(url)).toMatchObject([
      { ...common, host: "one", port: 1, connectionTimeoutMillis: 9000 },
      { ...common, host: "::1", port: 5432 },
      { ...common, host: "/run/pg", port: 5432 },
    ]);
  });

  test.each([
    ["mysql://u:secret@host/db", /looks like postgres:/],
    ["host=a password=secret", /looks like postgres:/],
    ["postgres://u:sec/ret@host/db", /percent-encoded/],
    ["postgres://u:secret%@host/db", /%25/],
    ["postgres://u:secret@host:99999/db", /and then a port/],
    ["postgres://u:secret@host/db?sslmod=require", /its parameters are sslmode/],
    ["postgres://u:secret@host/db?sslmode=requir", /sslmode is one of/],
    ["postgres://u:secret@host/db?sslmode=verify-ca", /needs sslrootcert/],
    ["postgres://u:secret@host/db?sslrootcert=/no/such/file", /Cannot read .* "sslrootcert" file/],
    ["postgres://u:secret@host/db?target_session_attrs=standby", /needs the primary/],
  ])("%s is refused, without its password", (url, reason) => {
    expect(() => parseAddress(url)).toThrow(reason);
    expect(() => parseAddress(url)).not.toThrow(/sec\/?ret/);
  });
});

test("options that contradict each other are refused before anything is opened", async () => {
  const postgres = "postgres://127.0.0.1:1/none";
  await expect(createRuntime({ postgres, redis: "redis://127.0.0.1:1" })).rejects.toThrow(/Choose one store/);
  await expect(createRuntime({ postgres, waitReplicas: 1 })).rejects.toThrow(/synchronous_standby_names/);
  await expect(createRuntime({ data: scratch(), postgresSchema: "a" })).rejects.toThrow(/no PostgreSQL URL/);
  await expect(createRuntime({ postgres, postgresSchema: 'a"; --' })).rejects.toThrow(/A PostgreSQL schema is/);
  await expect(createRuntime({ postgres, postgresConnections: 1 })).rejects.toThrow(/at least 2/);
  const { status, stderr } = await j17(["serve", "--data", scratch()], { env: { J17_POSTGRES: postgres } });
  expect([status, stderr]).toEqual([2, expect.stringMatching(/J17_POSTGRES.* cannot be used with .*--data/)]);
});

test.each([
  [{}, []],
  [{ fsync: "off", full_page_writes: "off" }, [/fsync off/, /full_page_writes off/]],
  [{ standbys: "1" }, [/standbys that are not waited for/]],
  [{ standbys: "1", synchronous_standby_names: "*" }, []],
  [{ synchronous_commit: "local" }, []],
  [{ synchronous_commit: "local", synchronous_standby_names: "*" }, [/synchronous_commit local/]],
  [{ synchronous_commit: "remote_write", synchronous_standby_names: "*" }, [/remote_write/]],
])("the settings %o are judged", (changed, risks) => {
  const usual = { fsync: "on", synchronous_commit: "on", default_transaction_isolation: "read committed" };
  expect(risksOf(new Map(Object.entries({ ...usual, ...changed })))).toEqual(
    risks.map((risk) => expect.stringMatching(risk)),
  );
});

describe.runIf(hasPostgres)("on PostgreSQL", async () => {
  const { url, port } = hasPostgres ? await sharedPostgres() : {};
  const open = (schema, options) => openPostgres(url, { schema, ...options });

  /** A transaction that stays open until the test ends. */
  async function hold(statement, at = url) {
    const client = new Client(at);
    await client.connect();
    onTestFinished(() => client.end());
    await client.query(`BEGIN ISOLATION LEVEL REPEATABLE READ; ${statement}`);
    return client;
  }

  test("nodes that start together on an empty database all start, and agree", async () => {
    const store = { postgres: url, postgresSchema: `Shop-${newName()}` };
    const nodes = await Promise.all(Array.from({ length: 4 }, () => startServer(files, store)));
    for (const node of nodes) expect((await node.write("/thing/global/counted", {})).status).toBe(201);
    expect((await nodes[0].get("/thing/global")).body.data.n).toBe(4);
    expect(nodes.flatMap(({ logged }) => logged.filter(({ level }) => level !== "info"))).toEqual([]);
    await Promise.all(nodes.map((node) => node.stop()));
  });

  test("a role needs nothing but a schema of its own, and is told when it has none", async () => {
    const role = newName();
    const roleUrl = `postgres://${role}@127.0.0.1:${port}/postgres`;
    await sql(url, `CREATE ROLE ${role} LOGIN; CREATE SCHEMA ${role} AUTHORIZATION ${role}; CREATE SCHEMA not_${role}`);
    await expect(openPostgres(roleUrl)).rejects.toThrow(
      `permission denied for database postgres". Have the database's owner run: CREATE SCHEMA "j17" AUTHORIZATION ${role};`,
    );
    await expect(openPostgres(roleUrl, { schema: `not_${role}` })).rejects.toThrow(/permission denied for schema/);
    const store = await openPostgres(roleUrl, { schema: role });
    expect(await append(store.space("one"), "a:1", "x")).toBe(true);
    expect((await store.purge("one")).join()).not.toMatch(/does not own|failed/);
    await store.drop("one");
    expect([await store.space("one").position(), store.logged]).toEqual([0, []]);
  });

  test("a wrong database, someone else's tables and a newer format are refused by name", async () => {
    await expect(openPostgres(`${url}_none`)).rejects.toThrow(
      /Cannot use PostgreSQL at 127.* "postgres_none" does not/,
    );
    const theirs = newName();
    await sql(url, `CREATE SCHEMA ${theirs}; CREATE TABLE ${theirs}.orders ()`);
    await expect(open(theirs)).rejects.toThrow(/holds tables of something else/);
    const ours = newName();
    await (await open(ours)).close();
    await sql(url, `UPDATE ${ours}.j17_format SET format = 99`);
    await expect(open(ours)).rejects.toThrow(/has format 99/);
  });

  test("a database whose encoding lacks characters is refused", async () => {
    const latin = await newDatabase("ENCODING 'LATIN1'");
    await expect(openPostgres(latin.url)).rejects.toThrow(/encoding is LATIN1/);
    expect(await sql(latin.url, "SELECT FROM pg_namespace WHERE nspname = 'j17'")).toEqual([]);
  });

  test.for([
    ["a collation for English", "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'"],
    ["the encoding SQL_ASCII", "ENCODING 'SQL_ASCII'"],
  ])("keys keep their bytes and their order with %s", async ([, options], { skip }) => {
    const [{ server_version_num }] = await sql(url, "SHOW server_version_num");
    skip(options.includes("icu") && server_version_num < 150_000, "A database has an ICU locale from version 15 on");
    const space = (await openPostgres((await newDatabase(options)).url)).space("one");
    const long = "é".repeat(600);
    const keys = ["-b", "A", "B", "_", "a", "a b", "ab", "é", `${long}B`, `${long}a`, "\uFFEE", "😀"];
    await Promise.all(keys.flatMap((key) => [put(space, key, { value: key }), append(space, `t:${key}`, key)]));
    for (const [index, after] of keys.entries()) {
      const range = { after, before: "😀", limit: 99 };
      const between = keys.slice(index + 1, -1);
      expect(await space.list("t", range)).toEqual(between);
      expect(await space.records("c", range)).toEqual(between.map((key) => ({ key, value: key })));
    }
    expect((await space.feed(0, 99)).items.map(({ body }) => body)).toEqual(keys);
  });

  test("a setting that could lose a write is warned of at start", async () => {
    const { logged } = await openPostgres(`${url}?options=-c%20synchronous_commit=off`, { schema: newName() });
    expect(logged).toEqual([expect.stringMatching(/^PostgreSQL at 127.* has synchronous_commit off/)]);
  });

  test.each(["read\\ committed", "repeatable\\ read", "serializable"])(
    "under %s, nodes that write together leave no gap in the feed, and no event behind a reader",
    async (isolation) => {
      const schema = newName();
      const isolated = `${url}?options=${encodeURIComponent(`-c default_transaction_isolation=${isolation}`)}`;
      const stores = await Promise.all([0, 1, 2].map(() => openPostgres(isolated, { schema })));
      const spaces = stores.map((store) => store.space("one"));
      const ROUNDS = 25;
      // All race for the round's stream, and each has one of its own.
      const write = async (space, node) => {
        for (let round = 0; round < ROUNDS; round++)
          await Promise.all([append(space, `race:${round}`, "won"), append(space, `own:${node}.${round}`, "x", "y")]);
      };
      const seen = [];
      const follow = async () => {
        while (seen.length < 7 * ROUNDS) seen.push(...(await spaces[0].feed(seen.at(-1)?.position ?? 0, 99)).items);
      };
      await Promise.all([...spaces.map(write), follow()]);
      expect(seen.map(({ position }) => position)).toEqual(seen.map((_, index) => index + 1));
      expect([seen, seen.length]).toEqual([(await spaces[1].feed(0, 999)).items, 7 * ROUNDS]);
    },
  );

  test("an environment that is stuck holds up neither another's writes nor its own reads", async () => {
    const schema = newName();
    const store = await open(schema);
    const stuck = store.space("stuck");
    await append(stuck, "a:1", "x");
    const holder = await hold(`SELECT FROM ${schema}.spaces WHERE name = 'stuck' FOR UPDATE`);
    let outcome;
    const waiting = append(stuck, "a:2", "x").catch((error) => {
      outcome = error;
    });
    expect([await append(store.space("free"), "a:1", "x"), await stuck.position()]).toEqual([true, 1]);
    expect(outcome).toBeUndefined();
    await waiting;
    expect(outcome).toMatchObject({ code: "unavailable", message: expect.stringMatching(/lock timeout/) });
    await holder.query("ROLLBACK");
    expect(await append(stuck, "a:2", "x")).toBe(true);
  });

  /** Resolves once `listener` has been woken by a commit of `writer`, after all earlier wake-ups are over. */
  async function expectToHear(listener, writer, stream) {
    let heard = 0;
    const unwatch = listener.space("one").watch(() => heard++);
    await append(writer.space("one"), `${stream}.first`, "x");
    await expect.poll(() => heard).toBeGreaterThan(0);
    await setTimeout(250);
    const before = heard;
    await append(writer.space("one"), stream, "x");
    await expect.poll(() => heard).toBeGreaterThan(before);
    unwatch();
  }

  test("a node hears of another's commits by LISTEN, also after losing that connection", async () => {
    const schema = newName();
    const [listener, writer] = await Promise.all([open(schema), open(schema)]);
    const listening = () => sql(url, `SELECT pid FROM pg_stat_activity WHERE query = 'LISTEN "${schema}"'`);
    await expectToHear(listener, writer, "a:1");
    const [{ pid }] = await listening();
    await sql(url, `SELECT pg_terminate_backend(${pid}, 30000)`);
    await eventually(async () => expect(await listening()).toHaveLength(1));
    await expectToHear(listener, writer, "a:2");
  });

  test("nodes share a counter, which starts anew after its window", async () => {
    const schema = newName();
    const [one, two] = await Promise.all([open(schema), open(schema)]);
    const name = `user \0 ${"long ".repeat(2000)}`;
    await one.count(name, 2, 60_000);
    expect(await two.count(name, 3, 1)).toEqual({ total: 5, leftMs: expect.toSatisfy((ms) => ms > 1000) });
    await one.count("brief", 2, 1);
    await setTimeout(10);
    expect((await two.count("brief", 3, 60_000)).total).toBe(3);
  });

  test("a purge deletes what has expired, and says so if an old transaction keeps the dead rows", async () => {
    const database = await newDatabase();
    const store = await openPostgres(database.url);
    const records = Array.from({ length: 2500 }, (_, n) => ({ collection: "c", key: `${n}`, value: "v", ttlMs: 1 }));
    await store.space("one").commit({ appends: [], records });
    await put(store.space("one"), "stays", { value: "v", ttlMs: 600_000 });
    const holder = await hold("SELECT 1", database.url);
    expect(await store.purge("one")).toEqual([expect.any(String), expect.stringMatching(/older transaction/)]);
    expect(await sql(database.url, "SELECT name FROM j17.records")).toEqual([{ name: "c:stays" }]);
    await holder.query("ROLLBACK");
  });

  test("events can be queried as JSON with the manual's SQL", async () => {
    const store = { postgres: (await newDatabase()).url };
    const server = await startServer(files, store);
    await server.write("/thing/global/counted", { note: "é 😀" });
    const manual = readFileSync(new URL("../../docs/deploying.md", import.meta.url), "utf8");
    const [query] = /SELECT position[^;]*;/.exec(manual);
    expect(await sql(store.postgres, query)).toMatchObject([{ position: "1", data: { note: "é 😀" } }]);
    await server.stop();
  });

  const PGBOUNCER = "/usr/sbin/pgbouncer";

  test.runIf(hasPostgres && isInstalled(PGBOUNCER, "--version", "pgbouncer"))(
    "everything works through PgBouncer in transaction mode",
    async () => {
      const bouncerPort = await freePort();
      const config = `[databases]
        postgres = host=127.0.0.1 port=${port} user=postgres
        [pgbouncer]
        listen_addr = 127.0.0.1
        listen_port = ${bouncerPort}
        unix_socket_dir =
        auth_type = any
        pool_mode = transaction
        default_pool_size = 3
        server_round_robin = 1`;
      const file = join(scratch({ "pgbouncer.ini": config.replaceAll(/^ +/gm, "") }), "pgbouncer.ini");
      const bouncer = launch(PGBOUNCER, [...(unprivileged().uid ? ["--user", "postgres"] : []), file]);
      await bouncer.printed(/process up/);
      const store = { postgres: `postgres://postgres@127.0.0.1:${bouncerPort}/postgres`, postgresSchema: newName() };
      const options = { ...store, backupDir: scratch() };
      const nodes = await Promise.all([startServer(files, options), startServer(files, options)]);
      const load = startLoad((mark) => nodes[mark % 2], { most: 100 });
      await load.done;
      expect(new Set(load.outcomes.values())).toEqual(new Set(["acknowledged"]));
      load.check(await auditedEvents(store, nodes[0].loaded.instanceId));

      await nodes[0].batch("/thing/global", Array(600).fill({ type: "counted" }));
      expect((await nodes[0].operate("POST", "/backups", {})).body.ok).toBe(true);
      const { id } = (await nodes[0].operate("POST", "/tombstone/thing/global", {})).body;
      await nodes[0].operate("POST", `/tombstones/${id}/execute?force=true`);
      await eventually(async () =>
        expect((await nodes[1].operate("GET", `/tombstones/${id}`)).body.status).toBe("completed"),
      );
      await expectToHear(nodes[0].parts.store, nodes[1].parts.store, "a:1");
      const listening = `SELECT FROM pg_stat_activity WHERE query = 'LISTEN "${store.postgresSchema}"'`;
      expect([await sql(url, listening), await sql(store.postgres, "SELECT pg_listening_channels()")]).toEqual([
        [],
        [],
      ]);
      await Promise.all(nodes.map((node) => node.stop()));
    },
  );

  test.runIf(isInstalled("openssl", "version"))("it connects over TLS, with a password or a certificate", async () => {
    const server = await startPostgres();
    function certify(name, subject) {
      const key = join(server.folder, `${name}.key`);
      const cert = join(server.folder, `${name}.crt`);
      const request = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"];
      execFileSync("openssl", [...request, "-keyout", key, "-out", cert, ...subject], { stdio: "ignore" });
      const { uid, gid } = unprivileged();
      if (uid) chownSync(key, uid, gid);
      chmodSync(key, 0o600);
      return { key, cert };
    }
    const at = (user, query, host = "127.0.0.1") => `postgres://${user}@${host}:${server.port}/postgres?${query}`;
    await expect(openPostgres(at("postgres", "sslmode=require"))).rejects.toThrow(/does not support SSL/);

    const { cert: ca } = certify("server", ["-subj", "/CN=db", "-addext", "subjectAltName=IP:127.0.0.1"]);
    const client = certify("client", ["-subj", "/CN=certified"]);
    await sql(server.url, "CREATE ROLE app LOGIN PASSWORD 'p@ss'; CREATE ROLE certified LOGIN IN ROLE app");
    await sql(server.url, "GRANT CREATE ON DATABASE postgres TO app");
    const rules = [
      "host all postgres all trust",
      "hostssl all app all scram-sha-256",
      "hostssl all certified all cert",
    ];
    writeFileSync(join(server.folder, "pg_hba.conf"), `${rules.join("\n")}\n`);
    await configure(server, "ssl_ca_file", client.cert);
    await configure(server, "ssl", "on");

    const works = [
      at("app:p%40ss", `sslmode=verify-full&sslrootcert=${ca}`),
      at("app:p%40ss", `sslmode=verify-ca&sslrootcert=${ca}`, "localhost"),
      at("app:p%40ss", "sslmode=require"),
      at("certified", `sslrootcert=${ca}&sslcert=${client.cert}&sslkey=${client.key}`),
    ];
    for (const [index, each] of works.entries()) {
      const store = await openPostgres(each);
      expect(await append(store.space("one"), `a:${index}`, "x")).toBe(true);
      await store.close();
    }
    for (const [each, reason] of [
      [at("app", "sslmode=require"), /it asks for a password, and none is given/],
      [at("app:wrong", "sslmode=require"), /password authentication failed/],
      [at("app:p%40ss", ""), /no encryption/],
      [at("app:p%40ss", "sslmode=verify-full"), /self.signed certificate/],
      [at("app:p%40ss", `sslmode=require&sslrootcert=${client.cert}`), /self.signed certificate/],
      [at("app:p%40ss", `sslmode=verify-full&sslrootcert=${ca}`, "localhost"), /does not match certificate/],
    ])
      await expect(openPostgres(each)).rejects.toThrow(reason);
  });
});

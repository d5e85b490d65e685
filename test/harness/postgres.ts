import { randomUUID } from "node:crypto";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { Client } from "pg";
import { afterAll, expect, inject } from "vitest";
import { PostgresStore } from "../../runtime/store/postgres/store.js";
import { createPostgres, program } from "./postgres-server.js";
import { startFaultProxy } from "./proxy.js";
import { eventually, isInstalled } from "./redis.js";

export const hasPostgres = isInstalled(program("postgres"), "--version", "postgresql");

const cleanups = [];
afterAll(() => Promise.all(cleanups.map((cleanup) => cleanup())));

/** Runs statements on a connection of their own, and returns the rows of the last. */
export async function sql(url, statements, values) {
  const client = new Client(url);
  await client.connect();
  try {
    return [await client.query(statements, values)].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

let shared;

/** The server that all test files share. A test may add databases and roles to it, and must leave its settings alone. */
export async function sharedPostgres() {
  shared ??= text(connect(inject("sharedPostgres"), "127.0.0.1"));
  const port = Number(await shared);
  if (!port) throw new Error(await shared);
  return { port, url: `postgres://postgres@127.0.0.1:${port}/postgres` };
}

export const newName = () => `t${randomUUID().replaceAll("-", "")}`;

/** Runtime options for an empty store: a new schema on the shared server. */
export const freshPostgres = async () => ({ postgres: (await sharedPostgres()).url, postgresSchema: newName() });

/** A new database on the shared server. `options` go at the end of CREATE DATABASE. */
export async function newDatabase(options = "") {
  const { url, port } = await sharedPostgres();
  const name = newName();
  await sql(url, `CREATE DATABASE ${name} TEMPLATE template0 ${options}`);
  return { url: `postgres://postgres@127.0.0.1:${port}/${name}` };
}

/** A server for this test file alone, which it may stop and reconfigure. It takes the options of `createPostgres`. */
export async function startPostgres(options) {
  const server = await createPostgres(options);
  cleanups.push(server.remove);
  return server;
}

const WIRE = {
  // The second is the end of a long rewrite.
  isCommit: (bytes) => bytes.includes("commit_group_") || bytes.includes("Q\0\0\0\x0bCOMMIT"),
  // The server answers only once the transaction has ended.
  isVerdict: () => true,
  urlAt: (port) => `postgres://postgres@127.0.0.1:${port}/postgres`,
};

/** A proxy that injects faults between a runtime and this server: see `startFaultProxy`. */
export const startPostgresProxy = (server, options) =>
  startFaultProxy(server, WIRE, { keepsCommands: false, ...options });

/** Changes a setting of a test file's own server, and waits until it holds. */
export async function configure(server, name, value) {
  await sql(server.url, `ALTER SYSTEM SET ${name} = '${value}'`);
  await sql(server.url, "SELECT pg_reload_conf()");
  await eventually(async () => expect(await sql(server.url, `SHOW ${name}`)).toEqual([{ [name]: value }]));
}

/** Resolves once the standby has replayed all that its primary has written so far. */
export async function caughtUp(standby, primary) {
  const [{ end }] = await sql(primary.url, "SELECT pg_current_wal_flush_lsn() AS end");
  const isThere = () => sql(standby.url, "SELECT pg_last_wal_replay_lsn() >= $1 AS yes", [end]);
  await eventually(async () => expect(await isThere()).toEqual([{ yes: true }]));
}

export const promote = (standby) => sql(standby.url, "SELECT pg_promote()");

/** A store on a URL, which is closed with the test file at the latest. `logged` has its warnings. */
export async function openPostgres(url, options = {}) {
  const logged = [];
  const store = await PostgresStore.open({ url, log: { warn: (_, message) => logged.push(message) }, ...options });
  cleanups.push(() => store.close());
  return Object.assign(store, { logged });
}

import { randomUUID } from "node:crypto";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { Client } from "pg";
import { afterAll, inject } from "vitest";
import { createPostgres, program } from "./postgres-server.js";
import { isInstalled } from "./redis.js";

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

/** A server for this test file alone, which it may stop and reconfigure. It takes the options of `createPostgres`. */
export async function startPostgres(options) {
  const server = await createPostgres(options);
  cleanups.push(server.remove);
  return server;
}

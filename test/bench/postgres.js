/** The PostgreSQL store: beside Emmett on the same server, and with a long history beside an empty one. */

import { randomUUID } from "node:crypto";
import { Client } from "pg";
import { link } from "../../dist/runtime/engine/chain.js";
import { CURSORS } from "../../dist/runtime/engine/feed/cursor.js";
import { PostgresStore } from "../../dist/runtime/store/postgres/store.js";
import { EMPTY_HEAD } from "../../dist/runtime/store/store.js";
import { createPostgres } from "../harness/postgres-server.js";
import { SCALE } from "./admin.js";
import { callers, clientOf } from "./client.js";
import { besideEmmett, openEmmett, stored } from "./emmett.js";
import { BATCH, describeLoad, newIds, ratesOf, seedOrders } from "./http.js";
import { httpRequest, load } from "./load.js";
import { figure, interleave, median, ratio, report } from "./measure.js";
import { KEY, startJ17 } from "./processes.js";
import { actor, orderLife, steadyEvent } from "./workload.js";

const ROUNDS = 7;
const FEW_AGGREGATES = 1000;
const MANY_AGGREGATES = 1000 * Math.ceil(500 * SCALE);

async function sql(url, text) {
  const client = new Client(url);
  await client.connect();
  const { rows } = await client.query(text);
  await client.end();
  return rows;
}

const startOn = (shop, { url }, schema) => startJ17(shop, ["--postgres", url, "--postgres-schema", schema]);

async function batches(shop, server, emmett) {
  const ids = await seedOrders(server);
  const client = clientOf(shop, server);
  const { theirs, ours } = await interleave(
    {
      theirs: () => callers(64, (turn) => emmett.appendToStream(`order-${ids[turn % ids.length]}`, BATCH.map(stored))),
      ours: () => callers(64, (turn) => client.order.batch(ids[turn % ids.length], BATCH)),
    },
    ROUNDS,
  );
  const [ourEvents, theirEvents] = [ours, theirs].map((results) => figure(median(ratesOf(results)) * BATCH.length));
  report(
    `PostgreSQL: client, batches of ${BATCH.length} ÷ Emmett`,
    ratio(ratesOf(ours), ratesOf(theirs)),
    { least: 2 },
    `${ourEvents} and ${theirEvents} events/s`,
  );
}

async function withEmmett(shop, database) {
  const emmett = await openEmmett(database.url);
  const server = await startOn(shop, database, "beside");
  await besideEmmett("PostgreSQL", shop, server, emmett, { writes: 4, replay: 1 });
  await batches(shop, server, emmett);
  await server.stop();
  await emmett.close();
}

/**
 * Stores the life of each order, straight through the store, which is faster than HTTP. Each life goes in two commits
 * that lie far apart, so that a read has to visit more than one page.
 */
async function fill(url, schema, instanceId, ids) {
  const store = await PostgresStore.open({ url, schema, log: console });
  const space = store.space(`${instanceId}.prod`);
  const heads = new Map();
  function commitOf(id, part) {
    const stream = `order:${id}`;
    const expect = heads.get(id) ?? EMPTY_HEAD;
    const now = Date.now();
    const metadata = { actor, timestamp: Math.floor(now / 1000) };
    let head = expect;
    const events = part.map(({ type, data }) => {
      const event = link(head, JSON.stringify({ key: stream, type, data, metadata }), now);
      head = { length: head.length + 1, id: event.id, hash: event.hash };
      return event;
    });
    heads.set(id, head);
    return { appends: [{ stream, expect, events }], records: [] };
  }
  for (const part of [orderLife.slice(0, 5), orderLife.slice(5)]) {
    let next = 0;
    async function write() {
      while (next < ids.length)
        if (!(await space.commit(commitOf(ids[next++], part)))) throw new Error("A commit was refused");
    }
    await Promise.all(Array.from({ length: 1000 }, write));
  }
  // The followers would otherwise start a saga for each of these orders.
  const end = String(await space.position());
  const cursors = await space.records(CURSORS, { limit: 100 });
  await space.commit({ appends: [], records: cursors.map(({ key }) => ({ collection: CURSORS, key, value: end })) });
  await store.close();
}

/** A server on a store that holds this many orders, and the loads to measure on it. */
async function startFilled(shop, database, schema, aggregates) {
  const first = await startOn(shop, database, schema);
  await first.stop();
  const ids = newIds(aggregates);
  await fill(database.url, schema, JSON.parse(first.line).instance_id, ids);
  const server = await startOn(shop, database, schema);
  const client = clientOf(shop, server);
  const anyId = () => ids[Math.floor(Math.random() * ids.length)];
  return {
    stop: server.stop,
    writes: () => callers(64, () => client.order.write[steadyEvent.type](randomUUID(), steadyEvent.data)),
    // With `synchronous`, each read fetches and replays the whole stream, whatever the node has cached.
    reads: () => load(server.port, () => httpRequest(`/order/${anyId()}?synchronous`, KEY)),
  };
}

async function reportSize({ url }, schema, events) {
  const [{ disk, json }] = await sql(
    url,
    `SELECT pg_total_relation_size('${schema}.events') + pg_total_relation_size('${schema}.streams') AS disk,
       (SELECT avg(octet_length(body)) FROM ${schema}.events TABLESAMPLE SYSTEM (5)) AS json`,
  );
  const detail = `${figure(disk / events)} and ${figure(Number(json))} bytes, with indexes, ten events to an aggregate`;
  report("PostgreSQL: disk per event ÷ its JSON", disk / events / json, undefined, detail);
}

async function withHistory(shop, database) {
  const events = MANY_AGGREGATES * orderLife.length;
  const long = await startFilled(shop, database, "long", MANY_AGGREGATES);
  const short = await startFilled(shop, database, "short", FEW_AGGREGATES);
  // A history of this length has been vacuumed along the way. Otherwise that would happen during the measurements.
  await sql(database.url, "VACUUM ANALYZE");
  await sql(database.url, "CHECKPOINT");
  await reportSize(database, "long", events);
  for (const [measure, what] of [
    ["reads", "cold reads"],
    ["writes", "client writes to new aggregates"],
  ]) {
    const results = await interleave({ short: short[measure], long: long[measure] }, ROUNDS);
    report(
      `PostgreSQL: ${what} among ${figure(events)} events ÷ among ${figure(FEW_AGGREGATES * orderLife.length)}`,
      ratio(ratesOf(results.long), ratesOf(results.short)),
      { least: 0.7 },
      `${describeLoad(results.long)}; ${describeLoad(results.short)}`,
    );
  }
  await Promise.all([long.stop(), short.stop()]);
}

export async function postgres({ shop }) {
  for (const measure of [withEmmett, withHistory]) {
    const database = await createPostgres();
    await measure(shop, database);
    await database.remove();
  }
}

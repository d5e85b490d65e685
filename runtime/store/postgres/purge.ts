/**
 * PostgreSQL keeps a replaced row until a vacuum, and its bytes for longer. This does what a table's owner can do
 * without stopping writes, and says what is left.
 */
import { setTimeout } from "node:timers/promises";
import type { Connection } from "./connection.js";
import { Refusal } from "./errors.js";
import type { Pool } from "./pool.js";
import type { Schema } from "./schema.js";
import { sweep } from "./upkeep.js";

const TABLES = ["events", "records"];

/** How long to wait for transactions that began before the erasure. */
const PATIENCE_MS = 3000;

/** The oldest transaction that has not ended, or else the next one to begin. Every finished one may lie before it. */
const NEXT_TRANSACTION = "SELECT pg_snapshot_xmax(pg_current_snapshot())::xid";

/** Whether a transaction, a standby or a replication slot may still need rows that were replaced before $1. */
const IS_HELD_BACK = `
  SELECT EXISTS (
    SELECT FROM (
      SELECT unnest(ARRAY[backend_xmin, backend_xid]) FROM pg_stat_activity
      WHERE pid <> pg_backend_pid() AND (datname = current_database() OR datname IS NULL)
        AND backend_type IS DISTINCT FROM 'autovacuum worker'
      UNION ALL SELECT xmin FROM pg_replication_slots
      UNION ALL SELECT transaction FROM pg_prepared_xacts WHERE database = current_database()
    ) AS holders (oldest)
    WHERE age(oldest) > age($1::xid))`;

const COPIES = `
  SELECT current_setting('archive_mode') <> 'off',
    EXISTS (SELECT FROM pg_stat_replication) OR EXISTS (SELECT FROM pg_replication_slots)`;

const MAY_VACUUM = "SELECT bool_and(pg_has_role(relowner, 'USAGE')) FROM pg_class WHERE oid = ANY ($1::regclass[])";

async function isHeldBack(connection: Connection): Promise<boolean> {
  const [values = []] = await connection.run({ text: NEXT_TRANSACTION });
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await setTimeout(50))
    if ((await connection.run({ text: IS_HELD_BACK, values }))[0]?.[0] === "f") return false;
  return true;
}

/** Returns the reason if dead rows may be left. */
async function vacuum(connection: Connection, tables: string[]): Promise<string | undefined> {
  // For anyone else, VACUUM skips the table and reports success.
  const [[mayVacuum] = []] = await connection.run({ text: MAY_VACUUM, values: [tables] });
  if (mayVacuum !== "t") return "this role does not own the tables";
  const mayBeNeeded = await isHeldBack(connection);
  try {
    // Truncating would take a lock that stops reads and writes.
    await connection.run({ text: `VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) ${tables.join(", ")}` });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return `VACUUM failed (${error.message})`;
  }
  return mayBeNeeded ? "an older transaction or a replication slot may still read them" : undefined;
}

/** Returns what is left for the operator to do. */
export async function purge(pool: Pool, schema: Schema): Promise<string[]> {
  await sweep(pool, schema);
  const tables = TABLES.map((table) => schema.table(table));
  return pool.withOwnConnection(async (connection) => {
    const obstacle = await vacuum(connection, tables);
    const [[isArchived, isReplicated] = []] = await connection.run({ text: COPIES });
    const warnings = [
      `PostgreSQL keeps the erased bytes in unused parts of its table files until they are overwritten, and in its WAL until that is recycled. VACUUM FULL ${tables.join(", ")} writes the files anew, and locks the tables meanwhile`,
    ];
    if (obstacle)
      warnings.push(`PostgreSQL keeps the erased rows as dead rows until a later VACUUM, because ${obstacle}`);
    if (isArchived === "t")
      warnings.push("PostgreSQL archives its WAL. The archive and older base backups keep the erased data");
    if (isReplicated === "t")
      warnings.push("PostgreSQL has standbys or replication slots. Their files and WAL keep the erased bytes too");
    return warnings;
  });
}

/** What a PostgreSQL is set to, as this role sees it. */
import type { Connection } from "./connection.js";

export type Settings = ReadonlyMap<string, string>;

const SETTINGS = `
  SELECT name, setting FROM pg_settings WHERE name IN (
    'server_version', 'server_encoding', 'fsync', 'full_page_writes', 'synchronous_commit', 'synchronous_standby_names',
    'default_transaction_isolation', 'autovacuum')
  UNION ALL SELECT 'standbys', count(*)::text FROM pg_stat_replication`;

export async function settingsOf(connection: Connection, timeoutMs: number): Promise<Settings> {
  const rows = await connection.run({ text: SETTINGS }, timeoutMs);
  return new Map(rows.map(([name = "", value = ""]) => [name, value]));
}

/** Throws if the store cannot work on such a server. */
export function checkUsable(settings: Settings): void {
  const version = settings.get("server_version") ?? "";
  if (Number.parseInt(version, 10) < 14) throw new Error(`it is version ${version}, and 14 or later is needed`);
  // SQL_ASCII stores whatever bytes it is given. Every other encoding converts them, and lacks characters.
  const encoding = settings.get("server_encoding");
  if (encoding !== "UTF8" && encoding !== "SQL_ASCII") {
    throw new Error(
      `the database's encoding is ${encoding}, which cannot hold every character. Create one with ENCODING 'UTF8'.`,
    );
  }
}

/** The ways in which a server with these settings could lose a write that was acknowledged, or become slow. */
export function risksOf(settings: Settings): string[] {
  const synchronousCommit = settings.get("synchronous_commit");
  const isolation = settings.get("default_transaction_isolation");
  const namesStandbys = Boolean(settings.get("synchronous_standby_names"));
  const risks: string[] = [];
  if (settings.get("fsync") === "off")
    risks.push("has fsync off, so a power cut may corrupt the database. Set it to on");
  if (settings.get("full_page_writes") === "off")
    risks.push(
      "has full_page_writes off, so a power cut may corrupt the database, unless its storage never tears a page",
    );
  if (synchronousCommit === "off")
    risks.push("has synchronous_commit off, so a crash may lose the latest events. Set it to on");
  if (namesStandbys && synchronousCommit === "local")
    risks.push("has synchronous_commit local, so a failover may lose the latest events. Set it to on");
  if (namesStandbys && synchronousCommit === "remote_write") {
    risks.push(
      "has synchronous_commit remote_write, so a power cut on both servers and a failover may lose the latest events. Set it to on",
    );
  }
  if (!namesStandbys && Number(settings.get("standbys")) > 0) {
    risks.push(
      "has standbys that are not waited for, so a failover may lose the latest events. Set synchronous_standby_names",
    );
  }
  if (isolation !== "read committed" && isolation !== "read uncommitted") {
    risks.push(
      `has default_transaction_isolation ${isolation}, so nodes that write together have to try again. Set it to read committed for this role`,
    );
  }
  if (settings.get("autovacuum") === "off")
    risks.push("has autovacuum off, so dead rows pile up and slow the store down. Set it to on");
  return risks;
}

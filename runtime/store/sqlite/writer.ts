/** Applies groups of commits, each group in one transaction. It is the database's only writer. */

import { LRUCache } from "lru-cache";
import { messageOf } from "../../base/errors.js";
import { EMPTY_HEAD, type Head, isSameHead, type RecordChange, splitId, splitStream } from "../store.js";
import { releaseDiskAfter } from "./database.js";
import type { Database } from "./driver.js";
import { EventInserts } from "./event-inserts.js";
import type { GroupResult, SpaceCommit } from "./messages.js";
import { createReader, LIMIT } from "./reader.js";

interface SpaceRow {
  readonly id: number;
  readonly name: string;
  position: number;
}

interface StreamRow {
  id: number | undefined;
  head: Head;
}

export function createWriter(database: Database): (group: readonly SpaceCommit[]) => GroupResult {
  const reader = createReader(database);
  const sql = {
    begin: database.prepare("BEGIN IMMEDIATE"),
    commit: database.prepare("COMMIT"),
    space: database
      .prepare<[string], number>(
        "INSERT INTO spaces (name) VALUES (?) ON CONFLICT DO UPDATE SET name = name RETURNING id",
      )
      .pluck(),
    stream: database
      .prepare<unknown[], number>("SELECT id FROM streams WHERE space = ? AND type = ? AND name = ?")
      .pluck(),
    addStream: database.prepare("INSERT INTO streams (space, type, name) VALUES (?, ?, ?)"),
    record: database
      .prepare<unknown[], string>(
        "SELECT value FROM records WHERE space = ? AND collection = ? AND key = ? AND (expires_at IS NULL OR expires_at > ?)",
      )
      .pluck(),
    replaceEvent: database.prepare("UPDATE events SET hash = ?, body = ? WHERE stream = ? AND ms = ? AND seq = ?"),
    commitReplacements: database.prepare("INSERT INTO replacements_committed VALUES (1)"),
    putRecord: database.prepare(`
      INSERT INTO records (space, collection, key, expires_at, value) VALUES (?, ?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET expires_at = excluded.expires_at, value = excluded.value`),
    putRecordIfAbsent: database.prepare(`
      INSERT INTO records (space, collection, key, expires_at, value) VALUES (?, ?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET expires_at = excluded.expires_at, value = excluded.value WHERE expires_at <= ?`),
    deleteRecord: database.prepare("DELETE FROM records WHERE space = ? AND collection = ? AND key = ?"),
    sweep: database.prepare(
      `DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE expires_at <= ? ${LIMIT})`,
    ),
  };
  const dropPart = ["events", "streams", "records"].map((table) =>
    database.prepare(`DELETE FROM ${table} WHERE rowid IN (SELECT rowid FROM ${table} WHERE space = ? LIMIT 2000)`),
  );
  const newEvents = new EventInserts(database);
  const spaces = new Map<string, SpaceRow>();
  const streams = new LRUCache<string, StreamRow>({ max: 20_000 });

  function spaceRow(name: string): SpaceRow {
    const row = spaces.get(name) ?? { id: Number(sql.space.get(name)), name, position: reader.position(name) };
    spaces.set(name, row);
    return row;
  }

  function streamRow(space: SpaceRow, stream: string): StreamRow {
    const key = `${space.id} ${stream}`;
    let row = streams.get(key);
    if (!row) {
      newEvents.flush();
      const id = sql.stream.get(space.id, ...splitStream(stream));
      row = { id, head: id === undefined ? EMPTY_HEAD : reader.head(space.name, stream) };
      streams.set(key, row);
    }
    return row;
  }

  function changeRecord(space: SpaceRow, { collection, key, value, ttlMs }: RecordChange): void {
    if (value === null) sql.deleteRecord.run(space.id, collection, key);
    else if (value !== undefined)
      sql.putRecord.run(space.id, collection, key, ttlMs === undefined ? null : Date.now() + ttlMs, value);
  }

  const valueIn = (space: SpaceRow, { collection, key }: RecordChange): string | null =>
    sql.record.get(space.id, collection, key, Date.now()) ?? null;

  const sumIn = (space: SpaceRow, change: RecordChange): number =>
    Number(valueIn(space, change) ?? 0) + (change.add ?? 0);

  function isExpected(space: SpaceRow, change: RecordChange): boolean {
    const { expect, add = 0, most = Infinity } = change;
    return (add <= 0 || sumIn(space, change) <= most) && (expect === undefined || valueIn(space, change) === expect);
  }

  /** Checks and writes in one statement. If the record exists, nothing has changed. */
  function create(space: SpaceRow, { collection, key, value, ttlMs }: RecordChange): boolean {
    const now = Date.now();
    return (
      sql.putRecordIfAbsent.run(space.id, collection, key, ttlMs === undefined ? null : now + ttlMs, value, now)
        .changes > 0
    );
  }

  /** Checks everything before it writes anything, so a conflict needs no rollback and spares its neighbours. */
  function apply({ space: name, appends, records, effect }: SpaceCommit): boolean {
    const space = spaceRow(name);
    if (effect) newEvents.flush();
    if (effect === "drop") return dropPart.every((statement) => statement.run(space.id).changes === 0);
    const checked = new Set<string>();
    // The last check may be the first write. Nearly every commit has such a record, for its idempotency key.
    const created = records.find(({ expect, value }) => expect === null && typeof value === "string");
    const holds =
      appends.every(
        ({ stream, expect }) =>
          checked.has(stream) || (checked.add(stream) && isSameHead(streamRow(space, stream).head, expect)),
      ) &&
      records.every((change) => change === created || isExpected(space, change)) &&
      (!created || create(space, created));
    if (!holds) return false;
    if (effect === "commit-replacements") sql.commitReplacements.run();

    for (const { stream, events, rewrites } of appends) {
      const row = streamRow(space, stream);
      for (const { id, hash, body } of events) {
        if (rewrites) {
          newEvents.flush();
          sql.replaceEvent.run(hash, body, row.id, ...splitId(id));
          row.head = { ...row.head, hash };
          continue;
        }
        row.id ??= Number(sql.addStream.run(space.id, ...splitStream(stream)).lastInsertRowid);
        row.head = { length: row.head.length + 1, id, hash };
        newEvents.add(space.id, ++space.position, row.id, row.head.length, id, hash, body);
      }
    }
    for (const change of records) {
      if (change === created) continue;
      const sum = change.add === undefined ? undefined : sumIn(space, change);
      changeRecord(space, sum === undefined ? change : { ...change, value: sum === 0 ? null : String(sum) });
    }
    return true;
  }

  return write;

  function write(group: readonly SpaceCommit[]): GroupResult {
    let isCommitting = false;
    try {
      sql.begin.run();
      const positions = new Map<string, number>();
      for (const { space } of group) positions.set(space, spaceRow(space).position);
      const committed = group.map(apply);
      newEvents.flush();
      // Expired records go faster than new ones can come.
      sql.sweep.run(Date.now(), 100 + 2 * group.length);
      isCommitting = true;
      sql.commit.run();
      return { committed, positions };
    } catch (error) {
      newEvents.discard();
      spaces.clear();
      streams.clear();
      if (database.inTransaction) database.exec("ROLLBACK");
      releaseDiskAfter(error, database);
      // A sync that failed may still have reached the disk. A disk that is full took no commit record.
      return {
        failure: messageOf(error),
        rolledBack: !isCommitting || (error as { code?: string }).code === "SQLITE_FULL",
      };
    }
  }
}

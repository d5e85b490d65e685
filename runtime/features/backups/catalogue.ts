/**
 * A backup is two files: its data, and a description for listing it. Neither is in the store, since the store may be
 * what was lost.
 */
import { createWriteStream } from "node:fs";
import { stat } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { ApiError, messageOf } from "../../base/errors.js";
import type { Deployment } from "../../control/deployments.js";
import type { Services } from "../../http/services.js";
import { type Destination, readAll } from "./destination.js";
import type { Destinations } from "./destinations.js";
import { BACKUP_ID, type Contents, damaged } from "./format.js";
import { copyLedger } from "./ledger-copies.js";
import { readBackup } from "./read.js";
import { takeBackup } from "./take.js";

export interface Backup {
  readonly id: string;
  readonly name: string | null;
  readonly created_at: string;
  /** Where it was taken. */
  readonly instance: string;
  readonly environment: string;
  readonly events: number;
  readonly records: number;
  readonly size_bytes: number;
  readonly checksum: string;
  readonly offsite: "none" | "copied" | "failed";
  readonly offsite_error?: string | undefined;
}

const PREFIX = "backup-";
export const dataName = (id: string): string => `${PREFIX}${id}.jsonl.gz`;
const descriptionName = (id: string): string => `${PREFIX}${id}.json`;

/** An empty file that marks a backup as uploaded. */
const uploadMarkName = (id: string): string => `${PREFIX}${id}.uploaded`;

const noBackup = (): ApiError =>
  new ApiError(
    "not_found",
    "There is no such backup in this environment. To restore another environment's, give from_environment",
  );

const describeOn = (destination: Destination, backup: Backup): Promise<void> =>
  destination.write(descriptionName(backup.id), `${JSON.stringify(backup)}\n`);

async function storeBackup(
  { folder }: Destinations,
  offsite: Backup["offsite"],
  fill: (file: string) => Promise<Contents>,
): Promise<Backup> {
  await folder.sweep();
  const { header, events, records, checksum } = await folder.add(fill, ({ header }) => dataName(header.id));
  const { id, name, created_at, instance, environment } = header;
  const { size } = await stat(folder.pathOf(dataName(id)));
  const backup = { id, name, created_at, instance, environment, events, records, size_bytes: size, checksum, offsite };
  await describeOn(folder, backup);
  return backup;
}

/** If the bucket fails, the local backup is still made, and the result reports the failure. */
export async function createBackup(
  services: Services,
  destinations: Destinations,
  current: () => Promise<Deployment>,
  name: string | null,
): Promise<Backup> {
  const { site, folder, bucket } = destinations;
  const system = services.store.space("system");
  let backup = await storeBackup(destinations, "none", async (file) => {
    await takeBackup(services, current, name, file);
    // Read the file back, so that a backup which could not be restored fails now, while the store still has the data.
    return readBackup(file);
  });
  await copyLedger(system, site, folder);
  if (!bucket) return backup;
  try {
    await copyLedger(system, site, bucket);
    await bucket.upload(dataName(backup.id), folder.pathOf(dataName(backup.id)));
    backup = { ...backup, offsite: "copied" };
    await describeOn(bucket, backup);
  } catch (error) {
    backup = { ...backup, offsite: "failed", offsite_error: messageOf(error) };
    services.log.error(
      { instance_id: site.instance_id, environment: site.environment, backup_id: backup.id },
      messageOf(error),
    );
  }
  await describeOn(folder, backup);
  return backup;
}

/**
 * Checks a backup from elsewhere in full, and then puts it in the folder. If `id` is given, the backup must have that
 * id.
 */
function receive(destinations: Destinations, chunks: AsyncIterable<Uint8Array>, id?: string): Promise<Backup> {
  return storeBackup(destinations, id === undefined ? "none" : "copied", async (file) => {
    await pipeline(chunks, createWriteStream(file, { mode: 0o600, flush: true }));
    return id === undefined ? readBackup(file) : readAs(file, id);
  });
}

async function readAs(file: string, id: string): Promise<Contents> {
  const contents = await readBackup(file);
  if (contents.header.id !== id) throw damaged("the file holds another backup");
  return contents;
}

export async function uploadBackup(destinations: Destinations, chunks: AsyncIterable<Uint8Array>): Promise<Backup> {
  const backup = await receive(destinations, chunks);
  await destinations.folder.write(uploadMarkName(backup.id), "");
  return backup;
}

/** Whether the file was uploaded or copied in by hand, and so came without the copies of its server's erasure ledger. */
export const cameAlone = async ({ folder }: Destinations, id: string): Promise<boolean> =>
  (await folder.has(uploadMarkName(id))) || !(await folder.has(descriptionName(id)));

/** The path of a backup's data. One that is only offsite is fetched first. */
export async function fileOf(destinations: Destinations, id: string): Promise<string> {
  const { folder, bucket } = destinations;
  if (!BACKUP_ID.test(id)) throw noBackup();
  if (!(await folder.has(dataName(id)))) {
    const chunks = await bucket?.download(dataName(id));
    if (!chunks) throw noBackup();
    await receive(destinations, chunks, id);
  }
  return folder.pathOf(dataName(id));
}

export interface CheckedBackup {
  readonly file: string;
  /** What reading all of the file gave. */
  readonly contents: Contents;
  readonly warnings: readonly string[];
}

/**
 * Reads a backup in full. A damaged local file is replaced by its offsite copy, if that is intact. The user cannot do
 * this, since deleting a backup deletes both.
 */
export async function checkedBackup(destinations: Destinations, id: string): Promise<CheckedBackup> {
  const file = await fileOf(destinations, id);
  try {
    return { file, contents: await readAs(file, id), warnings: [] };
  } catch (error) {
    if (!(error instanceof ApiError) || error.code !== "backup_damaged") throw error;
    const chunks = await destinations.bucket?.download(dataName(id));
    if (!chunks) throw error;
    await receive(destinations, chunks, id);
    const warning = "The backup's file in the folder was damaged, and has been replaced by its offsite copy.";
    return { file, contents: await readAs(file, id), warnings: [warning] };
  }
}

export async function backupIds(destination: Destination): Promise<string[]> {
  return (await destination.list(PREFIX))
    .map((name) => /^backup-(.*)\.jsonl\.gz$/.exec(name)?.[1] ?? "")
    .filter((id) => BACKUP_ID.test(id));
}

export type ListedBackup = Partial<Backup> & Pick<Backup, "id">;

/** Newest first. One whose description is lost or unreadable is listed by its id alone. */
export async function listBackups(destination: Destination): Promise<ListedBackup[]> {
  const ids = await backupIds(destination);
  const descriptions = new Map(await readAll(destination, ids.map(descriptionName)));
  function described(id: string): Partial<Backup> & { id: string } {
    try {
      return { ...JSON.parse(descriptions.get(descriptionName(id)) ?? ""), id };
    } catch {
      // The description is missing or damaged. The backup can still be restored, so list it by its id.
      return { id };
    }
  }
  // An id tells the time only to the second.
  const order = ({ id, created_at }: ReturnType<typeof described>): string => id.slice(0, 16) + created_at;
  return ids.map(described).sort((a, b) => (order(a) < order(b) ? 1 : -1));
}

/** Deletes the offsite copy first. If that fails, the backup is still listed, and the deletion can be retried. */
export async function deleteBackup({ folder, bucket }: Destinations, id: string): Promise<void> {
  if (!BACKUP_ID.test(id)) throw noBackup();
  let isFound = false;
  for (const destination of bucket ? [bucket, folder] : [folder]) {
    for (const name of await destination.list(`${PREFIX}${id}.`)) {
      await destination.delete(name);
      isFound = true;
    }
  }
  if (!isFound) throw noBackup();
}

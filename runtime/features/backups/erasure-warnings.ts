/** An erasure does not change backups, so its tombstone says which ones may still hold the person's data. */
import { messageOf } from "../../base/errors.js";
import { type Environment, siteOf } from "../../engine/environment.js";
import type { Services } from "../../http/services.js";
import { backupIds } from "./catalogue.js";
import type { Destination } from "./destination.js";
import { destinationsOf } from "./destinations.js";

const MAX_NAMED = 10;

/** A bucket that does not answer must not keep an erasure from completing. */
const TIMEOUT_MS = 10_000;

async function warningsFor(destination: Destination, where: string): Promise<string[]> {
  let ids: string[];
  try {
    ids = (await backupIds(destination)).sort();
  } catch (error) {
    return [`The backups ${where} may still hold the erased data, and could not be listed: ${messageOf(error)}`];
  }
  if (ids.length === 0) return [];
  const count = ids.length === 1 ? "1 backup" : `${ids.length} backups`;
  const names = ids.slice(-MAX_NAMED).join(", ") + (ids.length > MAX_NAMED ? ", and older ones" : "");
  return [
    `${count} ${where} may still hold the erased data: ${names}. ` +
      "A restore that has the erasure ledger erases it again, but the files keep it until you delete them.",
  ];
}

export async function backupWarnings(environment: Environment, services: Services): Promise<string[]> {
  const site = { ...siteOf(environment), instance_name: environment.instanceName };
  const { folder, bucket } = await destinationsOf(services, site, AbortSignal.timeout(TIMEOUT_MS));
  const local = await warningsFor(folder, "in the backup folder");
  return bucket ? [...local, ...(await warningsFor(bucket, "in the offsite bucket"))] : local;
}

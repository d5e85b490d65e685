/** A restore that fails, or whose node dies, must not leave a copy of people's data that no erasure would reach. */

import { messageOf } from "../../base/errors.js";
import { spaceName } from "../../control/deployments.js";
import type { Site } from "../../engine/environment.js";
import type { Services } from "../../http/services.js";
import { allRecords } from "../../store/records.js";
import type { RecordChange } from "../../store/store.js";

/** In the system space: from the name of a space that is being restored to its site. */
export const UNFINISHED = "restores";
/** Has a record with a TTL for each such space, which the restore renews while it runs. */
export const ALIVE = "restores_alive";

const LIFETIME_MS = 120_000;

/** Deletes the space, unless the environment has moved to it. */
async function settle({ store, registry }: Services, site: Site, name: string): Promise<void> {
  const system = store.space("system");
  // Once this record is deleted, the commit that would move the environment to the space fails.
  await system.commit({ appends: [], records: [{ collection: ALIVE, key: name, value: null }] });
  const deployment = await registry.deployments.get(site);
  if (!deployment || spaceName(deployment) !== name) await store.drop(name);
  await system.commit({ appends: [], records: [{ collection: UNFINISHED, key: name, value: null }] });
}

const warn = ({ log }: Services, error: unknown): void =>
  log.warn({}, `The data of an unfinished restore was not deleted yet: ${messageOf(error)}`);

/** `fill` must make `stillAlive` part of the commit that moves the environment. */
export async function inNewSpace<Result>(
  services: Services,
  site: Site,
  name: string,
  fill: (stillAlive: RecordChange) => Promise<Result>,
): Promise<Result> {
  const system = services.store.space("system");
  const stillAlive = { collection: ALIVE, key: name, expect: name };
  const life = { ...stillAlive, value: name, ttlMs: LIFETIME_MS };
  const records = [
    { collection: UNFINISHED, key: name, value: JSON.stringify(site) },
    { ...life, expect: null },
  ];
  await system.commit({ appends: [], records });
  // If renewals keep failing, the record expires, and the commit that expects `stillAlive` fails the restore.
  const renewal = setInterval(() => system.commit({ appends: [], records: [life] }).catch(() => {}), LIFETIME_MS / 12);
  try {
    return await fill(stillAlive);
  } finally {
    clearInterval(renewal);
    await settle(services, site, name).catch((error) => warn(services, error));
  }
}

/** Deletes the half-restored spaces of nodes that have died. */
export async function sweepRestores(services: Services): Promise<void> {
  const system = services.store.space("system");
  try {
    for await (const { key, value } of allRecords(system, UNFINISHED)) {
      if ((await system.record(ALIVE, key)) === undefined)
        await settle(services, JSON.parse(value), key).catch((error) => warn(services, error));
    }
  } catch (error) {
    services.log.warn({}, `A routine cleanup could not read the store, and will run again: ${messageOf(error)}`);
  }
}

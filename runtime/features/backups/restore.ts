/**
 * A restore fills a new space that nothing serves, repeats the erasures there, and only then moves the environment to it.
 * So it happens whole or not at all, and no one who was erased is ever served.
 */

import { randomInt } from "node:crypto";
import { ApiError, messageOf } from "../../base/errors.js";
import { type Deployment, sitePath, spaceName } from "../../control/deployments.js";
import { addToLedger, type Erasure, ledgerOf, parseErasure } from "../../control/erasure/ledger.js";
import { applyLedger } from "../../control/erasure/repeat.js";
import { HistoryCheck } from "../../control/history-check.js";
import { loadModule } from "../../control/module-loader.js";
import { withDefinitions } from "../../control/projection-definitions.js";
import { type IndexNames, UniqueIndexes } from "../../control/unique-indexes.js";
import { FENCE } from "../../engine/fence.js";
import { CLAIMS } from "../../engine/unique.js";
import type { Services } from "../../http/services.js";
import { deleteAll } from "../../store/records.js";
import { compareIds, type Space } from "../../store/store.js";
import { type CheckedBackup, createBackup } from "./catalogue.js";
import { type Compile, compilerFor, withBlobs, withCode } from "./code.js";
import { destinationsOf, type NamedSite } from "./destinations.js";
import { Filler } from "./fill.js";
import { ledgerOn } from "./ledger-copies.js";
import { readBackup } from "./read.js";
import { inNewSpace } from "./unfinished.js";

export interface RestoreRequest extends CheckedBackup {
  readonly target: NamedSite;
  /** The other environments whose erasures apply. */
  readonly origins: readonly NamedSite[];
  /** The ledger that the caller gave, if any. */
  readonly erasures: readonly Erasure[] | undefined;
  /** Whether the backup came without the folder or the bucket that it was taken to. */
  readonly isLoneFile: boolean;
  readonly by: string;
}

export interface Restored {
  readonly id: string;
  readonly events: number;
  readonly records: number;
  readonly spec_version: number;
  /** How many aggregates the ledger erased. */
  readonly erased: number;
  readonly warnings: readonly string[];
}

/** Throws if the environment has events. Returns its deployment, if it has one. */
export async function requireEmpty({ store, registry }: Services, site: NamedSite): Promise<Deployment | undefined> {
  const deployment = await registry.deployments.get(site);
  const events = deployment ? await store.space(spaceName(deployment)).position() : 0;
  if (events === 0) return deployment;
  const message = `A backup restores only into an environment without events, and ${site.environment} has ${events}. Restore into another environment or a new instance.`;
  throw new ApiError("not_empty", message);
}

export async function restoreBackup(services: Services, request: RestoreRequest): Promise<Restored> {
  const { store, registry } = services;
  const { contents, target, by } = request;
  const { header, events, records } = contents;
  const compile = await compilerFor(services, target);
  const unlinked = await compile(withDefinitions(header.spec, header.projections ?? undefined));
  // A random generation, too large for resets to count up to, and different from that of any earlier attempt.
  const generation = randomInt(2 ** 32, 2 ** 48);
  const deploymentAfter = (previous: Deployment | undefined): Deployment => ({
    ...previous,
    ...target,
    version: (previous?.version ?? 0) + 1,
    generation,
    fence: undefined,
    clock_offset_ms: target.environment === "test" ? header.clock_offset_ms : 0,
    projections: header.projections ?? undefined,
  });

  const name = spaceName(deploymentAfter(undefined));
  const { previous, next, streams, warnings } = await inNewSpace(services, target, name, async (stillAlive) => {
    const filler = new Filler(store.space(name));
    const inBackup = await fill(services, request, filler, compile);
    const ledger = await fullLedger(services, request, inBackup);
    const module = await withBlobs(services, store.space(name), unlinked);
    const applied = await applyLedger(services, target, name, ledger);
    if (ledger.length <= inBackup.length) applied.warnings.push(...missingLedgerWarnings(request));
    const unique_indexes = await prepareSpace(services, store.space(name), module);
    await filler.seal();
    await addToLedger(store.space("system"), target, ledger);
    const spec = { source: header.spec, module, deployed_at: new Date().toISOString(), deployed_by: by, forced: false };
    for (;;) {
      const previous = await requireEmpty(services, target);
      const next = { ...deploymentAfter(previous), unique_indexes };
      if (await registry.deployments.replace(previous, next, spec, [stillAlive])) return { previous, next, ...applied };
      if ((await store.space("system").record(stillAlive.collection, stillAlive.key)) === undefined)
        throw new ApiError("unavailable", "The restore stalled for so long that it was given up. Try again.");
    }
  });
  const left = registry.environments.find(({ space }) => previous && space.name === spaceName(previous));
  await registry.spread();
  if (left) await services.followers.stop(left);
  // Without a spec, an environment may still have had blobs.
  warnings.push(...request.warnings, ...(await retire(services, previous ?? { ...next, generation: 0 })));
  return { id: header.id, events, records, spec_version: next.version, erased: streams, warnings };
}

/** Replaces the records that belong to the deployment that the backup was taken under. Gives the unique indexes. */
async function prepareSpace({ containers }: Services, space: Space, module: string): Promise<IndexNames> {
  await deleteAll(space, FENCE.collection);
  await deleteAll(space, CLAIMS);
  const check = { space, current: undefined, next: await loadModule(module, containers) };
  const indexes = await UniqueIndexes.plan(check, {}, 0);
  await new HistoryCheck(check, indexes, { isForced: true, states: "ignore" }).run();
  return indexes.names;
}

/** Gives the erasures that the backup itself knows of. */
async function fill(
  services: Services,
  { file, contents }: RestoreRequest,
  filler: Filler,
  compile: Compile,
): Promise<Erasure[]> {
  const erasures: Erasure[] = [];
  try {
    const { checksum } = await readBackup(file, async (lines) => {
      for (const [kind, entry] of lines) if (kind === "erasure") erasures.push(parseErasure(entry));
      await filler.add(await withCode(services, lines, compile));
    });
    if (checksum !== contents.checksum) throw new ApiError("conflict", "The backup's file changed while it was read");
  } finally {
    await filler.finish();
  }
  return erasures;
}

/**
 * Gathers the erasures from all sources, oldest first. An unreadable bucket stops the restore, since it may hold more
 * of them.
 */
async function fullLedger(services: Services, request: RestoreRequest, inBackup: Erasure[]): Promise<Erasure[]> {
  let entries = [...inBackup, ...(request.erasures ?? [])];
  const sites = new Map([request.target, ...request.origins].map((site) => [sitePath(site), site]));
  for (const site of sites.values()) {
    const { folder, bucket } = await destinationsOf(services, site);
    entries = entries.concat(await ledgerOn(folder), bucket ? await ledgerOn(bucket) : []);
    for await (const entry of ledgerOf(services.store.space("system"), site)) entries.push(entry);
  }
  // Times are whole seconds, so two erasures of one stream may share one.
  entries.sort((a, b) => a.tombstoned_at.localeCompare(b.tombstoned_at) || compareIds(a.through, b.through));
  return [...new Map(entries.map((entry) => [`${entry.tombstone_id}/${entry.key}`, entry])).values()];
}

/** For a restore that found no erasures beyond the backup's own. That is no news if the backup's ledger was in reach. */
function missingLedgerWarnings({ contents: { header }, origins, erasures, isLoneFile }: RestoreRequest): string[] {
  if (erasures || !isLoneFile || origins.some(({ instance_id }) => instance_id === header.instance_id)) return [];
  return [
    `This backup is from another server, and no erasure ledger came with it. Anyone who was erased there after ${header.created_at} is back. ` +
      "If there is anyone, erase them again, or restore anew with --erasures and that server's answer to GET /erasures.",
  ];
}

/** Deletes the environment's previous space. If a write reached it during the restore, that is saved first. */
async function retire(services: Services, previous: Deployment): Promise<string[]> {
  const { store } = services;
  const space = store.space(spaceName(previous));
  try {
    // An empty commit completes after those that are already queued, so this waits for them.
    await space.commit({ appends: [], records: [] });
    const late =
      (await space.position()) > 0 &&
      (await createBackup(
        services,
        await destinationsOf(services, previous),
        async () => previous,
        "Written during a restore",
      ));
    await store.drop(space.name);
    return late
      ? [`${late.events} events were written as the restore ended. They are only in the backup ${late.id}.`]
      : [];
  } catch (error) {
    return [`The environment's earlier data, in the space ${space.name}, was not deleted: ${messageOf(error)}`];
  }
}

/** Putting a new module in place. A deploy through the API and a compiled folder pass the same checks. */

import { ApiError } from "../base/errors.js";
import type { Compiler } from "../contract/compiler.js";
import type { DeployReport } from "../contract/deploy-report.js";
import type { Progress } from "../contract/heartbeat.js";
import type { CompiledModule } from "../contract/module.js";
import { sha256 } from "../engine/chain.js";
import type { EnvironmentName } from "../engine/environment.js";
import type { RecordChange, Store } from "../store/store.js";
import type { ContainerEngine } from "./containers/engine.js";
import type { Linked } from "./custom/link.js";
import type { Deployment } from "./deployments.js";
import type { Instance } from "./instances.js";
import { evaluateModule, loadModule } from "./module-loader.js";
import { carryOver } from "./projection-definitions.js";
import type { Registry } from "./registry.js";
import type { DeployChecker } from "./review/deploy-check.js";
import { pendingWorkOf, Review } from "./review/review.js";
import { failAfterStoring, Switchover } from "./switchover.js";
import { UniqueIndexes } from "./unique-indexes.js";

export interface DeployParts {
  readonly store: Store;
  readonly registry: Registry;
  readonly compiler: Compiler | undefined;
  readonly containers: ContainerEngine | undefined;
  readonly features: readonly DeployChecker[];
}

export interface DeployRequest {
  readonly instance: Instance;
  readonly environment: EnvironmentName;
  /** The text of `module.mjs`. */
  readonly module: string;
  /** Blobs to store if the deploy passes. The default is the files that the module carries. */
  readonly blobs?: ReadonlyMap<string, Buffer> | undefined;
  /** The version that the environment must still be at. */
  readonly basedOn?: number | undefined;
  /**
   * The deploying admin's e-mail address. It is absent for a compiled folder, which is deployed only if the folder has
   * changed.
   */
  readonly by: string | undefined;
  readonly force: boolean;
  /** Makes every check, and changes nothing. */
  readonly dryRun?: boolean;
  /** Refuses the deploy if it would change the state of any aggregate. */
  readonly keepStates?: boolean;
  onProgress?(progress: Progress): void;
}

export interface Deployed extends DeployReport {
  readonly version: number;
}

export async function deploy(parts: DeployParts, request: DeployRequest): Promise<Deployed> {
  const { registry, compiler, containers } = parts;
  const { instance, environment, by, force, basedOn } = request;
  const site = { instance_id: instance.id, environment };
  const folderHash = by === undefined ? sha256(request.module) : undefined;
  const module = evaluateModule(request.module);

  // If another deploy commits first, check this one again, against the new spec.
  for (;;) {
    const previous = await registry.deployments.get(site);
    if (previous && folderHash !== undefined && previous.folder_hash === folderHash) {
      await registry.sync();
      return { version: previous.version, changes: [], pending: [] };
    }
    if (basedOn !== undefined && basedOn !== previous?.version)
      throw new ApiError("conflict", "Another deploy came first. Try again.");
    const carried = await carryOver(compiler, module.spec, previous?.projections);
    const next: Deployment = {
      ...(previous ?? { ...site, instance_name: instance.name, generation: 0, clock_offset_ms: 0 }),
      version: (previous?.version ?? 0) + 1,
      folder_hash: folderHash ?? previous?.folder_hash,
      projections: carried?.definitions,
    };
    const previousSource = previous && (await registry.deployments.source(site, previous.version));
    const changes = (previousSource && compiler?.diff(JSON.parse(previousSource), JSON.parse(module.spec))) || [];
    const forced = force && environment !== "prod";
    const switchover = await Switchover.begin(parts, previous, next);
    const { space, timeline } = switchover;
    let linked: Linked = { text: carried?.module ?? request.module, blobChanges: [] };
    if (module.custom) {
      const { link } = await import("./custom/link.js");
      linked = await link(linked.text, module.custom, { space, blobs: request.blobs, containers, forced });
    }
    const check = {
      space,
      current: await storedModule(registry, previous),
      next: module.custom ? await loadModule(linked.text, containers) : module,
    };
    const isComparable = previous === undefined || check.current !== undefined;
    if (request.keepStates && !isComparable)
      throw new ApiError("incompatible_spec", "The deployed spec cannot be loaded, so its states cannot be compared");

    const spec = {
      source: module.spec,
      module: linked.text,
      deployed_at: new Date().toISOString(),
      deployed_by: by ?? "serve",
      forced,
    };
    const indexes = await UniqueIndexes.plan(check, previous?.unique_indexes ?? {}, next.version);
    const advice = environment === "prod" ? "It cannot be forced in prod." : "Force the deploy to make it anyway.";
    // A forced folder, as `dev` loads on every save, need not be replayed at all.
    const reportsStates = isComparable && !(forced && by === undefined);
    const review = new Review(check, indexes, {
      changes,
      work: await pendingWorkOf(parts.features, check, forced),
      advice: forced ? undefined : advice,
      states: request.keepStates ? "keep" : reportsStates ? "report" : "ignore",
      onProgress: request.onProgress,
    });
    async function lastCheck(): Promise<RecordChange[]> {
      await review.finish();
      return [...linked.blobChanges, ...indexes.intact];
    }
    const mustStartAgain = async (): Promise<boolean> =>
      (await timeline.hasForked(space)) || !(await indexes.isIntact());
    try {
      await review.run();
      if (request.dryRun) {
        await review.finish();
        if (await mustStartAgain()) continue;
        return { version: next.version, ...review.report };
      }
      if (!(await switchover.storeBehindFence({ ...next, unique_indexes: indexes.names }, spec, lastCheck))) continue;
    } catch (error) {
      // The check may have tripped over events that were lost meanwhile, or refused the spec because of them.
      if (!switchover.mayBeStored && (await mustStartAgain())) continue;
      throw error;
    } finally {
      if (!switchover.mayBeStored) await indexes.discard();
    }
    // An admin's deploy waits until every node has it. A node that is starting has no caller to answer, so it need not
    // wait.
    if (!(await switchover.confirm(next, by !== undefined))) continue;
    await indexes.deleteOthers(next.version, timeline).catch(failAfterStoring);
    return { version: next.version, ...review.report };
  }
}

export async function storedModule(
  registry: Registry,
  deployment: Deployment | undefined,
): Promise<CompiledModule | undefined> {
  const text = deployment && (await registry.deployments.module(deployment));
  try {
    return text === undefined ? undefined : await loadModule(text, undefined);
  } catch {
    // The stored module is of another format. Without it, all history is checked, which is safe.
    return undefined;
  }
}

/** Writes a consistent, point-in-time copy of an environment, while writes continue. */

import { randomBytes } from "node:crypto";
import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { ApiError, messageOf } from "../../base/errors.js";
import { type Deployment, spaceName } from "../../control/deployments.js";
import { ledgerOf } from "../../control/erasure/ledger.js";
import { portablePlaceOf } from "../../engine/idempotency.js";
import type { Services } from "../../http/services.js";
import { feedPages } from "../../store/records.js";
import { STORE_FORMAT } from "../../store/store.js";
import { Timeline } from "../../store/timeline.js";
import { withoutCode } from "./code.js";
import { BACKUP_FORMAT, Encoder, type Line } from "./format.js";

const MAX_ATTEMPTS = 5;

/** Hashes do not compress, so more effort would gain little. */
const GZIP = { level: 3, chunkSize: 256 * 1024 };

const newId = (time: string): string => `${time.replaceAll(/[-:]|\.\d+/g, "")}-${randomBytes(4).toString("hex")}`;

/**
 * `current` returns the deployment. It must be the same before and after the cut is taken, so that the spec matches the
 * events and the blobs.
 */
export async function takeBackup(
  services: Services,
  current: () => Promise<Deployment>,
  name: string | null,
  file: string,
): Promise<void> {
  const { store, registry } = services;
  const valueFor = withoutCode(services);
  for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
    const deployment = await current();
    const space = store.space(spaceName(deployment));
    const timeline = await Timeline.latest(space);
    const cut = await space.cut();
    try {
      const now = Date.now();
      if ((await current()).version !== deployment.version) continue;
      const spec = await registry.deployments.source(deployment, deployment.version);
      if (!spec) throw new Error("The store has lost the source of the deployed spec");
      const created_at = new Date(now).toISOString();
      const encoder = new Encoder({
        j17_backup: BACKUP_FORMAT,
        store_format: STORE_FORMAT,
        id: newId(created_at),
        name,
        created_at,
        instance_id: deployment.instance_id,
        instance: deployment.instance_name,
        environment: deployment.environment,
        spec,
        projections: deployment.projections ?? null,
        clock_offset_ms: deployment.clock_offset_ms,
      });
      async function* chunks(): AsyncGenerator<Buffer | string, void> {
        yield encoder.start();
        for await (const page of cut.records())
          yield encoder.encode(
            page.map(
              ({ collection, key, value, ttlMs }): Line => [
                "record",
                ...portablePlaceOf(collection, key),
                valueFor(collection, value),
                ttlMs === undefined ? null : now + ttlMs,
              ],
            ),
          );
        for await (const page of feedPages(space, 0, cut.position))
          yield encoder.encode(page.map(({ stream, id, hash, body }): Line => ["event", stream, id, hash, body]));
        for await (const entry of ledgerOf(store.space("system"), deployment))
          yield encoder.encode([["erasure", entry]]);
        yield encoder.end();
      }
      await pipeline(chunks(), createGzip(GZIP), createWriteStream(file, { mode: 0o600, flush: true }));
      // A store that refuses writes cannot confirm any, and that is when a backup is needed most.
      await space
        .confirm()
        .catch((error) => services.log.warn({}, `The backup may hold writes that no replica has: ${messageOf(error)}`));
      // Retry if an erasure has mixed old events with markers, or a reset has begun to delete the space. A failover
      // may have undone such an erasure, and with it the cut's note of it.
      const isConsistent = (await cut.isIntact()) && !(await timeline.hasForked(space));
      if (isConsistent && spaceName(await current()) === space.name) return;
    } catch (error) {
      // A failover takes the cut away, and perhaps events too. The next attempt reads what has survived.
      if (!(await timeline.hasForked(space))) throw error;
    } finally {
      await cut.release();
    }
  }
  throw new ApiError(
    "conflict",
    "Erasures, deploys or failovers kept changing the environment while it was read. Try again when they are done.",
  );
}

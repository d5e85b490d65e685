/**
 * Copies the erasure ledger next to the backups, so that it survives the loss of the store. There is one file for each
 * tombstone, named after its content. No file is ever replaced, so no node or new server can shorten the ledger.
 */

import { setTimeout } from "node:timers/promises";
import { allEnded } from "../../base/all-ended.js";
import { ApiError, messageOf, quote } from "../../base/errors.js";
import { type Erasure, ledgerOf, parseErasure } from "../../control/erasure/ledger.js";
import type { EnvironmentHooks } from "../../control/registry.js";
import { sha256 } from "../../engine/chain.js";
import type { Environment, Site } from "../../engine/environment.js";
import type { Services } from "../../http/services.js";
import type { Space } from "../../store/store.js";
import { type Destination, readAll } from "./destination.js";
import { destinationsOf } from "./destinations.js";

const PREFIX = "erasure-";
const MAX_BACKOFF_MS = 300_000;

const nameOf = (text: string): string => `${PREFIX}${sha256(text)}.json`;

export async function copyLedger(system: Space, site: Site, destination: Destination): Promise<void> {
  const byTombstone = new Map<string, Erasure[]>();
  for await (const entry of ledgerOf(system, site)) {
    const entries = byTombstone.get(entry.tombstone_id) ?? [];
    entries.push(entry);
    byTombstone.set(entry.tombstone_id, entries);
  }
  if (byTombstone.size === 0) return;
  const there = new Set(await destination.list(PREFIX));
  for (const entries of byTombstone.values()) {
    const text = `${JSON.stringify(entries)}\n`;
    if (!there.has(nameOf(text))) await destination.write(nameOf(text), text);
  }
}

export async function ledgerOn(destination: Destination): Promise<Erasure[]> {
  return (await readAll(destination, await destination.list(PREFIX))).flatMap(([name, text]) => {
    if (name === nameOf(text)) return JSON.parse(text).map(parseErasure);
    throw new ApiError("backup_damaged", `The copy of the erasure ledger is damaged: ${quote(name)} has been changed`);
  });
}

/** Copies the ledger after every erasure and when a node starts, and retries until it succeeds. */
export function ledgerCopyHooks(services: Services): EnvironmentHooks {
  const running = new WeakMap<Environment, { readonly stopping: AbortController; done: Promise<void> }>();

  async function copy({ instanceId, instanceName, name }: Environment, signal: AbortSignal): Promise<void> {
    const site = { instance_id: instanceId, instance_name: instanceName, environment: name };
    const system = services.store.space("system");
    for (let pauseMs = 1000; !signal.aborted; pauseMs = Math.min(pauseMs * 2, MAX_BACKOFF_MS)) {
      try {
        const { folder, bucket } = await destinationsOf(services, site, signal);
        const destinations = [...((await folder.has()) ? [folder] : []), ...(bucket ? [bucket] : [])];
        await allEnded(destinations.map((destination) => copyLedger(system, site, destination)));
        return;
      } catch (error) {
        if (signal.aborted) return;
        const fields = { instance_id: instanceId, environment: name, retry_in_ms: pauseMs };
        services.log.error(fields, `The erasure ledger was not copied: ${messageOf(error)}`);
        // The pause rejects only when the signal is aborted, which also ends the loop.
        await setTimeout(pauseMs, undefined, { signal }).catch(() => {});
      }
    }
  }

  /** Replaces any earlier attempt that is waiting to retry. */
  function start(environment: Environment): void {
    const before = stop(environment);
    const stopping = new AbortController();
    running.set(environment, { stopping, done: before.then(() => copy(environment, stopping.signal)) });
  }

  async function stop(environment: Environment): Promise<void> {
    const run = running.get(environment);
    run?.stopping.abort();
    await run?.done;
  }

  return {
    activate: async (environment) => start(environment),
    amended(environment, previous, next) {
      if (next.erasures_done !== previous.erasures_done) start(environment);
    },
    deactivate: stop,
  };
}

import { randomUUID } from "node:crypto";
import { SetupError } from "../errors.js";
import type { Space } from "../store/store.js";

export interface Instance {
  readonly id: string;
  readonly name: string;
  readonly created_at: number;
}

const COLLECTION = "instances";

/** A name is the first label of a host, where a suffix picks the environment. */
export function instanceNameFault(name: string): string | undefined {
  if (!/^[a-z\d](?:[a-z\d-]{0,53}[a-z\d])?$/.test(name))
    return "An instance's name is 1 to 55 lower-case letters, digits and inner hyphens";
  return /-(staging|test)$/.test(name) ? `An instance's name cannot end in "-staging" or "-test"` : undefined;
}

export async function ensureInstance(system: Space, name: string): Promise<Instance> {
  const fault = instanceNameFault(name);
  if (fault) throw new SetupError(`${fault}.`);
  for (;;) {
    const stored = await system.record(COLLECTION, name);
    if (stored !== undefined) return JSON.parse(stored);
    const value = JSON.stringify({ id: randomUUID(), name, created_at: Math.floor(Date.now() / 1000) });
    await system.commit({ appends: [], records: [{ collection: COLLECTION, key: name, expect: null, value }] });
  }
}

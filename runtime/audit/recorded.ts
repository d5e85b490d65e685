/** Anyone who can write to the store can make a marker that fits its chain. It takes a tombstone to vouch for one. */
import type { Environment } from "../engine/environment.js";
import type { Store } from "../store/store.js";
import type { IsRecorded } from "./verify.js";

export function recordedIn(_store: Store, _environment: Environment): IsRecorded {
  return async () => false;
}

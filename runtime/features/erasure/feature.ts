import { tombstones } from "../../control/erasure/tombstone.js";
import { impersonal } from "../../engine/collections.js";
import type { Feature } from "../../http/feature.js";
import { executorHooks, resumeUntold } from "./executor.js";
import { TOMBSTONE_STREAMS } from "./progress.js";
import { erasureRoutes } from "./routes.js";

/** Requests to erase a person's data, and carrying them out. */
export const erasure = {
  // A tombstone is the record of an erasure. It names streams, and holds none of their data.
  collections: [impersonal(...tombstones.collections, TOMBSTONE_STREAMS)],
  routes: erasureRoutes,
  chores: [resumeUntold],
  start: executorHooks,
} satisfies Feature;

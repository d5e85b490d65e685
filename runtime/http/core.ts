/** The collections and routes of the layers beneath the features, declared in the same way as a feature. */

import { ApiError } from "../base/errors.js";
import { apiKeyCollections } from "../control/api-keys.js";
import { blobCollections } from "../control/blobs.js";
import { imageHooks } from "../control/containers/engine.js";
import { deploymentCollections } from "../control/deployments.js";
import { ledgerCollections } from "../control/erasure/ledger.js";
import { instanceCollections } from "../control/instances.js";
import { activityCollections } from "../control/monitoring/activity.js";
import { signInCodeCollections } from "../control/sign-in-codes.js";
import { usageCollections } from "../control/usage.js";
import { userCollections } from "../control/users.js";
import { auditLogCollections } from "../engine/audit-log.js";
import { derived, impersonal } from "../engine/collections.js";
import { PRIORITIES } from "../engine/contention.js";
import { BUILDS } from "../engine/feed/builds.js";
import { CURSORS } from "../engine/feed/cursor.js";
import { IMPORTED } from "../engine/feed/imported.js";
import { LEASES } from "../engine/feed/lease.js";
import { FENCE } from "../engine/fence.js";
import { IDEMPOTENCY, IDEMPOTENCY_BY_STEM } from "../engine/idempotency.js";
import { snapshotCollections } from "../engine/snapshots.js";
import { claimCollections } from "../engine/unique-erasure.js";
import { HEALTH } from "../store/store.js";
import { FORKS } from "../store/timeline.js";
import { openRoute } from "./admin/routes.js";
import { dataRoutes } from "./data-routes.js";
import { errorCollections } from "./error-log.js";
import type { Feature } from "./feature.js";
import { feedRoutes } from "./feed-routes.js";
import { sharedCalls } from "./shared/calls.js";
import { sharedStreams } from "./shared/streams.js";

const health = openRoute({
  method: "GET",
  path: "/_health",
  access: "anyone",
  body: "ignored",
  async handle({ services }): Promise<object> {
    const trouble = await services.store.trouble();
    if (trouble !== undefined) throw new ApiError("unavailable", `The store takes no writes: ${trouble}`);
    await services.recovery.check();
    services.recovery.assertIntact();
    return {};
  },
});

export const core = {
  routes: [health, sharedCalls, sharedStreams, ...feedRoutes, ...dataRoutes],
  collections: [
    impersonal(HEALTH, IDEMPOTENCY, IDEMPOTENCY_BY_STEM, CURSORS, LEASES, IMPORTED, FORKS.collection),
    impersonal(FENCE.collection, PRIORITIES),
    derived(BUILDS),
    claimCollections,
    snapshotCollections,
    auditLogCollections,
    errorCollections,
    ...usageCollections,
    activityCollections,
    apiKeyCollections,
    blobCollections,
    deploymentCollections,
    instanceCollections,
    ledgerCollections,
    signInCodeCollections,
    userCollections,
  ],
  start: ({ containers, log }) => containers && imageHooks(containers, log),
} satisfies Feature;

import { derived, impersonal } from "../../engine/collections.js";
import { indexCollections } from "../../engine/indexes/query.js";
import type { QueryStatus } from "../../engine/indexes/status.js";
import { operation } from "../../http/admin/routes.js";
import { dataRoute } from "../../http/data-route.js";
import type { Feature } from "../../http/feature.js";
import { queryRoutes } from "../../http/indexed/routes.js";
import { buildsOf, FOLLOWER, ITEMS, JOURNAL } from "./names.js";

const status = operation({
  method: "GET",
  path: "/queries",
  async handle({ environment }): Promise<(QueryStatus & { aggregate_type: string })[]> {
    const { listingOf } = await import("./items.js");
    const { statusOfQueries } = await import("../../engine/indexes/status.js");
    const lists = Array.from(environment.module.aggregates.keys(), async (type) =>
      (await statusOfQueries(listingOf(environment, type))).map((each) => ({ aggregate_type: type, ...each })),
    );
    return (await Promise.all(lists)).flat();
  },
});

/** Indexed lists of aggregates, and lookups by unique values. The rest of this folder is loaded when it is first needed. */
export const queries = {
  collections: [indexCollections, derived(ITEMS), impersonal(JOURNAL)],
  routes: [
    status,
    ...queryRoutes("/_queries/:type/:query", async () => {
      const { listingOf } = await import("./items.js");
      return (context, environment) => listingOf(environment, context.req.param("type") ?? "");
    }),
    dataRoute(
      "GET",
      "/_unique/:type/:constraint",
      "read",
      async (...request) => (await import("./unique-lookup.js")).findUnique(...request),
      { isShareable: true },
    ),
  ],
  followers: [
    {
      name: FOLLOWER,
      isNeeded: (module) => buildsOf(module).size > 0,
      builds: buildsOf,
      create: async (environment) => (await import("./follower.js")).queryFollower(environment),
    },
  ],
} satisfies Feature;

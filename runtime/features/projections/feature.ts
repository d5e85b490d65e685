import { derived, impersonal } from "../../engine/collections.js";
import { type DataHandler, dataRoute } from "../../http/data-route.js";
import { type Feature, perRuntime } from "../../http/feature.js";
import { queryRoutes } from "../../http/indexed/routes.js";
import { projectionAdminRoutes } from "./admin-routes.js";
import type { Handlers } from "./handlers.js";
import { BACKLOG, buildsOf, FAILURES, FOLLOWER, JOURNAL, MEMBERS, projectionsOf, READERS, ROWS } from "./records.js";
import { rowsRoute } from "./rows-route.js";

const loadedBy = perRuntime((): { handlers?: Handlers } => ({}));

function lazily(name: "readRow" | "exportCsv" | "query"): DataHandler {
  return (context, environment, headers, services, caller) => {
    const loaded = loadedBy(services);
    if (loaded.handlers) return loaded.handlers[name](context, environment, headers, services, caller);
    return import("./handlers.js").then(({ createHandlers }) => {
      loaded.handlers ??= createHandlers(services);
      return loaded.handlers[name](context, environment, headers, services, caller);
    });
  };
}

/** Views across aggregates, with SQL and CSV. Most of this folder is loaded when a spec first has a projection. */
export const projections = {
  collections: [derived(ROWS, READERS, MEMBERS, FAILURES, BACKLOG), impersonal(JOURNAL)],
  routes: [
    ...projectionAdminRoutes,
    rowsRoute,
    dataRoute("POST", "/_projections/query", "read", lazily("query")),
    dataRoute("GET", "/_projections/:name/export.csv", "read", lazily("exportCsv")),
    dataRoute("GET", "/_projections/:name/:id", "read", lazily("readRow"), { isShareable: true, takesPublicKey: true }),
    ...queryRoutes("/_projections/:name/queries/:query", async () => {
      const { listingOf } = await import("./listing.js");
      return (context, environment) => listingOf(environment, context.req.param("name") ?? "");
    }),
  ],
  followers: [
    {
      name: FOLLOWER,
      isNeeded: (module) => projectionsOf(module).size > 0,
      builds: buildsOf,
      create: async (environment) => (await import("./follower.js")).projectionFollower(environment),
    },
  ],
  start: (services) => ({ deactivate: (environment) => loadedBy(services).handlers?.close(environment) }),
} satisfies Feature;

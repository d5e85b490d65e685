/** The routes of queries, for the features whose items can be listed. Their code is loaded at the first request. */
import { type DataRoute, dataRoute } from "../data-route.js";
import type { FindListing } from "./handlers.js";

/** `path` must have a `:query` parameter. */
export function queryRoutes(path: string, load: () => Promise<FindListing>): DataRoute[] {
  let loading: Promise<[FindListing, typeof import("./handlers.js")]> | undefined;
  const loaded = (): NonNullable<typeof loading> => (loading ??= Promise.all([load(), import("./handlers.js")]));
  const route = (kind: "page" | "count", suffix: string): DataRoute =>
    dataRoute(
      "GET",
      path + suffix,
      "read",
      async (context, _, headers, services, caller) => {
        const [findListing, { answerOnce }] = await loaded();
        return answerOnce({ kind, findListing, context, caller }, services, headers);
      },
      {
        isShareable: true,
        takesPublicKey: true,
        async live(context, caller, services) {
          const [findListing, { answerLive }] = await loaded();
          return answerLive({ kind, findListing, context, caller }, services);
        },
      },
    );
  return [route("page", ""), route("count", "/count")];
}

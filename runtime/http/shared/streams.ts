/** `POST /_live` carries many live streams in one response. It keeps nothing between requests, so any node will do. */
import { ApiError } from "../../base/errors.js";
import { readText } from "../body.js";
import { type DataRoute, dataRoute } from "../data-route.js";
import type { OpenSource } from "../live.js";
import { findRoute } from "./find-route.js";

const MAX_STREAMS = 1000;

/** Each line of the body is a stream's path, and after a tab the id of the last message that it has had. */
export const sharedStreams: DataRoute = dataRoute(
  "POST",
  "/_live",
  "read",
  async (context, environment, headers, services, caller) => {
    const lines = (await readText(context)).split(/\r?\n/, MAX_STREAMS + 2);
    if (lines.at(-1) === "") lines.pop();
    if (lines.length === 0 || lines.length > MAX_STREAMS)
      throw new ApiError("invalid_request", `A shared stream holds 1 to ${MAX_STREAMS} streams`);
    const sources = lines.map(
      (line): OpenSource =>
        async () => {
          const [target = "", lastId = ""] = line.split("\t");
          if (!/^[ -~]*$/.test(lastId)) throw new ApiError("invalid_request", "A message's id is ASCII text");
          const found = findRoute(
            services,
            caller,
            target,
            lastId ? { "last-event-id": lastId } : {},
            ({ live }) => live,
          );
          return found.use(found.context, caller, services);
        },
    );
    return services.live.serveMany(context, caller, sources, headers, (error) =>
      services.errors.report(error, context, environment),
    );
  },
  { takesPublicKey: true },
);

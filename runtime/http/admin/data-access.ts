/** Opens the data routes to an instance's admins: the same handlers, behind a token in place of a key. */
import { type Guarded, withNewestSpec } from "../guarded.js";
import { asFailedWrite, replyToError } from "../reply.js";
import type { Services } from "../services.js";
import { answering } from "./answer.js";
import { checkAgrees } from "./input.js";
import { environmentAt, locateForAdmin } from "./sites.js";

export const ADMIN_DATA_BASE = "/api/instances/:instance/data/:environment";

export function guardedByToken(services: Services): Guarded {
  const { activity, errors, log } = services;
  return ({ access, handle }) =>
    answering(services, async (request) => {
      const { context, headers } = request;
      const located = await locateForAdmin(request);
      for (const name of context.req.queries("environment") ?? [])
        checkAgrees("environment", name, [located.environmentName]);
      const environment = await environmentAt(services, located);
      const startedAt = performance.now();
      try {
        const response = await withNewestSpec(environment, () =>
          handle(context, environment, headers, services, { environment, key: undefined, user: undefined }),
        );
        if (access === "write") {
          activity.noteWrite(environment, performance.now() - startedAt);
          const fields = { instance_id: environment.instanceId, environment: environment.name };
          log.info({ ...fields, user_id: located.user?.id }, "An admin wrote events");
        }
        return response;
      } catch (error) {
        return replyToError(access === "write" ? asFailedWrite(error) : error, headers, () =>
          errors.report(error, context, environment),
        );
      }
    });
}

import { ApiError } from "../../base/errors.js";
import { isJsonObject } from "../../base/json.js";
import { devTokenCollections } from "../../control/end-users/dev-tokens.js";
import { readJson } from "../../http/body.js";
import { dataRoute } from "../../http/data-route.js";
import type { Feature } from "../../http/feature.js";
import { reply } from "../../http/reply.js";
import { explainRoute } from "./explain.js";

const devTokenRoute = dataRoute(
  "POST",
  "/_dev/token",
  "read",
  async (context, environment, headers, { endUsers: { devTokens } }) => {
    if (!devTokens || environment.name !== "test")
      throw new ApiError("not_found", 'Only "j17 dev" makes tokens. Elsewhere they come from an issuer in the spec.');
    if (!environment.module.auth)
      throw new ApiError(
        "invalid_request",
        'The spec has no "auth", so it accepts no token. Add "auth": {"issuers": []}.',
      );
    const { value: claims } = await readJson(context);
    if (!isJsonObject(claims))
      throw new ApiError("invalid_request", "The request body must be a JSON object of claims");
    return reply(JSON.stringify({ ok: true, token: await devTokens.issue(claims) }), headers);
  },
  { takesPublicKey: true },
);

/** The tools for working on access rules. The rules themselves are enforced by the routes that they open. */
export const access = {
  collections: [devTokenCollections],
  routes: [explainRoute, devTokenRoute],
  start: ({ endUsers }) => ({ activate: async (environment, module) => endUsers.checkIssuers(environment, module) }),
} satisfies Feature;

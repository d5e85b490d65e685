import { ApiError } from "../../base/errors.js";
import { nowIn, siteOf } from "../../engine/environment.js";
import { flag, integer, pageSize, text } from "../../http/admin/fields.js";
import { type OperationRequest, operation } from "../../http/admin/routes.js";
import { onOneTimeline } from "../../store/timeline.js";
import { type Anchor, createAnchor, deleteAnchor, findAnchor, listAnchors } from "./anchors.js";
import { type AnchorSettings, anchorIfDue, anchorSettings, logAnchor, saveAnchorSettings } from "./automatic.js";
import type { Verdict } from "./history.js";
import { recordedIn } from "./recorded.js";
import { verifyAnchor } from "./verify.js";

async function anchorInPath({ environment: { space }, param }: OperationRequest): Promise<Anchor> {
  if (param("id") !== "latest") return findAnchor(space, param("id"));
  const [latest] = await listAnchors(space, 1);
  if (latest) return latest;
  throw new ApiError("not_found", "This environment has no root anchor yet");
}

export const anchorRoutes = [
  operation({
    method: "GET",
    path: "/root-anchors",
    input: { before: text.optional(), limit: pageSize(100, 1000) },
    handle: async ({ environment: { space }, input: { before, limit } }): Promise<Anchor[]> =>
      listAnchors(space, limit, before === undefined ? undefined : await findAnchor(space, before)),
  }),
  operation({
    method: "POST",
    path: "/root-anchors",
    status: 201,
    allowsUnknown: true,
    async handle({ services, environment }): Promise<Anchor> {
      const anchor = await createAnchor(environment.space, nowIn(environment), "manual");
      logAnchor(services.log, environment, anchor);
      return anchor;
    },
  }),
  operation({ method: "GET", path: "/root-anchors/:id", handle: anchorInPath }),
  operation({
    method: "GET",
    path: "/root-anchors/:id/verify",
    async handle(request): Promise<Verdict & { anchor: Anchor }> {
      const { services, environment } = request;
      const { space } = environment;
      // The anchor is looked up on each try, since a failover that loses its events loses it too.
      async function verify(): Promise<Verdict & { anchor: Anchor }> {
        const anchor = await anchorInPath(request);
        return { anchor, ...(await verifyAnchor(space, anchor, recordedIn(services.store, environment))) };
      }
      return onOneTimeline(space, verify, ({ valid }) => !valid);
    },
  }),
  operation({
    method: "DELETE",
    path: "/root-anchors/:id",
    async handle({ services, environment, param, user }): Promise<object> {
      const anchor = await findAnchor(environment.space, param("id"));
      await deleteAnchor(environment.space, anchor);
      services.log.info({ ...siteOf(environment), user_id: user?.id, anchor_id: anchor.id }, "Deleted a root anchor");
      return {};
    },
  }),
  operation({
    method: "GET",
    path: "/root-anchor-settings",
    handle: ({ environment }) => anchorSettings(environment.space),
  }),
  operation({
    method: "PUT",
    path: "/root-anchor-settings",
    // With `ok`, so that an answer can be changed and sent back.
    input: { enabled: flag.optional(), interval_seconds: integer(60).optional(), ok: flag.optional() },
    async handle({ services, environment, input }): Promise<AnchorSettings> {
      const current = await anchorSettings(environment.space);
      const settings = {
        enabled: input.enabled ?? current.enabled,
        interval_seconds: input.interval_seconds ?? current.interval_seconds,
      };
      await saveAnchorSettings(environment.space, settings);
      await anchorIfDue(environment, services.log);
      return settings;
    },
  }),
];

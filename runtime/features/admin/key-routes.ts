import { ApiError } from "../../base/errors.js";
import { type ApiKey, inForce } from "../../control/api-keys.js";
import { choice, environmentName, label, text, time } from "../../http/admin/fields.js";
import { checkAgrees } from "../../http/admin/input.js";
import { instanceRoute, type UserRequest } from "../../http/admin/routes.js";
import { chosenEnvironment } from "../../http/admin/sites.js";
import type { Services } from "../../http/services.js";

export interface ShownKey extends Pick<ApiKey, "id" | "name" | "scope" | "instance_id" | "environment"> {
  readonly status: "active" | "revoked";
  readonly created_at: string;
  readonly last_used_at: string | null;
  readonly revoke_at: string | null;
}

/** With its secret, which is shown only this once. */
export type NewKey = ShownKey & { readonly key: string };

const isoTime = (milliseconds: number): string => new Date(milliseconds).toISOString().replace(/\.\d+Z$/, "Z");

async function describe({ usage }: Services, key: ApiKey): Promise<ShownKey> {
  const { id, name, scope, instance_id, environment, created_at, revoked_at } = key;
  const usedAt = await usage.lastUse(key);
  return {
    id,
    name,
    scope,
    instance_id,
    environment,
    status: inForce(key, Date.now()) ? "active" : "revoked",
    created_at: isoTime(created_at * 1000),
    last_used_at: usedAt === undefined ? null : isoTime(usedAt),
    revoke_at: revoked_at === undefined ? null : isoTime(revoked_at * 1000),
  };
}

/** An instance admin is not told whether another instance's key exists. */
async function keyInPath(request: UserRequest & { readonly input?: { environment?: string } }): Promise<ApiKey> {
  const { services, user, param, input } = request;
  const key = await services.keys.byId(param("id"));
  if (user.role !== "platform_admin" && key?.instance_id !== user.instance_id)
    throw new ApiError("forbidden", "Your instance has no such key");
  if (!key) throw new ApiError("not_found", "There is no such key");
  if (input?.environment !== undefined) checkAgrees("environment", input.environment, [key.environment]);
  return key;
}

const instanceOf = async (request: UserRequest): Promise<string> => (await keyInPath(request)).instance_id;

function logChange({ services, user }: UserRequest, { id, instance_id, environment }: ApiKey, message: string): void {
  services.log.info({ key_id: id, instance_id, environment, user_id: user.id }, message);
}

/** The answer waits until every node has dropped its cached copy of the key. */
async function announce(request: UserRequest, key: ApiKey, message: string): Promise<ShownKey> {
  logChange(request, key, message);
  await request.services.registry.spread();
  return describe(request.services, key);
}

const environment = environmentName.optional();
const scope = choice(["read", "write", "public"]);

export const keyRoutes = [
  instanceRoute({
    method: "GET",
    path: "/api/instances/:instance/keys",
    input: { environment },
    async handle({ services, instance, input }): Promise<ShownKey[]> {
      await services.usage.save();
      const keys = await services.keys.list(instance.id, input.environment);
      return Promise.all(keys.map((key) => describe(services, key)));
    },
  }),
  instanceRoute({
    method: "POST",
    path: "/api/instances/:instance/keys",
    status: 201,
    input: { environment, name: label, scope },
    async handle(request): Promise<NewKey> {
      const { services, instance, input } = request;
      const owner = { instance_id: instance.id, environment: chosenEnvironment(request) };
      const { key, secret } = await services.keys.create(owner, input.name, input.scope);
      logChange(request, key, "Created an API key");
      return { ...(await describe(services, key)), key: secret };
    },
  }),
  instanceRoute({
    method: "POST",
    path: "/api/instances/:instance/keys/import",
    input: { environment, name: label, scope, key: text },
    async handle(request): Promise<ShownKey & { imported: boolean }> {
      const { services, context, instance, input } = request;
      if (context.req.query("key") !== undefined)
        throw new ApiError("invalid_request", "Send 'key' in the body: proxies log the query", { path: "key" });
      const owner = { instance_id: instance.id, environment: chosenEnvironment(request) };
      const { key, isNew } = await services.keys.import(owner, input.name, input.scope, input.key);
      if (isNew) logChange(request, key, "Imported an API key");
      return { ...(await describe(services, key)), imported: isNew };
    },
  }),
  instanceRoute({
    method: "POST",
    path: "/api/keys/:id/rotate",
    status: 201,
    input: { environment },
    instanceOf,
    async handle(request): Promise<NewKey & { replaces: string }> {
      const old = await keyInPath(request);
      const { key, secret } = await request.services.keys.rotate(old.id);
      await announce(request, old, "Rotated an API key");
      return { ...(await describe(request.services, key)), key: secret, replaces: old.id };
    },
  }),
  instanceRoute({
    method: "POST",
    path: "/api/keys/:id/schedule_revocation",
    input: { environment, revoke_at: time },
    instanceOf,
    async handle(request): Promise<ShownKey> {
      const { id } = await keyInPath(request);
      const key = await request.services.keys.scheduleRevocation(id, request.input.revoke_at);
      return announce(request, key, "Scheduled an API key's revocation");
    },
  }),
  instanceRoute({
    method: "DELETE",
    path: "/api/keys/:id",
    input: { environment },
    instanceOf,
    async handle(request): Promise<ShownKey> {
      const { id } = await keyInPath(request);
      return announce(request, await request.services.keys.revoke(id), "Revoked an API key");
    },
  }),
];

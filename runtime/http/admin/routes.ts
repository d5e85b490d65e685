/** How a feature declares an admin route: who may call it, which parameters it takes, and what it answers. */
import { ApiError } from "../../base/errors.js";
import type { Instance } from "../../control/instances.js";
import type { StoredUser } from "../../control/users.js";
import type { Environment, EnvironmentName } from "../../engine/environment.js";
import { replyToError } from "../reply.js";
import { type AdminRequest, admitMonitor, admitUser, instanceFor, requirePlatformAdmin } from "./access.js";
import { type Fields, type InputOptions, type Parsed, readInput, type Settled } from "./input.js";
import { environmentAt, type Located, OPERATION_MOUNTS } from "./sites.js";

export type Method = "GET" | "POST" | "PUT" | "DELETE";

export type Access =
  | "anyone"
  /** The metrics token, the node secret, or a platform admin. */
  | "monitor"
  | "any_admin"
  | "platform_admin"
  /** Also the user whose id is in the path. */
  | "platform_admin_or_self"
  /** The instance's own admins, and platform admins. */
  | "instance_admin"
  /** The same admins as `instance_admin` or, under `/_internal`, a caller with the node secret. */
  | "operator";

/** An object is answered beside `"ok": true`, and an array as its `data`. A `Response` is sent as it is. */
export interface AdminRoute<
  Key extends string = string,
  Input extends Fields = Fields,
  Answer extends object = object,
> {
  readonly kind: "admin";
  /** Like `POST /api/login`. An operation's path is without its prefix. */
  readonly key: Key;
  readonly method: Method;
  readonly access: Access;
  readonly input: Input | undefined;
  readonly status: number;
  /** By full path. Each checks the caller, reads the parameters, and runs the handler. */
  readonly handlers: ReadonlyMap<string, (request: AdminRequest) => Promise<Answer | Response>>;
}

type NoFields = Record<never, never>;

interface Declaration<Verb extends Method, Path extends string, Input extends Fields, Answer, Caller>
  extends InputOptions {
  readonly method: Verb;
  readonly path: Path;
  readonly input?: Input;
  /** The default is 200. */
  readonly status?: number;
  handle(request: AdminRequest & Caller & { readonly input: Parsed<Input> }): Promise<Answer>;
}

/** Declares a route of one kind. `Caller` is what its handler is told, and `More` what else the declaration holds. */
type Declare<Caller, More = unknown> = <
  Verb extends Method,
  Path extends string,
  Answer extends object,
  Input extends Fields = NoFields,
>(
  declaration: Declaration<Verb, Path, Input, Answer, Caller> & More,
) => AdminRoute<`${Verb} ${Path}`, Input, Answer>;

export type UserRequest = AdminRequest & { readonly user: StoredUser };
export type InstanceRequest = UserRequest & { readonly instance: Instance };
export type SiteRequest = AdminRequest & Located;
export type OperationRequest = SiteRequest & { readonly environment: Environment };

type Admit<Caller> = (request: AdminRequest) => Promise<Caller>;

function settledBy({ instance, environmentName }: Partial<Located>): Settled {
  const names = instance && [instance.name, instance.id];
  return {
    ...(names && { instance: names, instance_id: names }),
    ...(environmentName && { environment: [environmentName] }),
  };
}

/** `admits` has the route's prefixes, each with its check of the caller. */
function route<
  Verb extends Method,
  Path extends string,
  Input extends Fields,
  Answer extends object,
  Caller extends Partial<Located>,
>(
  declaration: Declaration<Verb, Path, Input, Answer | Response, Caller>,
  access: Access,
  admits: Iterable<readonly [prefix: string, admit: Admit<Caller>]>,
): AdminRoute<`${Verb} ${Path}`, Input, Answer> {
  const { method, path, input: fields, status = 200, handle } = declaration;
  const options = { allowsUnknown: method === "GET", ...declaration };
  const handlers = Array.from(admits, ([prefix, admit]) => {
    async function handler(request: AdminRequest): Promise<Answer | Response> {
      const caller = await admit(request);
      const input = await readInput(request.context, fields ?? ({} as Input), options, settledBy(caller));
      return handle({ ...request, ...caller, input });
    }
    return [prefix + path, handler] as const;
  });
  return {
    kind: "admin",
    key: `${method} ${path}`,
    method,
    access,
    input: fields,
    status,
    handlers: new Map(handlers),
  };
}

/** A route that needs no one to be signed in. */
export const openRoute: Declare<unknown, { readonly access: "anyone" | "monitor" }> = (declaration) => {
  async function admit(request: AdminRequest): Promise<NoFields> {
    if (declaration.access === "monitor") await admitMonitor(request);
    return {};
  }
  return route(declaration, declaration.access, [["", admit]]);
};

/** A route for someone who is signed in, which belongs to no instance. */
export const userRoute: Declare<
  { readonly user: StoredUser },
  { readonly access: "any_admin" | "platform_admin" | "platform_admin_or_self" }
> = (declaration) => {
  const { access } = declaration;
  async function admit(request: AdminRequest): Promise<{ user: StoredUser }> {
    const user = await admitUser(request);
    const isSelf = access === "platform_admin_or_self" && request.param("id") === user.id;
    if (access !== "any_admin" && !isSelf) requirePlatformAdmin(user);
    return { user };
  }
  return route(declaration, access, [["", admit]]);
};

/** A route for an instance's admins. The instance is the path's `:instance`, unless `instanceOf` finds it. */
export const instanceRoute: Declare<
  { readonly user: StoredUser; readonly instance: Instance },
  { instanceOf?(request: UserRequest): Promise<string> }
> = (declaration) => {
  async function admit(request: AdminRequest): Promise<{ user: StoredUser; instance: Instance }> {
    const user = await admitUser(request);
    const idOrName = (await declaration.instanceOf?.({ ...request, user })) ?? request.param("instance");
    return { user, instance: await instanceFor(request.services, user, idOrName) };
  }
  return route(declaration, "instance_admin", [["", admit]]);
};

/** An operation that also works on an environment that has no spec, or one that cannot be loaded. */
export const siteOperation: Declare<Located> = (declaration) => route(declaration, "operator", OPERATION_MOUNTS);

/** A route that acts on one environment, under each of three prefixes. `only` lists the environments that allow it. */
export const operation: Declare<
  Located & { readonly environment: Environment },
  { readonly only?: readonly EnvironmentName[] }
> = ({ only, handle, ...declaration }) =>
  route(
    {
      ...declaration,
      async handle(request) {
        const { services, context, headers, environmentName } = request;
        if (only && !only.includes(environmentName))
          throw new ApiError("forbidden", `This is allowed only in ${only.join(" and ")}, not in ${environmentName}`);
        const environment = await environmentAt(services, request);
        try {
          return await handle({ ...request, environment });
        } catch (error) {
          // Caught here, so that the report is filed under the environment.
          return replyToError(error, headers, () => services.errors.report(error, context, environment));
        }
      },
    },
    "operator",
    OPERATION_MOUNTS,
  );

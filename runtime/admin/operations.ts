/** The routes that act on one environment. One set is mounted three times. */

import type { Hono } from "hono";
import type { User } from "../control/users.js";
import { ENVIRONMENT_NAMES, type Environment } from "../engine/environment.js";
import { ApiError } from "../errors.js";
import { replyToError } from "../http/reply.js";
import type { Services } from "../services.js";
import { instanceFor } from "./access.js";
import { checkChoice } from "./fields.js";
import { type Mount, mountsOf } from "./mounts.js";
import { type AdminRequest, addRoute, type Endpoint } from "./route.js";

export interface OperationRequest extends AdminRequest {
  readonly environment: Environment;
  /** Absent for a caller with the node secret. */
  readonly user: User | undefined;
}

export interface Operation extends Endpoint<OperationRequest> {
  /** The environments in which it is allowed, if not all. */
  readonly only?: readonly Environment["name"][];
}

export function addOperations(app: Hono, services: Services, operations: readonly Operation[]): void {
  const { errors } = services;
  for (const { base, admit, locate } of mountsOf(services)) {
    for (const operation of operations) {
      addRoute(app, services, {
        ...operation,
        path: base + operation.path,
        async handle(request) {
          const user = await admit(request);
          const environment = await environmentFor(services, user, locate(request), operation.only);
          try {
            return await operation.handle({ ...request, user, environment });
          } catch (error) {
            return replyToError(error, request.headers, () => errors.report(error, request.context, environment));
          }
        },
      });
    }
  }
}

/** Throws unless the user may reach it, and it has a spec. */
export async function environmentFor(
  services: Services,
  user: User | undefined,
  where: ReturnType<Mount["locate"]>,
  only?: Operation["only"],
): Promise<Environment> {
  const instance = await instanceFor(services, user, where.instance);
  const name = checkChoice("environment", where.environment, ENVIRONMENT_NAMES);
  if (only && !only.includes(name))
    throw new ApiError("forbidden", `This is allowed only in ${only.join(" and ")}, not in ${name}`);
  await services.registry.trusted();
  const environment = services.registry.get(instance.id, name);
  if (!environment) throw noSpec(name);
  return environment;
}

export const noSpec = (environment: string): ApiError =>
  new ApiError("no_spec", `The ${environment} environment has no spec. Deploy one first.`);

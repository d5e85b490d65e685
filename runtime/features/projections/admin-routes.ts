/** Deploying, listing and deleting projections. */

import { ApiError, quote } from "../../base/errors.js";
import { linksIn, withLinks } from "../../control/custom/links.js";
import { type Deployed, storedModule } from "../../control/deploy.js";
import { type Deployment, noSpec } from "../../control/deployments.js";
import { evaluateModule } from "../../control/module-loader.js";
import {
  type Combined,
  compileWith,
  type Definitions,
  definitionsIn,
  withDefinitions,
} from "../../control/projection-definitions.js";
import { Obstacles } from "../../control/review/obstacles.js";
import { pendingWorkOf } from "../../control/review/review.js";
import { Switchover } from "../../control/switchover.js";
import { ENVIRONMENT_NAMES, type EnvironmentName, type Site } from "../../engine/environment.js";
import { environmentName, flag, jsonObject, text } from "../../http/admin/fields.js";
import { parseInput } from "../../http/admin/input.js";
import { instanceRoute } from "../../http/admin/routes.js";
import { chosenEnvironment } from "../../http/admin/sites.js";
import type { Services } from "../../http/services.js";
import type { Status } from "./status.js";

const PATH = "/api/instances/:instance/projections";

export interface Named {
  readonly name: string;
  readonly environment: EnvironmentName;
}

export interface ShownProjection extends Named, Status {
  readonly origin: "spec" | "api";
  readonly projection: unknown;
}

type Changed = Deployed & Pick<Combined, "diagnostics">;

interface Change {
  readonly name: string;
  /** If it is absent, the projection is deleted. */
  readonly definition?: object;
  readonly by: string;
  readonly dryRun?: boolean;
}

async function deployed({ registry }: Services, site: Site): Promise<{ deployment: Deployment; source: string }> {
  const deployment = await registry.deployments.get(site);
  const source = deployment && (await registry.deployments.source(site, deployment.version));
  if (!deployment || !source) throw noSpec(site.environment);
  return { deployment, source };
}

/** The environment gets a new version, with the same spec. */
async function change(services: Services, site: Site, { name, definition, by, dryRun }: Change): Promise<Changed> {
  const { registry, compiler, features, log } = services;
  for (;;) {
    const { deployment, source } = await deployed(services, site);
    if (Object.hasOwn(definitionsIn(source), name))
      throw new ApiError("already_exists", `The projection ${quote(name)} is part of the spec. Change it there.`);
    const before = deployment.projections ?? {};
    if (definition === undefined && !Object.hasOwn(before, name))
      throw new ApiError("not_found", `There is no projection ${quote(name)} in ${site.environment}`);
    const projections: Definitions = JSON.parse(JSON.stringify({ ...before, [name]: definition }));
    const { module: compiled, diagnostics } = await compileWith(compiler, source, projections);
    const module = withLinks(compiled, linksIn((await registry.deployments.module(site)) ?? ""));
    const specWith = (definitions: Definitions): unknown => JSON.parse(withDefinitions(source, definitions));
    const changes = compiler?.diff(specWith(before), specWith(projections)) ?? [];
    const version = deployment.version + 1;
    const spec = { source, module, deployed_at: new Date().toISOString(), deployed_by: by, forced: false };
    const next = { ...deployment, version, projections };

    // A literal id in a source counts as a singleton, so a projection can strand or split a stream.
    const switchover = await Switchover.begin(services, deployment, next);
    const { space, timeline } = switchover;
    const check = { space, current: await storedModule(registry, deployment), next: evaluateModule(module) };
    const obstacles = new Obstacles(check, {
      changes,
      work: await pendingWorkOf(features, check, false),
      advice: 'To keep an id that a projection no longer names, list it in the spec\'s "singletons" first.',
    });
    async function lastCheck(): Promise<[]> {
      await obstacles.finish();
      return [];
    }
    const canBreak = changes.some(({ severity }) => severity === "breaking");
    try {
      await obstacles.run();
      if (dryRun) return { version, ...obstacles.report, diagnostics };
      const storing = canBreak ? switchover.storeBehindFence(next, spec, lastCheck) : switchover.store(next, spec);
      if (!(await storing)) continue;
    } catch (error) {
      if (!switchover.mayBeStored && (await timeline.hasForked(space))) continue;
      throw error;
    }
    if (!(await switchover.confirm(next, true))) continue;
    log.info({ ...site, version, projection: name }, definition ? "Deployed a projection" : "Deleted a projection");
    return { version, ...obstacles.report, diagnostics };
  }
}

async function listOf(services: Services, site: Site): Promise<ShownProjection[]> {
  const { deployment, source } = await deployed(services, site);
  await services.registry.sync();
  const environment = services.registry.get(site.instance_id, site.environment);
  if (!environment) throw noSpec(site.environment);
  const { statusOf } = await import("./status.js");
  const list = (origin: ShownProjection["origin"], definitions: Definitions = {}): Promise<ShownProjection>[] =>
    Object.entries(definitions).map(async ([name, projection]) => ({
      name,
      environment: site.environment,
      origin,
      projection,
      ...(await statusOf(environment, name)),
    }));
  return Promise.all([...list("spec", definitionsIn(source)), ...list("api", deployment.projections)]);
}

export const projectionAdminRoutes = [
  instanceRoute({
    method: "POST",
    path: PATH,
    input: {
      environment: environmentName.optional(),
      projection: jsonObject("the definition, an object"),
      name: text.optional(),
      dry_run: flag.default(false),
      // A deploy's body may have it. No refusal of a projection can be forced.
      force: flag.optional(),
    },
    async handle(request): Promise<Named & Changed & { dry_run?: true }> {
      const { services, instance, user, input } = request;
      const { name } = parseInput({ name: text }, { name: input.name ?? input.projection.name });
      const environment = chosenEnvironment(request);
      const wanted = { name, definition: input.projection, by: user.email, dryRun: input.dry_run };
      const changed = await change(services, { instance_id: instance.id, environment }, wanted);
      return { name, environment, ...changed, ...(input.dry_run && { dry_run: true }) };
    },
  }),
  instanceRoute({
    method: "GET",
    path: PATH,
    input: { environment: environmentName.optional() },
    async handle({ services, instance, input }): Promise<ShownProjection[]> {
      if (input.environment) return listOf(services, { instance_id: instance.id, environment: input.environment });
      const lists = ENVIRONMENT_NAMES.map(async (environment) => {
        const site = { instance_id: instance.id, environment };
        return (await services.registry.deployments.get(site)) ? listOf(services, site) : [];
      });
      return (await Promise.all(lists)).flat();
    },
  }),
  instanceRoute({
    method: "DELETE",
    path: `${PATH}/:name`,
    input: { environment: environmentName.optional() },
    async handle(request): Promise<Named & { version: number }> {
      const { services, instance, user, param } = request;
      const name = param("name");
      const environment = chosenEnvironment(request);
      const { version } = await change(services, { instance_id: instance.id, environment }, { name, by: user.email });
      return { name, environment, version };
    },
  }),
];

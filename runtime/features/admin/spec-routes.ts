import { ApiError, quote } from "../../base/errors.js";
import type { Compiler } from "../../contract/compiler.js";
import type { TableType } from "../../contract/fields.js";
import type { GraphEdge } from "../../contract/graph.js";
import { MODULE_FILE } from "../../contract/module.js";
import { checkBlobName } from "../../control/blobs.js";
import { type Deployed, deploy } from "../../control/deploy.js";
import { noSpec, type SpecVersion } from "../../control/deployments.js";
import type { EnvironmentName } from "../../engine/environment.js";
import { anything, environmentName, flag, integer, jsonObject } from "../../http/admin/fields.js";
import { reportProgress } from "../../http/admin/heartbeat.js";
import { jsonBodyOf } from "../../http/admin/input.js";
import { instanceRoute, operation } from "../../http/admin/routes.js";
import { chosenEnvironment } from "../../http/admin/sites.js";

/** A spec may nest deeper than an event. The compiler has its own limit on that. */
const DEPLOY_LIMITS = { maxBytes: 5 * 1024 * 1024, maxDepth: 200 };

/** The members that a spec's file may have when it holds a deploy's body. */
const FILE_MEMBERS = ["spec", "environment", "force", "blobs", "$schema"];

export interface DeployAnswer extends Deployed {
  readonly environment: EnvironmentName;
  readonly diagnostics: Awaited<ReturnType<Compiler["compile"]>>["diagnostics"];
  readonly dry_run?: true;
}

export interface ShownSpec {
  readonly environment: EnvironmentName;
  readonly version: number;
  readonly spec: unknown;
  /** Newest first. */
  readonly history: readonly SpecVersion[];
}

/** Each blob's content in base64, by its name. */
function decodeBlobs(blobs: Record<string, unknown> = {}): Map<string, Buffer> {
  return new Map(
    Object.entries(blobs).map(([name, base64]) => {
      const bytes = Buffer.from(typeof base64 === "string" ? base64 : "", "base64");
      if (bytes.length > 0 && bytes.toString("base64") === base64) return [checkBlobName(name, "blobs"), bytes];
      throw new ApiError("invalid_request", `The blob ${quote(name)} is empty, or not base64`, { path: "blobs" });
    }),
  );
}

export const specRoutes = [
  instanceRoute({
    method: "POST",
    path: "/api/instances/:instance/spec",
    input: {
      environment: environmentName.optional(),
      spec: anything.nonoptional(),
      force: flag.default(false),
      dry_run: flag.default(false),
      keep_states: flag.default(false),
      blobs: jsonObject("an object, from names to base64").optional(),
      $schema: anything.optional(),
    },
    ...DEPLOY_LIMITS,
    async handle(request): Promise<DeployAnswer> {
      const { services, context, instance, user, input } = request;
      const environment = chosenEnvironment(request);
      if (!services.compiler)
        throw new ApiError("not_found", "This runtime was created without a compiler, and takes no deploys");
      if (input.force && input.keep_states) {
        const message = "A forced deploy is never refused, so force and keep_states cannot be used together";
        throw new ApiError("invalid_request", message, { path: "keep_states" });
      }

      // If possible, compile the body exactly as it was sent, so that diagnostics have the caller's line numbers.
      const { text, value } = await jsonBodyOf(context, DEPLOY_LIMITS);
      const isFile = "spec" in value && Object.keys(value).every((name) => FILE_MEMBERS.includes(name));
      const source = isFile ? text : JSON.stringify({ spec: input.spec });
      const { ok, diagnostics, files } = await services.compiler.compile(source, {});
      if (!ok) {
        const first = diagnostics.find(({ severity }) => severity === "error");
        throw new ApiError("invalid_spec", `The spec is not valid: ${first?.message}`, { details: { diagnostics } });
      }
      const deployed = await deploy(services, {
        instance,
        environment,
        force: input.force,
        dryRun: input.dry_run,
        keepStates: input.keep_states,
        onProgress: (progress) => reportProgress(context, progress),
        by: user.email,
        blobs: decodeBlobs(input.blobs),
        module: files.get(MODULE_FILE) ?? "",
      });
      if (input.dry_run) return { environment, ...deployed, diagnostics, dry_run: true };
      const fields = { instance_id: instance.id, environment, version: deployed.version, user_id: user.id };
      services.log.info(fields, "Deployed a spec");
      return { environment, ...deployed, diagnostics };
    },
  }),
  instanceRoute({
    method: "GET",
    path: "/api/instances/:instance/spec",
    input: { environment: environmentName.optional(), version: integer(1).optional() },
    async handle(request): Promise<ShownSpec> {
      const { deployments } = request.services.registry;
      const environment = chosenEnvironment(request);
      const site = { instance_id: request.instance.id, environment };
      const history = (await deployments.history(site)).reverse();
      const version = request.input.version ?? history[0]?.version;
      if (version === undefined) throw noSpec(environment);
      const source = await deployments.source(site, version);
      if (source === undefined) throw new ApiError("not_found", `There is no version ${version}`);
      return { environment, version, spec: JSON.parse(source), history };
    },
  }),
  operation({
    method: "GET",
    path: "/graph",
    async handle({ environment }): Promise<readonly GraphEdge[]> {
      await environment.syncSpec();
      return environment.module.graph ?? [];
    },
  }),
  operation({
    method: "GET",
    path: "/fields",
    async handle({ environment }): Promise<readonly TableType[]> {
      await environment.syncSpec();
      return JSON.parse(environment.module.fields ?? "[]");
    },
  }),
];

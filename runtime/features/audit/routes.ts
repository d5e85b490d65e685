/** The checks of one aggregate. Each is an operation, and also a data route under `/:type/:id/audit`. */
import type { Context } from "hono";
import type { Environment } from "../../engine/environment.js";
import { normaliseId } from "../../engine/ids.js";
import { integer, listOf, matching } from "../../http/admin/fields.js";
import { type Fields, type Parsed, readInput } from "../../http/admin/input.js";
import { type AdminRoute, operation } from "../../http/admin/routes.js";
import { type DataRoute, dataRoute } from "../../http/data-route.js";
import { readInteger } from "../../http/query.js";
import { reply } from "../../http/reply.js";
import type { Services } from "../../http/services.js";
import { onOneTimeline } from "../../store/timeline.js";
import { rootFromPath } from "./merkle.js";
import { type Proof, proofOf, rootOf, treeSize } from "./proofs.js";
import { recordedIn } from "./recorded.js";
import { type ChainVerdict, verifyChain } from "./verify.js";

interface CheckRequest<Input = unknown> {
  readonly context: Context;
  readonly environment: Environment;
  readonly services: Services;
  readonly input: Input;
}

interface Check<Verb extends DataRoute["method"], Path extends string, Input extends Fields, Answer> {
  readonly method: Verb;
  readonly path: Path;
  readonly dataPath: string;
  readonly input: Input;
  handle(request: CheckRequest<Parsed<Input>>): Promise<Answer>;
}

function check<Verb extends DataRoute["method"], Path extends string, Input extends Fields, Answer extends object>(
  declaration: Check<Verb, Path, Input, Answer>,
): [AdminRoute<`${Verb} ${Path}`, Input, Answer>, DataRoute] {
  const { method, dataPath, input: fields, handle } = declaration;
  // Unknown parameters are allowed: checks change nothing, and callers send proofs back whole, with extra members.
  const options = { allowsUnknown: true };
  return [
    operation({ ...declaration, ...options }),
    dataRoute(method, `/:type/:id/audit${dataPath}`, "read", async (context, environment, headers, services) => {
      const input = await readInput(context, fields, options, { environment: [environment.name] });
      return reply(JSON.stringify({ ok: true, ...(await handle({ context, environment, services, input })) }), headers);
    }),
  ];
}

function streamOf({ context, environment }: CheckRequest): string {
  const type = context.req.param("type") ?? "";
  return `${type}:${normaliseId(environment.module, type, context.req.param("id") ?? "")}`;
}

const hash = matching(/^[\da-f]{64}$/i, "a SHA-256 hash of 64 hex digits").toLowerCase();

export const aggregateRoutes = [
  ...check({
    method: "GET",
    path: "/audit/verify-chain/:type/:id",
    dataPath: "/verify-chain",
    input: {},
    async handle(request): Promise<ChainVerdict & { key: string }> {
      const { services, environment } = request;
      const key = streamOf(request);
      return { key, ...(await verifyChain(environment.space, key, recordedIn(services.store, environment))) };
    },
  }),
  ...check({
    method: "GET",
    path: "/audit/merkle-root/:type/:id",
    dataPath: "/merkle-root",
    input: { length: integer(1).optional() },
    async handle(request): Promise<{ key: string; length: number; root: string }> {
      const { space } = request.environment;
      const key = streamOf(request);
      return onOneTimeline(space, async () => {
        const length = await treeSize(space, key, request.input.length);
        return { key, length, root: await rootOf(space, key, length) };
      });
    },
  }),
  ...check({
    method: "GET",
    path: "/audit/merkle-proof/:type/:id/:index",
    dataPath: "/merkle-proof/:index",
    input: { length: integer(1).optional() },
    async handle(request): Promise<Proof & { key: string }> {
      const { space } = request.environment;
      const key = streamOf(request);
      const index = readInteger("index", request.context.req.param("index") ?? "", 0);
      return onOneTimeline(space, async () => {
        const length = await treeSize(space, key, request.input.length);
        return { key, ...(await proofOf(space, key, length, index)) };
      });
    },
  }),
  // It says whether a proof leads to its root. Whether to trust that root is for the caller to know.
  ...check({
    method: "POST",
    path: "/audit/merkle-verify",
    dataPath: "/merkle-verify",
    input: { hash, root: hash, index: integer(0), length: integer(1), proof: listOf(hash, "hashes") },
    handle: async ({ input }): Promise<{ valid: boolean }> => ({
      valid: rootFromPath(input.hash, input.index, input.length, input.proof) === input.root,
    }),
  }),
];

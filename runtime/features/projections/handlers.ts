/** The routes under `/_projections`. */

import type { Context } from "hono";
import { andThen } from "../../base/awaitable.js";
import type { CompiledProjection } from "../../contract/module.js";
import { sha256 } from "../../engine/chain.js";
import type { Environment } from "../../engine/environment.js";
import { Builds, isComplete } from "../../engine/feed/builds.js";
import { normaliseId } from "../../engine/ids.js";
import { readJson } from "../../http/body.js";
import { bearerOf } from "../../http/caller.js";
import type { DataHandler } from "../../http/data-route.js";
import { queryFlag } from "../../http/query.js";
import { RateLimiter } from "../../http/rate-limit.js";
import { type ResponseHeaders, reply, replyInChunks } from "../../http/reply.js";
import type { Services } from "../../http/services.js";
import { csvOf } from "./csv.js";
import { cachedRow, currentRow, freshRow, type RowReader, rowFor } from "./read-row.js";
import { FOLLOWER, projectionOf, projectionsOf } from "./records.js";
import { ReplicaPool } from "./sql/pool.js";
import { readQuery } from "./sql/request.js";

export interface Handlers extends Readonly<Record<"readRow" | "exportCsv" | "query", DataHandler>> {
  /** Stops the processes that run an environment's SQL queries. */
  close(environment: Environment): Promise<void>;
}

/** For each API key, in a minute. */
const RATE_LIMITS = { export: 10, query: 60 };

function projectionIn(context: Context, { module }: Environment): [string, CompiledProjection] {
  const name = context.req.param("name") ?? "";
  return [name, projectionOf(module, name)];
}

export function createHandlers({ store, limiter: usual, followers }: Services): Handlers {
  const limiter = usual && new RateLimiter(RATE_LIMITS, store);
  const count = (
    scope: keyof typeof RATE_LIMITS,
    context: Context,
    headers: ResponseHeaders,
  ): Promise<void> | undefined => limiter?.take(scope, sha256(bearerOf(context) ?? ""), Date.now(), headers);
  const replicas = new ReplicaPool();

  const readCurrent: RowReader = (...asked) => currentRow(followers, ...asked);

  function readerAskedFor(context: Context): RowReader | undefined {
    if (!context.req.url.includes("?")) return undefined;
    const isCurrent = queryFlag(context, "current");
    if (queryFlag(context, "synchronous")) return freshRow;
    return isCurrent ? readCurrent : undefined;
  }

  return {
    close: (environment) => replicas.close(environment),

    readRow(context, environment, headers, _, { user }) {
      const [name, projection] = projectionIn(context, environment);
      const id = normaliseId(environment.module, projection.forEach, context.req.param("id") ?? "");
      // An end user never gets a row that lags, since that could still let in someone whose access has ended.
      const read = readerAskedFor(context) ?? (user ? readCurrent : cachedRow);
      const row = user
        ? rowFor(user, read, environment, name, projection, id)
        : read(environment, name, projection, id);
      return andThen(row, ({ json, at }) => reply(`{"ok":true,"data":${json},"cached_at":${at}}`, headers));
    },

    async exportCsv(context, environment, headers) {
      const [name, projection] = projectionIn(context, environment);
      const raw = queryFlag(context, "raw");
      await count("export", context, headers);
      return replyInChunks(csvOf(environment.space, name, projection, { raw }), {
        ...headers,
        "content-type": "text/csv; charset=utf-8",
        "content-disposition": `attachment; filename="${name}.csv"`,
      });
    },

    async query(context, environment, headers) {
      await count("query", context, headers);
      const { query, words } = readQuery((await readJson(context)).value);
      const tables = new Map([...projectionsOf(environment.module)].filter(([name]) => words.has(name)));
      const builds = await Builds.load(environment.space, FOLLOWER);
      const rebuilding = [...tables].flatMap(([name, { version }]) =>
        isComplete(builds.get(name), version) ? [] : [name],
      );
      const members = await replicas.use(environment, (replica) => replica.query(query, tables));
      const note = rebuilding.length > 0 ? `,"rebuilding":${JSON.stringify(rebuilding)}` : "";
      return reply(`{"ok":true,${members}${note}}`, headers);
    },
  };
}

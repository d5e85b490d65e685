/** What `$projections` does. The generated `client.ts` gives it names and types. */

import { type CallOptions, pathTo } from "./aggregate-client.js";
import type { Call, Connection } from "./connection.js";
import { J17Error } from "./errors.js";
import { toJson } from "./payload.js";

export interface RowOptions extends CallOptions {
  /** Compute the row now, so that it shows every write that has been acknowledged. */
  synchronous?: boolean | undefined;
  /** Wait until the stored row shows every write that has been acknowledged. That is cheaper than computing it. */
  current?: boolean | undefined;
}

export interface ProjectionClient<Row> {
  /** The row of an aggregate, or null if that has no events. `cached_at` is in Unix seconds. */
  get(id: string, options?: RowOptions): Promise<{ data: Row; cached_at: number } | null>;
}

export interface QueryOptions extends CallOptions {
  /** The most rows to give. The default is 10,000. */
  limit?: number | undefined;
}

export interface QueryResult {
  columns: string[];
  rows: (string | number | null)[][];
  /** There were more rows than the limit. */
  truncated?: true;
  /** The tables that are being rebuilt, and may lack rows. */
  rebuilding?: string[];
}

export interface QueryClient {
  /** Runs one SELECT. Each projection is a table, whose columns are TEXT. */
  $query(
    sql: string,
    params?: readonly (string | number | boolean | null)[],
    options?: QueryOptions,
  ): Promise<QueryResult>;
}

export function projectionClient<Row>(connection: Connection, name: string): ProjectionClient<Row> {
  return {
    async get(id, { signal, ...query } = {}) {
      try {
        const call: Call = { kind: "read", path: ["_projections", ...pathTo(name, id)], query, signal };
        const { data, cached_at } = await connection.call<{ data: Row; cached_at: number }>(call);
        return { data, cached_at };
      } catch (error) {
        if (error instanceof J17Error && error.code === "aggregate_not_found") return null;
        throw error;
      }
    },
  };
}

export function queryClient(connection: Connection): QueryClient {
  return {
    async $query(sql, params = [], { limit, signal } = {}) {
      const call = {
        path: ["_projections", "query"],
        body: JSON.stringify(toJson({ sql, params, limit }, "query")),
        signal,
      };
      const { ok: _, ...result } = await connection.call<QueryResult & { ok: true }>(call);
      return result;
    },
  };
}

import type { State } from "../../contract/module.js";
import { pageSize, text } from "../../http/admin/fields.js";
import { operation } from "../../http/admin/routes.js";
import { decodeRow, pageUnder, projectionOf, ROWS } from "./records.js";

export interface StoredRows {
  readonly items: readonly { readonly id: string; readonly data: State; readonly cached_at: number }[];
  readonly cursor?: string | undefined;
}

/** Lists a projection's stored rows by id. Those that have failed, or that a rebuild has not reached, are left out. */
export const rowsRoute = operation({
  method: "GET",
  path: "/projections/:name/rows",
  input: { cursor: text.optional(), limit: pageSize(50, 200) },
  async handle({ environment, param, input: { cursor, limit } }): Promise<StoredRows> {
    const name = param("name");
    await environment.syncSpec();
    const projection = projectionOf(environment.module, name);
    const found = await pageUnder(environment.space, ROWS, [name], cursor, limit + 1);
    const page = found.slice(0, limit);
    const items = page.flatMap(({ key, value }) => {
      const { version, json, at } = decodeRow(value);
      return json && version === projection.version ? { id: key, data: JSON.parse(json), cached_at: at } : [];
    });
    return { items, cursor: found.length > limit ? page.at(-1)?.key : undefined };
  },
});

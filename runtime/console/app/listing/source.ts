/** Where a table's items come from: the aggregates of a type, or the rows of a projection. */
import type { ItemOf } from "../../../admin-api.js";
import type { TableType } from "../../../contract/fields.js";
import { unless, url } from "../api.js";
import type { ProjectionDefinition, QueryDefinition, Site } from "../site.js";
import { PAGE_SIZE } from "../ui/table.js";
import { type Field, type Item, named } from "./fields.js";

export interface ItemPage {
  readonly items: readonly Item[];
  readonly cursor?: string | undefined;
}

export type QueryStatus = Omit<ItemOf<"GET /queries">, "aggregate_type">;

export interface Source extends Pick<TableType, "kind" | "name"> {
  readonly queries: Readonly<Record<string, QueryDefinition>>;
  /** The fields of each unique constraint. */
  readonly unique: Readonly<Record<string, readonly string[]>>;
  /** A page of all items, in the order of their ids. */
  page(cursor?: string): Promise<ItemPage>;
  queryPath(query: string): string;
  statuses(): Promise<readonly QueryStatus[]>;
}

export async function fieldsOf({ admin }: Site, { kind, name }: Pick<Source, "kind" | "name">): Promise<Field[]> {
  const tables = await admin.list("GET /fields", {});
  return tables.find((table) => table.kind === kind && table.name === name)?.fields.map(named) ?? [];
}

export function aggregatesOf({ types, data, admin }: Site, name: string): Source {
  const { queries = {}, unique = {} } = types.get(name) ?? {};
  return {
    kind: "aggregate",
    name,
    queries,
    unique,
    async page(after) {
      const path = url`/${name}?limit=${PAGE_SIZE}` + (after ? url`&cursor=${after}` : "");
      const resolved = await data
        .get<{ data: Item[]; cursor?: string }>(`${path}&resolve`)
        .catch(unless("replay_failed"));
      if (resolved) return { items: resolved.data, cursor: resolved.cursor };
      // One aggregate that cannot be replayed must not hide the others.
      const plain = await data.get<{ data: string[]; cursor?: string }>(path);
      return { items: plain.data.map((id) => ({ id })), cursor: plain.cursor };
    },
    queryPath: (query) => url`/_queries/${name}/${query}`,
    statuses: async () => (await admin.list("GET /queries", {})).filter((each) => each.aggregate_type === name),
  };
}

export type Projection = Omit<ItemOf<"GET /api/instances/:instance/projections">, "projection"> & {
  readonly projection: ProjectionDefinition;
};

/** The server passes each definition on as plain JSON. It has been compiled, so it has the shape of a projection. */
export const projectionsIn = async ({ admin, environment }: Site): Promise<Projection[]> =>
  (await admin.list("GET /api/instances/:instance/projections", { environment })) as Projection[];

export function rowsOf(site: Site, { name, projection }: Projection): Source {
  return {
    kind: "projection",
    name,
    queries: projection.queries ?? {},
    unique: {},
    page: (cursor) => site.admin.call("GET /projections/:name/rows", { name, cursor, limit: PAGE_SIZE }),
    queryPath: (query) => url`/_projections/${name}/queries/${query}`,
    statuses: async () => (await projectionsIn(site)).find((each) => each.name === name)?.queries ?? [],
  };
}

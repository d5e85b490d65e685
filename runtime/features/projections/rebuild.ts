/** The stages that build a projection from nothing, or from what an earlier definition left. */
import type { CompiledProjection } from "../../contract/module.js";
import type { Stage } from "../../engine/feed/builds.js";
import type { Journal } from "../../engine/feed/journal.js";
import type { Space } from "../../store/store.js";
import { querySourcesOf } from "./members.js";
import { decodeRow, keyOf, MEMBERS, PAGE_SIZE, pageUnder, ROWS } from "./records.js";
import type { RowWriter } from "./row-writer.js";

/** The names of the stages, as a build's progress shows them. */
export const stageNames = (projection: CompiledProjection): string[] => [
  "preparing",
  ...querySourcesOf(projection).map(() => "indexing"),
  "computing",
  "sweeping",
];

/** Without a projection, the stages only delete its old data. */
export function stagesOf(
  name: string,
  projection: CompiledProjection | undefined,
  { space, journal, writer }: { space: Space; journal: Journal; writer: RowWriter },
): Stage[] {
  const clearIndex: Stage = async (after) => {
    const keys = (await pageUnder(space, MEMBERS, [name], after)).map(({ key }) => key);
    for (const key of keys) journal.add({ collection: MEMBERS, key: keyOf(name, key), value: null });
    return keys;
  };
  const sweep: Stage = async (after) => {
    const page = await pageUnder(space, ROWS, [name], after);
    for (const { key, value } of page) {
      const row = decodeRow(value);
      if (row.version !== projection?.version) writer.replace(name, key, row, undefined);
    }
    return page.map(({ key }) => key);
  };
  if (!projection) return [clearIndex, sweep];

  const passOver =
    (type: string, visit: (ids: string[]) => Promise<unknown>): Stage =>
    async (after) => {
      const ids = await space.list(type, { after, limit: PAGE_SIZE });
      await visit(ids);
      return ids;
    };
  const indexing = querySourcesOf(projection).map((source) =>
    passOver(source.type, (ids) => {
      const states = writer.states(source.type);
      return Promise.all(ids.map((id) => writer.link(name, projection, source, id, states)));
    }),
  );
  return [
    clearIndex,
    ...indexing,
    passOver(projection.forEach, (ids) => writer.refresh(name, projection, ids, true)),
    sweep,
  ];
}

/** The build of a query is one pass over the stored rows, which also removes the entries of queries that are gone. */
export function stagesOfQuery(name: string, space: Space, writer: RowWriter): Stage[] {
  const indexRows: Stage = async (after) => {
    const page = await pageUnder(space, ROWS, [name], after);
    for (const { key, value } of page) writer.reindex(name, key, decodeRow(value));
    return page.map(({ key }) => key);
  };
  return [indexRows];
}

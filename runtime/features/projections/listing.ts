/** A projection's rows, as its queries read them. */
import type { Environment } from "../../engine/environment.js";
import type { Item, Listing } from "../../engine/indexes/listing.js";
import { hasBacklogFor } from "./backlog.js";
import { FOLLOWER, JOURNAL, keyOf, loadRow, projectionOf, queriesOfProjection } from "./records.js";

export function listingOf(environment: Environment, name: string): Listing {
  const { space, module } = environment;
  const { version, sources } = projectionOf(module, name);
  // Only these sources can be read by so many rows that their refresh is put off.
  const referredTypes = sources.flatMap(({ type, ids, isOwn }) => (ids && !isOwn ? [type] : []));
  async function load(id: string): Promise<Item | undefined> {
    const row = await loadRow(space, keyOf(name, id));
    return (
      row && { json: `{"id":${JSON.stringify(id)},"data":${row.json},"cached_at":${row.at}}`, entries: row.entries }
    );
  }
  return {
    environment,
    owner: name,
    kind: "projections",
    queries: queriesOfProjection(module, name),
    follower: FOLLOWER,
    journal: JOURNAL,
    itemBuild: { build: name, version },
    load,
    hasPutOff: async (position) => referredTypes.length > 0 && hasBacklogFor(space, referredTypes, position),
  };
}

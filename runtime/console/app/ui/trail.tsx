/** Paging a list that the API gives forward only. The cursors of the pages so far are kept in the address. */
import type { VNode } from "preact";
import { go, useRoute, withQuery } from "../route.js";
import { Pager } from "./table.js";

export const useCursor = (): string | undefined => useRoute().query.getAll("after").at(-1);

const turnTo = (trail: string[]) => (): void => go(withQuery(trail.map((cursor) => ["after", cursor])));

export function CursorPager({ next }: { next: string | undefined }): VNode {
  const trail = useRoute().query.getAll("after");
  return (
    <Pager
      label={`Page ${trail.length + 1}`}
      previous={trail.length > 0 && turnTo(trail.slice(0, -1))}
      next={next !== undefined && turnTo([...trail, next])}
    />
  );
}

/** Paging for lists whose API can only go forward. The cursors of earlier pages are kept in the URL, for going back. */
import type { VNode } from "preact";
import { go, useRoute, withQuery } from "../route.js";
import { Pager } from "./table.js";

export const useCursor = (): string | undefined => useRoute().query.getAll("after").at(-1);

export function CursorPager({ next }: { next: string | undefined }): VNode {
  const { query } = useRoute();
  const trail = query.getAll("after");
  const others = [...query].filter(([name]) => name !== "after");
  const turnTo = (cursors: string[]) => (): void =>
    go(withQuery([...others, ...cursors.map((each) => ["after", each])]));
  return (
    <Pager
      label={`Page ${trail.length + 1}`}
      previous={trail.length > 0 && turnTo(trail.slice(0, -1))}
      next={next !== undefined && turnTo([...trail, next])}
    />
  );
}

/** A list that the server filters by status and pages: sagas, schedules and deliveries. */
import type { VNode } from "preact";
import { url } from "../api.js";
import { words } from "../format.js";
import { useLoad } from "../load.js";
import { go, useRoute, withQuery } from "../route.js";
import { useSite } from "../site.js";
import { Card, Empty, Loaded, Tabs } from "./page.js";
import { PAGE_SIZE, Pager, Table, type TableProps } from "./table.js";

interface Props<Row> extends Omit<TableProps<Row>, "rows"> {
  readonly path: string;
  readonly statuses: readonly string[];
}

export function StatusList<Row>({ path, statuses, empty, ...table }: Props<Row>): VNode {
  const { ops } = useSite();
  const { query } = useRoute();
  const [status, page] = [query.get("status") ?? "", Math.max(1, Math.floor(Number(query.get("page"))) || 1)];
  const search = url`?offset=${(page - 1) * PAGE_SIZE}&limit=${PAGE_SIZE + 1}` + (status && url`&status=${status}`);
  const loading = useLoad(() => ops.list<Row>(path + search), [search], 3000);
  const turnTo = (next: number) => (): void => go(withQuery({ status, page: String(next) }));
  const tabs = ["", ...statuses].map((each) => ({
    label: words(each || "all"),
    href: withQuery({ status: each }),
    isCurrent: each === status,
  }));
  const none = <Empty title="None here">Pick another status to see the rest.</Empty>;
  return (
    <>
      <Tabs label="Status" tabs={tabs} />
      <Card>
        <Loaded from={loading}>
          {(rows) => (
            <>
              <Table {...table} rows={rows.slice(0, PAGE_SIZE)} empty={status || page > 1 ? none : empty} />
              <Pager
                label={`Page ${page}`}
                previous={page > 1 && turnTo(page - 1)}
                next={rows.length > PAGE_SIZE && turnTo(page + 1)}
              />
            </>
          )}
        </Loaded>
      </Card>
    </>
  );
}

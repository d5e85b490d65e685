/** A table of a type's aggregates or of a projection's rows, with its queries and lookups above it. */
import type { VNode } from "preact";
import { aggregatePath } from "../events.js";
import { count, number, shortId } from "../format.js";
import { useLoad } from "../load.js";
import { useRoute, withQuery } from "../route.js";
import { useSite } from "../site.js";
import { Icon } from "../ui/icon.js";
import { Json } from "../ui/json.js";
import { Empty, Facts, Loaded, Notice } from "../ui/page.js";
import { type Column, Table } from "../ui/table.js";
import { CursorPager, useCursor } from "../ui/trail.js";
import { Status, Time } from "../ui/values.js";
import { Cell, candidatesOf, useColumns } from "./columns.js";
import { type Field, type Item, isTime } from "./fields.js";
import { Filter } from "./filter.js";
import { fieldsOf, type ItemPage, type QueryStatus, type Source } from "./source.js";
import { type Found, find, hrefOf, orderOf, reversed, type View, viewsOf } from "./view.js";

interface Props {
  readonly source: Source;
  /** Shown if the source has no items at all. */
  readonly empty: VNode;
  /** The items are loaded again when this changes. */
  readonly revision?: string | undefined;
}

interface Known extends Props {
  readonly fields: readonly Field[];
  /** It also serves as a sample, from which values are suggested. */
  readonly firstPage: ItemPage;
}

const nounOf = ({ kind }: Source): string => (kind === "aggregate" ? "aggregate" : "row");

const Building = ({ source, processed }: { source: Source; processed: number }): VNode => (
  <Empty icon="clock" title="The index is being built" action={<progress aria-label="Building the index" />}>
    {count(processed, nounOf(source))} done so far. The results appear here when it is ready.
  </Empty>
);

const LeftOut = ({ source, failures }: { source: Source } & Pick<QueryStatus, "failures">): VNode => (
  <Notice tone="warn">
    <details>
      <summary>This query leaves out at least {count(failures.length, nounOf(source))}.</summary>
      <Facts facts={Object.fromEntries(failures.map(({ id, error }) => [id, error]))} />
    </details>
  </Notice>
);

const Detail = ({ id, data }: Item): VNode => (
  <>
    <Facts facts={{ Id: <code>{id}</code> }} />
    {data && <Json value={data} />}
  </>
);

function Browser({ source, empty, fields, firstPage }: Known): VNode {
  const { instance, data, href } = useSite();
  const { query: entered } = useRoute();
  const cursor = useCursor();
  const sample = firstPage.items;
  const isAggregate = source.kind === "aggregate";
  const views = viewsOf(source, fields);
  const view = views.find(({ kind, name }) => entered.get(kind) === name);
  const loading = useLoad(
    async (): Promise<Found> => {
      if (view) return find(data, source, view, entered);
      return { state: "found", ...(cursor ? await source.page(cursor) : firstPage) };
    },
    [String(entered), firstPage],
    (found) => (found?.state === "building" ? 500 : undefined),
  );
  const found = loading.value;
  const hasQueries = views.some(({ kind }) => kind === "query");
  const { value: statuses } = useLoad(
    async () => (hasQueries ? source.statuses() : []),
    [found?.state],
    (all) => (all?.some(({ status }) => status === "building") ? 1000 : undefined),
  );
  const statusOf = (each: View | undefined): QueryStatus | undefined =>
    each?.kind === "query" ? statuses?.find(({ name }) => name === each.name) : undefined;

  const items = found?.state === "found" ? found.items : [];
  // An aggregate's `updated_at` has a column of its own.
  const candidates = candidatesOf(fields, views, [...sample, ...items]).filter(
    ({ name }) => !isAggregate || name !== "updated_at",
  );
  const { shown, picker } = useColumns(`${instance}/${source.kind}/${source.name}`, candidates, views, sample);

  /** A column can be sorted by if some query is ordered by its field. */
  function sortOf(name: string): Column<Item>["sort"] {
    const sorter = [view, ...views].find((each) => each?.orderBy?.name === name);
    if (!sorter) return undefined;
    const order = sorter === view ? orderOf(view, entered) : undefined;
    return { order, href: hrefOf(sorter, entered, sample, order && reversed(order)) };
  }
  const idCell = ({ id }: Item): VNode =>
    isAggregate ? (
      <a class="mono" href={href(aggregatePath(`${source.name}:${id}`))} title={id}>
        {shortId(id)}
      </a>
    ) : (
      <code title={id}>{shortId(id)}</code>
    );
  const events: Column<Item> = {
    title: "Events",
    kind: "number",
    cell: ({ metadata }) => metadata && number(metadata.length),
  };
  const columns: Column<Item>[] = [
    { title: "Id", cell: idCell },
    ...shown.map(
      (field): Column<Item> => ({
        title: field.name,
        kind: field.type === "number" && !field.is_list && !isTime(field) ? "number" : undefined,
        sort: sortOf(field.name),
        cell: (item) => <Cell item={item} field={field} />,
      }),
    ),
    ...(isAggregate ? [events] : []),
    {
      title: "Updated",
      sort: isAggregate ? sortOf("updated_at") : undefined,
      cell: ({ metadata, cached_at }) => <Time at={metadata?.updated_at ?? cached_at} />,
    },
  ];

  function results(outcome: Found): VNode {
    if (outcome.state === "building") return <Building source={source} processed={outcome.processed} />;
    if (outcome.state === "incomplete") return <Empty icon="search" title="Enter the values to look for" />;
    const nothing = <Empty icon="search" title={view ? `No ${source.name} matches` : "Nothing on this page"} />;
    return (
      <>
        <Table
          rows={outcome.items}
          idOf={({ id }) => id}
          columns={columns}
          detail={(item) => <Detail {...item} />}
          empty={view || cursor || outcome.cursor ? nothing : empty}
        />
        <CursorPager next={outcome.cursor} />
      </>
    );
  }

  const failures = statusOf(view)?.failures ?? [];
  return (
    <section class="card listing" aria-label={source.name}>
      <header>
        <nav class="views" aria-label="Views">
          <a href={withQuery({})} aria-current={!view}>
            All
          </a>
          {views.map((each) => (
            <a
              key={`${each.kind} ${each.name}`}
              href={hrefOf(each, entered, sample)}
              title={each.description}
              aria-current={each === view}
            >
              <Icon name={each.kind === "query" ? "filter" : "search"} />
              {each.kind === "query" ? each.name : `By ${each.name}`}
              {statusOf(each)?.status === "building" && <Status of="building" />}
            </a>
          ))}
        </nav>
        <div class="actions">
          {found?.state === "found" && found.total !== undefined && (
            <span class="muted" role="status">
              {count(found.total, "match", "matches")}
            </span>
          )}
          {candidates.length > 0 && picker}
        </div>
      </header>
      {view && <Filter key={`${view.kind} ${view.name}`} view={view} entered={entered} sample={sample} />}
      {failures.length > 0 && <LeftOut source={source} failures={failures} />}
      <Loaded from={loading}>{results}</Loaded>
    </section>
  );
}

export function Listing(props: Props): VNode {
  const site = useSite();
  const { source, revision } = props;
  const loading = useLoad(() => Promise.all([fieldsOf(site, source), source.page()]), [revision]);
  return (
    <Loaded from={loading}>
      {([fields, firstPage]) => <Browser {...props} fields={fields} firstPage={firstPage} />}
    </Loaded>
  );
}

import { type ComponentChildren, Fragment, type VNode } from "preact";
import { useState } from "preact/hooks";
import { number } from "../format.js";
import { Icon } from "./icon.js";

export const PAGE_SIZE = 25;

export interface Column<Row> {
  readonly title: string;
  /** `wide` takes the room that is left, and cuts off what does not fit. */
  readonly kind?: "number" | "wide" | "actions" | undefined;
  /** Makes the title a link that sorts by this column. `order` is set if the rows are sorted by it now. */
  readonly sort?: { readonly href: string; readonly order: "asc" | "desc" | undefined } | undefined;
  cell(row: Row): ComponentChildren;
}

export interface TableProps<Row> {
  readonly rows: readonly Row[];
  readonly columns: readonly Column<Row>[];
  /** Shown instead of the table when there are no rows. */
  readonly empty: VNode;
  idOf(row: Row): string | number;
  /** The content of an expanded row. */
  detail?(row: Row): ComponentChildren;
}

/** A table that splits its rows into pages if there are many. */
export function Table<Row>({ rows, columns, empty, idOf, detail }: TableProps<Row>): VNode {
  const [wanted, setPage] = useState(0);
  const [opened, setOpened] = useState<string | number>();
  if (rows.length === 0) return empty;
  const page = Math.min(wanted, Math.ceil(rows.length / PAGE_SIZE) - 1);
  const start = page * PAGE_SIZE;
  const end = Math.min((page + 1) * PAGE_SIZE, rows.length);

  function rowOf(row: Row): VNode {
    const id = idOf(row);
    const isOpen = id === opened;
    return (
      <Fragment key={id}>
        <tr>
          {detail && (
            <td class="opener">
              <button
                type="button"
                class="quiet"
                aria-label="Details"
                aria-expanded={isOpen}
                onClick={() => setOpened(isOpen ? undefined : id)}
              >
                <Icon name="right" />
              </button>
            </td>
          )}
          {columns.map(({ title, kind, cell }, index) => (
            <td key={index} class={kind} data-title={title}>
              <div>{cell(row)}</div>
            </td>
          ))}
        </tr>
        {isOpen && (
          <tr class="detail">
            <td colSpan={columns.length + 1}>{detail?.(row)}</td>
          </tr>
        )}
      </Fragment>
    );
  }

  return (
    <>
      <div class="scroller">
        <table>
          <thead>
            <tr>
              {detail && <td class="opener" />}
              {columns.map(({ title, kind, sort }, index) => (
                <th key={index} scope="col" class={kind} aria-sort={sort?.order && `${sort.order}ending`}>
                  {sort ? (
                    <a href={sort.href}>
                      {title}
                      <Icon name={sort.order ? "down" : "switch"} />
                    </a>
                  ) : (
                    <span>{title}</span>
                  )}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>{rows.slice(start, end).map(rowOf)}</tbody>
        </table>
      </div>
      <Pager
        label={`${number(start + 1)}–${number(end)} of ${number(rows.length)}`}
        previous={page > 0 && (() => setPage(page - 1))}
        next={end < rows.length && (() => setPage(page + 1))}
      />
    </>
  );
}

type Turn = false | (() => void);

export function Pager({ label, previous, next }: { label: string; previous: Turn; next: Turn }): VNode | null {
  if (!previous && !next) return null;
  return (
    <nav class="pager" aria-label="Paging">
      <span>{label}</span>
      <button type="button" aria-disabled={!previous} onClick={previous || undefined}>
        Previous
      </button>
      <button type="button" aria-disabled={!next} onClick={next || undefined}>
        Next
      </button>
    </nav>
  );
}

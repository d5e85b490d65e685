/** The ways to look at a source's items. The page's address says which one is shown, and with which values. */
import { asFailure, type DataApi, unless, url } from "../api.js";
import { withQuery } from "../route.js";
import { PAGE_SIZE } from "../ui/table.js";
import {
  enteredValue,
  type Field,
  fieldNamed,
  type Item,
  isTime,
  parameterOf,
  parseValue,
  switchesOf,
  valuesSeen,
  whereOf,
} from "./fields.js";
import type { ItemPage, Source } from "./source.js";

/** A query, or a lookup by a unique constraint. */
export interface View {
  readonly kind: "query" | "unique";
  readonly name: string;
  readonly description?: string | undefined;
  /** The fields whose values it needs. */
  readonly by: readonly Field[];
  readonly orderBy?: Field | undefined;
}

export type Order = "asc" | "desc";

export const reversed = (order: Order): Order => (order === "asc" ? "desc" : "asc");

export function viewsOf({ queries, unique }: Source, fields: readonly Field[]): View[] {
  const field = (name: string): Field => fieldNamed(fields, name);
  return [
    ...Object.entries(queries).map(([name, { by = [], order_by, description }]): View => {
      const orderBy = order_by === undefined ? undefined : field(order_by);
      return { kind: "query", name, description, by: by.map(field), orderBy };
    }),
    ...Object.entries(unique).map(([name, by]): View => ({ kind: "unique", name, by: by.map(field) })),
  ];
}

/** Unless the address says otherwise, the highest numbers and the latest times come first. */
export function orderOf({ orderBy }: View, parameters: URLSearchParams): Order {
  const given = parameters.get("order");
  if (given === "asc" || given === "desc") return given;
  return orderBy?.type === "number" ? "desc" : "asc";
}

/**
 * The address of a view. It keeps the values that are entered now, and fills in the others from a sample of the items,
 * so that the view shows something at once. The last field of a constraint is what the user is looking for.
 */
export function hrefOf(view: View, entered: URLSearchParams, sample: readonly Item[], order?: Order): string {
  const isQuery = view.kind === "query";
  const values = view.by.flatMap((field, index) => {
    const kept = entered.getAll(parameterOf(field));
    const isLeftOpen = isQuery ? switchesOf(field) !== undefined : index === view.by.length - 1;
    const texts = kept.length > 0 || isLeftOpen ? kept : valuesSeen(sample, field).slice(0, 1);
    return texts.map((text) => [parameterOf(field), text]);
  });
  const isCurrent = entered.get(view.kind) === view.name;
  const bounds = isCurrent ? [...entered].filter(([name]) => name === "from" || name === "to") : [];
  return withQuery([[view.kind, view.name], ...values, ...bounds, ...(order ? [["order", order]] : [])]);
}

export type Found =
  | (ItemPage & { readonly state: "found"; readonly total?: number })
  | { readonly state: "building"; readonly processed: number }
  /** A lookup that still lacks a value. */
  | { readonly state: "incomplete" };

/** A time is entered in the user's zone, to the minute. */
function boundOf(name: "from" | "to", text: string, field: Field): unknown {
  const ms = isTime(field) ? new Date(text).getTime() : Number.NaN;
  return Number.isNaN(ms) ? parseValue(text, field) : ms / 1000 + (name === "to" ? 59 : 0);
}

async function runQuery(data: DataApi, path: string, view: View, entered: URLSearchParams): Promise<Found> {
  const selection = new URLSearchParams({ where: JSON.stringify(whereOf(entered, view.by)) });
  for (const name of ["from", "to"] as const) {
    const text = entered.get(name);
    if (text && view.orderBy) selection.set(name, JSON.stringify(boundOf(name, text, view.orderBy)));
  }
  const cursor = entered.getAll("after").at(-1);
  const paging = url`order=${orderOf(view, entered)}&limit=${PAGE_SIZE}` + (cursor ? url`&cursor=${cursor}` : "");
  try {
    const [page, { count }] = await Promise.all([
      data.get<ItemPage>(`${path}?${selection}&${paging}`),
      data.get<{ count: number }>(`${path}/count?${selection}`),
    ]);
    return { state: "found", ...page, total: count };
  } catch (error) {
    const { reason, processed = 0 } = asFailure(error).body.details ?? {};
    if (reason !== "building") throw error;
    return { state: "building", processed };
  }
}

async function lookUp(data: DataApi, type: string, view: View, entered: URLSearchParams): Promise<Found> {
  const values = view.by.map((field) => [field.name, enteredValue(entered, field)]);
  if (values.some(([, value]) => value === null)) return { state: "incomplete" };
  const item = await data
    .get<Item>(url`/_unique/${type}/${view.name}?where=${JSON.stringify(Object.fromEntries(values))}`)
    .catch(unless("aggregate_not_found"));
  return { state: "found", items: item ? [item] : [] };
}

export const find = (data: DataApi, source: Source, view: View, entered: URLSearchParams): Promise<Found> =>
  view.kind === "query"
    ? runQuery(data, source.queryPath(view.name), view, entered)
    : lookUp(data, source.name, view, entered);

import { specOf } from "./compiled.js";

const merging = { schema: { type: "object" }, handler: [{ merge: { target: "", value: "$.data" } }] };
const named = (prefix) => ({ id_pattern: `${prefix}\\d+`, events: { changed: merging } });

/** Orders, customers, products and settings, each of which merges whatever it is sent. */
export const salesSpec = (projections) =>
  specOf(
    { order: named("o"), customer: named("c"), product: named("p"), settings: { events: { changed: merging } } },
    { projections },
  );

export const details = {
  for_each: "order",
  sources: {
    // Listed before the source that it depends on.
    referrer: { type: "customer", id: "$.customer.referrer" },
    order: "$key",
    customer: { type: "customer", id: "$.order.customer" },
    products: { type: "product", id: "$.order.lines[*].product", mode: "array" },
  },
  include: { settings: "settings:global" },
  select: {
    id: "$.order.id",
    total: "$.order.total",
    customer: "$.customer.name",
    referrer: "$.referrer.name",
    tax: "$.settings.tax",
    lines: {
      $map: "$.order.lines",
      as: "$line",
      to: { name: { $lookup: "$.products", where: { id: "$line.product" }, select: "$.name" } },
    },
  },
};

export const accounts = {
  for_each: "customer",
  sources: { customer: "$key", orders: { type: "order", query: "customer = $key" } },
  select: { name: "$.customer.name", orders: { $map: "$.orders", to: "$item.id" } },
};

export const totals = { for_each: "order", sources: { order: "$key" }, select: { total: "$.order.total" } };

/** The calls that the tests of projections make. */
export function salesOf(server) {
  const settle = async () => {
    const { status, text } = await server.operate("POST", "/settle");
    if (status !== 200) throw new Error(text);
  };
  return {
    settle,
    async change(key, data) {
      const { status, text } = await server.write(`/${key.replace(":", "/")}/changed`, data);
      if (status !== 201) throw new Error(text);
    },
    row: async (path) => (await server.get(`/_projections/${path}`)).body.data,
    sql: (sql, params, more) => server.call("POST", "/_projections/query", { sql, params, ...more }),
    csv: async (name) => (await server.get(`/_projections/${name}/export.csv`)).text,
  };
}

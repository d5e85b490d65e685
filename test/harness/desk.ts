import { compiled, sdkOf, specOf } from "./compiled.js";
import { ACTOR, KEY, startServer } from "./server.js";

const merging = { schema: { type: "object" }, handler: [{ merge: { target: "", value: "$.data" } }] };

export const ticketQueries = {
  inbox: { by: ["org", "status"], order_by: "rank" },
  tagged: { by: ["tags", "owner.name"], order_by: "rank" },
  all: {},
};

export const ticketRow = {
  for_each: "ticket",
  sources: { ticket: "$key", customer: { type: "customer", id: "$.ticket.customer" } },
  select: { rank: "$.ticket.rank", status: "$.ticket.status", tier: "$.customer.tier" },
  queries: { by_tier: { by: ["tier", "status"], order_by: "rank" } },
};

/** Tickets and customers, each of which merges whatever it is sent. */
export const deskSpec = ({ ticket = {}, projections = { ticket_row: ticketRow } } = {}) =>
  specOf(
    {
      ticket: { id_pattern: "t.+", queries: ticketQueries, events: { changed: merging }, ...ticket },
      customer: { id_pattern: "c\\d+", unique: { login: ["org", "profile.email"] }, events: { changed: merging } },
    },
    { projections },
  );

export const deskFiles = await compiled(deskSpec());
const sdk = sdkOf(deskFiles);

/** A server with the generated client as `desk`, and shorthands for the tests of queries. */
export function withDesk(server) {
  const desk = sdk.createClient({ url: server.url, apiKey: KEY, actor: ACTOR, retries: 0 });
  return {
    ...server,
    desk,
    ...desk.ticket.queries,
    byTier: desk.$projections.ticket_row.queries.by_tier,
    change: (id, data) => desk[id.startsWith("t") ? "ticket" : "customer"].write.changed(id, data),
  };
}

/** Two nodes on a store that can be shared, and otherwise the same node twice. */
export async function startDesks(options, files = deskFiles) {
  const first = withDesk(await startServer(files, options));
  return [first, options.data ? first : withDesk(await startServer(files, options))];
}

export const idsOf = ({ items }) => items.map(({ id }) => id);

/** Collects what an async iterable gives, until `stop` is called. */
export function collect(open) {
  const abort = new AbortController();
  const seen = [];
  const done = (async () => {
    for await (const value of open({ signal: abort.signal })) seen.push(value);
  })();
  // `stop` reports a failure.
  done.catch(() => {});
  return {
    seen,
    done,
    stop() {
      abort.abort();
      return done;
    },
  };
}

/** Reads a request for a query's page or count, and answers it once or as a live stream. */

import type { Context } from "hono";
import { ApiError, quote } from "../../base/errors.js";
import { type Querying, querySourceFor, requireQuery } from "../../engine/access/queries.js";
import type { EndUser } from "../../engine/access/rules.js";
import type { Environment } from "../../engine/environment.js";
import type { Source } from "../../engine/feed/sources.js";
import { readCount } from "../../engine/indexes/count.js";
import { assertStillBuilt, awaitIndex, type Listing } from "../../engine/indexes/listing.js";
import { querySource } from "../../engine/indexes/live-source.js";
import type { Question } from "../../engine/indexes/live-views.js";
import { readPage } from "../../engine/indexes/page.js";
import type { Query } from "../../engine/indexes/query.js";
import { checkWhere, pastCursor, select, type Where } from "../../engine/indexes/selection.js";
import type { Caller } from "../data-route.js";
import { queryPageSize } from "../query.js";
import { type ResponseHeaders, reply } from "../reply.js";
import type { Services } from "../services.js";
import { queryJson, refuseOtherParameters } from "./parameters.js";

/** Finds the aggregate type or the projection that a request's path names, or throws. */
export type FindListing = (context: Context, environment: Environment) => Listing;

interface QueryRequest {
  readonly kind: "page" | "count";
  readonly findListing: FindListing;
  readonly context: Context;
  readonly caller: Caller;
}

type CheckedQuestion = Question & { readonly where: Where };

const PAGE_PARAMETERS = ["where", "from", "to", "order", "limit", "cursor"];
const COUNT_PARAMETERS = ["where", "from", "to"];
/** A count between bounds reads every entry, which is too much to do after each write. */
const LIVE_COUNT_PARAMETERS = ["where"];

function queryIn(context: Context, { owner, queries }: Listing): Query {
  const name = context.req.param("query") ?? "";
  const query = queries.get(name);
  if (!query) throw new ApiError("not_found", `${owner} has no query ${quote(name)}`);
  return query;
}

function isDescending(context: Context): boolean {
  const order = context.req.query("order") ?? "asc";
  if (order === "asc" || order === "desc") return order === "desc";
  throw new ApiError("invalid_request", `'order' must be "asc" or "desc", not ${quote(order)}`, { path: "order" });
}

/** Checks the whole request, and reads nothing. Every page and count starts here, and a live one again after each new spec. */
function questionOf({ kind, findListing, context, caller }: QueryRequest, isLive: boolean): CheckedQuestion {
  const { environment } = caller;
  const listing = findListing(context, environment);
  const query = queryIn(context, listing);
  refuseOtherParameters(context, kind === "page" ? PAGE_PARAMETERS : isLive ? LIVE_COUNT_PARAMETERS : COUNT_PARAMETERS);
  const where = checkWhere(query, queryJson(context, "where", '{"status":"open"}') ?? {});

  const bound = (name: string): unknown => queryJson(context, name, '5, or "text" in quotes');
  const whole = select(query, where, { from: bound("from"), to: bound("to") });
  const asked = { module: environment.module, listing, query, where };
  if (kind === "count") {
    const read = async (): Promise<{ members: string }> => ({
      members: `"count":${await readCount(listing, query, whole)}`,
    });
    return { ...asked, selection: whole, options: "count", read };
  }
  const descending = isDescending(context);
  const limit = queryPageSize(context, "limit", 50, 200);
  const cursor = context.req.query("cursor");
  const selection = cursor === undefined ? whole : pastCursor(whole, cursor, descending);
  const read = (): ReturnType<typeof readPage> => readPage(listing, { selection, descending, limit });
  return { ...asked, selection, options: `${descending} ${limit}`, read };
}

const askedBy = (
  user: EndUser,
  { listing: { environment, kind, owner }, query, where }: CheckedQuestion,
): Querying => ({ environment, user, kind, owner, query: query.name, where });

export async function answerOnce(
  request: QueryRequest,
  { followers }: Services,
  headers: ResponseHeaders,
): Promise<Response> {
  const question = questionOf(request, false);
  const { listing, query, read } = question;
  if (request.caller.user) await requireQuery(askedBy(request.caller.user, question));
  await awaitIndex(listing, query, followers);
  const { members } = await read();
  await assertStillBuilt(listing, query);
  return reply(`{"ok":true,${members}}`, headers);
}

export function answerLive(request: QueryRequest, { followers }: Services): Source {
  const ask = (): CheckedQuestion => questionOf(request, true);
  const source = querySource(ask, followers, request.context.req.header("last-event-id"));
  const { user } = request.caller;
  return user ? querySourceFor(source, () => askedBy(user, ask())) : source;
}

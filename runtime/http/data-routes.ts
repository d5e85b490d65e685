/** Writing events and reading aggregates. */

import type { Context } from "hono";
import { type Awaitable, andThen } from "../base/awaitable.js";
import { ApiError } from "../base/errors.js";
import { eventSourceFor, stateSourceFor } from "../engine/access/live.js";
import { presentView, readAs } from "../engine/access/reads.js";
import { idAfter } from "../engine/chain.js";
import type { Environment } from "../engine/environment.js";
import { eventSource, stateSource } from "../engine/feed/sources.js";
import { aggregateOf, normaliseId } from "../engine/ids.js";
import type { View } from "../engine/live-aggregate.js";
import { type ReadOptions, read } from "../engine/read.js";
import { pagesOf } from "../engine/replay.js";
import { eventJson, stateMembers } from "../engine/wire.js";
import { write } from "../engine/write.js";
import { compareIds, EMPTY_HEAD } from "../store/store.js";
import { readJson } from "./body.js";
import { type Caller, type DataHandler, type DataRoute, dataRoute } from "./data-route.js";
import { headerOf } from "./incoming.js";
import { queryFlag, queryInteger, queryPageSize, queryPresenter, readStreamId } from "./query.js";
import { reply, replyInChunks } from "./reply.js";

const param = (context: Context, name: string): string => context.req.param(name) ?? "";

/** The aggregate that a route's path names, with its id as it is stored. */
function placeOf(context: Context, { module }: Environment): { type: string; id: string; stream: string } {
  const type = param(context, "type");
  const id = normaliseId(module, type, param(context, "id"));
  return { type, id, stream: `${type}:${id}` };
}

/** For an end user, an aggregate that no rule opens has the view of one without events. */
export const viewFor = (
  { environment, user }: Caller,
  type: string,
  id: string,
  options?: ReadOptions,
): Awaitable<View> => (user ? readAs({ environment, user, type, id }, options) : read(environment, type, id, options));

const writeEvents =
  (isBatch: boolean): DataHandler =>
  async (context, environment, headers, _, { key, user }) => {
    const idempotencyKey = headerOf(context, "x-idempotency-key");
    const { text, value: body } = await readJson(context);
    const event = isBatch ? undefined : param(context, "event");
    const request = {
      type: param(context, "type"),
      id: param(context, "id"),
      event,
      text,
      body,
      idempotencyKey,
      isAdmin: !key,
      user,
    };
    const { json, isReplay } = await write(environment, request);
    if (isReplay) headers["x-idempotency-replayed"] = "true";
    return reply(json, headers, 201);
  };

export function stateJson(view: View): string {
  if (view.createdAt === undefined) throw new ApiError("aggregate_not_found", "Aggregate not found");
  return `{"ok":true,${stateMembers(view)}}`;
}

const lastEventId = (context: Context): string | undefined =>
  readStreamId("Last-Event-ID", context.req.header("last-event-id"));

const readState: DataHandler = (context, environment, headers, _, caller) => {
  const type = param(context, "type");
  const id = normaliseId(environment.module, type, param(context, "id"));
  const options = context.req.url.includes("?")
    ? {
        at: queryInteger(context, "at", 0, "a time in Unix seconds"),
        through: readStreamId("through", context.req.query("through")),
        synchronous: queryFlag(context, "synchronous"),
      }
    : undefined;
  return andThen(viewFor(caller, type, id, options), (view) => reply(stateJson(view), headers));
};

const readLength: DataHandler = async (context, environment, headers, _, caller) => {
  const { type, id, stream } = placeOf(context, environment);
  const { length } = caller.user ? (await viewFor(caller, type, id)).head : await environment.space.head(stream);
  return reply(`{"ok":true,"length":${length}}`, headers);
};

const startOf = (context: Context): string => readStreamId("start", context.req.query("start")) ?? EMPTY_HEAD.id;

const readEvents: DataHandler = async (context, environment, headers, _, { user }) => {
  const { type, id, stream } = placeOf(context, environment);
  const start = startOf(context);
  const count = queryPageSize(context, "count", 100, 1000);
  const skip = queryInteger(context, "skip", 0) ?? 0;
  const present = queryPresenter(context, environment);
  // An end user gets no event past the head that the rule has seen.
  const last = user && (await presentView({ environment, user, type, id }, "history")).head.id;
  if (last === EMPTY_HEAD.id) return reply('{"ok":true,"events":[]}', headers);
  async function* chunks(): AsyncGenerator<string, void> {
    let separator = "";
    yield '{"ok":true,"events":[';
    let passed = 0;
    for await (const whole of pagesOf(environment.space, stream, idAfter(start), skip + count)) {
      const rest = whole.slice(Math.max(0, skip - passed));
      const page = last === undefined ? rest : rest.filter((event) => compareIds(event.id, last) <= 0);
      passed += whole.length;
      if (page.length === 0) continue;
      yield separator + page.map((event) => eventJson(present(stream, event))).join(",");
      separator = ",";
    }
    yield "]}";
  }
  return replyInChunks(chunks(), headers);
};

const listAggregates: DataHandler = async (context, environment, headers) => {
  const type = param(context, "type");
  const { absentWhenErased } = aggregateOf(environment.module, type);
  const limit = queryPageSize(context, "limit", 50, 200);
  const resolve = queryFlag(context, "resolve");
  const synchronous = queryFlag(context, "synchronous");
  const found = await environment.space.list(type, { after: context.req.query("cursor"), limit: limit + 1 });
  const ids = found.slice(0, limit);
  const cursor = found.length > limit ? `,"cursor":${JSON.stringify(ids.at(-1))}` : "";
  if (!resolve && !absentWhenErased) return reply(`{"ok":true,"data":${JSON.stringify(ids)}${cursor}}`, headers);
  const views = await Promise.all(
    ids.map(async (id) => [id, await read(environment, type, id, { synchronous })] as const),
  );
  const items = views
    .filter(([, view]) => view.createdAt !== undefined)
    .map(([id, view]) => (resolve ? `{"id":${JSON.stringify(id)},${stateMembers(view)}}` : JSON.stringify(id)));
  return reply(`{"ok":true,"data":[${items.join(",")}]${cursor}}`, headers);
};

export const dataRoutes: readonly DataRoute[] = [
  dataRoute("POST", "/:type/:id/:event", "write", writeEvents(false), { takesPublicKey: true }),
  dataRoute("POST", "/:type/:id", "write", writeEvents(true), { takesPublicKey: true }),
  dataRoute("GET", "/:type/:id/length", "read", readLength, { isShareable: true, takesPublicKey: true }),
  dataRoute("GET", "/:type/:id/events", "read", readEvents, {
    takesPublicKey: true,
    live(context, { environment, user }) {
      const { type, id, stream } = placeOf(context, environment);
      const resumed = lastEventId(context);
      const after = resumed ?? startOf(context);
      const present = queryPresenter(context, environment);
      return user
        ? eventSourceFor({ environment, user, type, id }, after, resumed !== undefined, present)
        : eventSource(environment, stream, after, present);
    },
  }),
  dataRoute("GET", "/:type/:id", "read", readState, {
    isShareable: true,
    takesPublicKey: true,
    live(context, { environment, user }) {
      const { type, id } = placeOf(context, environment);
      const after = lastEventId(context);
      return user ? stateSourceFor({ environment, user, type, id }, after) : stateSource(environment, type, id, after);
    },
  }),
  dataRoute("GET", "/:type", "read", listAggregates),
];

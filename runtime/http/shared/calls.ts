/**
 * `POST /_calls` carries many calls in one request. Each is a line of fields with tabs between them, and each is answered
 * by such a line. A call keeps its own outcome, idempotency key and count against the rate limits.
 */

import { setImmediate } from "node:timers/promises";
import type { Context } from "hono";
import type { Awaitable } from "../../base/awaitable.js";
import { ApiError, quote } from "../../base/errors.js";
import { parseExactly } from "../../base/json.js";
import { isSliceOver } from "../../base/time-slice.js";
import { CallOrder, type Ticket } from "../../engine/call-order.js";
import { normaliseId } from "../../engine/ids.js";
import { write } from "../../engine/write.js";
import { readText } from "../body.js";
import { type Caller, type DataRoute, dataRoute } from "../data-route.js";
import { stateJson, viewFor } from "../data-routes.js";
import { countCall, requireScope } from "../gate.js";
import { withNewestSpec } from "../guarded.js";
import { asFailedWrite, errorAnswer, type ResponseHeaders, shownTo } from "../reply.js";
import type { Services } from "../services.js";
import { splitAt } from "../split.js";
import { findRoute } from "./find-route.js";
import { Outcomes } from "./outcomes.js";

const MAX_CALLS = 1000;

interface Call {
  readonly method: string;
  readonly target: string;
  readonly idempotencyKey: string | undefined;
  readonly text: string;
  /** For a call to one aggregate: its type, its id as it is stored, and what follows them in the path. */
  readonly place: { readonly type: string; readonly id: string; readonly rest: readonly string[] } | undefined;
}

const invalid = (message: string): ApiError => new ApiError("invalid_request", message);

function decoded(segment: string): string {
  try {
    return segment.includes("%") ? decodeURIComponent(segment) : segment;
  } catch {
    throw invalid(`${quote(segment)} is not encoded as a URL is`);
  }
}

function parseCall(line: string, { environment }: Caller): Call {
  const [method = "", target = "", key, text = ""] = splitAt(line, "\t", 4);
  if (method !== "GET" && method !== "POST") throw invalid("A call starts with GET or POST, and then a tab");
  const [path = ""] = splitAt(target, "?", 2);
  const [start, type = "_", id, ...rest] = splitAt(path, "/").map(decoded);
  const isToAggregate = start === "" && !type.startsWith("_") && id && id !== "nearby" && id !== "containing";
  const place = isToAggregate ? { type, id: normaliseId(environment.module, type, id), rest } : undefined;
  return { method, target, idempotencyKey: key || undefined, text, place };
}

class SharedRequest {
  readonly #context: Context;
  readonly #services: Services;
  readonly #caller: Caller;
  readonly #order = new CallOrder();
  readonly #outcomes: Outcomes;
  readonly #startedAt = performance.now();
  readonly #lines: readonly string[];
  #running: number;

  constructor(
    lines: readonly string[],
    context: Context,
    headers: ResponseHeaders,
    services: Services,
    caller: Caller,
  ) {
    this.#context = context;
    this.#services = services;
    this.#caller = caller;
    this.#lines = lines;
    this.#running = lines.length;
    this.#outcomes = new Outcomes(lines.length, headers);
  }

  run(): Promise<Response> {
    void this.#startAll();
    return this.#outcomes.response;
  }

  async #startAll(): Promise<void> {
    for (const [index, line] of this.#lines.entries()) {
      if (index % 4 === 3 && isSliceOver()) await setImmediate();
      void this.#answer(index, line);
    }
  }

  /** It never rejects. A write whose aggregate is in memory is applied before this returns. */
  async #answer(index: number, line: string): Promise<void> {
    const { traffic, errors } = this.#services;
    const { environment, key } = this.#caller;
    const scope = line.startsWith("POST") ? "write" : "read";
    const headers: ResponseHeaders = {};
    let ticket: Ticket | undefined;
    traffic.waiting++;
    try {
      // The request itself was counted as the first call.
      const counted = index > 0 ? countCall(this.#services, this.#context, this.#caller, headers) : undefined;
      let call: Call;
      try {
        call = parseCall(line, this.#caller);
        ticket = this.#order.add(scope === "write", call.place && `${call.place.type}:${call.place.id}`);
      } finally {
        if (counted) await counted;
      }
      traffic.refuseIfOverloaded();
      if (key) requireScope(key, scope);
      const place = ticket;
      const json = await withNewestSpec(environment, () =>
        scope === "write" ? this.#write(call, place) : this.#read(call, place, headers),
      );
      traffic.noteSuccess(scope, environment, this.#startedAt);
      this.#outcomes.add(index, scope === "write" ? 201 : 200, undefined, json);
    } catch (error) {
      traffic.noteFailure(scope, environment, error);
      const shown = shownTo(this.#caller.user, scope === "write" ? asFailedWrite(error) : error);
      const { status, json } = errorAnswer(shown, headers, () => errors.report(error, this.#context, environment));
      this.#outcomes.add(index, status, headers["retry-after"], json);
    } finally {
      traffic.waiting--;
      ticket?.reach("settled");
      if (--this.#running === 0) this.#order.close();
    }
  }

  #write({ place, target, text, idempotencyKey }: Call, ticket: Ticket): Awaitable<string> {
    if (!place || place.rest.length > 1)
      throw new ApiError("not_found", `There is no route to write to ${quote(target)}`);
    const { environment, key, user } = this.#caller;
    const { type, id, rest } = place;
    const request = {
      type,
      id,
      event: rest[0],
      text,
      body: parseExactly(text),
      idempotencyKey,
      isAdmin: !key,
      user,
      ticket,
    };
    return write(environment, request).then(({ json }) => json);
  }

  async #read({ place, target }: Call, ticket: Ticket, headers: ResponseHeaders): Promise<string> {
    for (let blocker = ticket.blocker(); blocker; blocker = ticket.blocker()) await blocker;
    const { environment } = this.#caller;
    // Most reads are of a present state, and need no request of their own to be built.
    if (place?.rest.length === 0 && !target.includes("?"))
      return stateJson(await viewFor(this.#caller, place.type, place.id));
    const { use, context } = findRoute(
      this.#services,
      this.#caller,
      target,
      {},
      (route) => route.isShareable && route.handle,
    );
    return (await use(context, environment, headers, this.#services, this.#caller)).text();
  }
}

export const sharedCalls: DataRoute = dataRoute(
  "POST",
  "/_calls",
  "read",
  async (context, _, headers, services, caller) => {
    const lines = (await readText(context)).split(/\r?\n/, MAX_CALLS + 2);
    if (lines.at(-1) === "") lines.pop();
    if (lines.length === 0 || lines.length > MAX_CALLS) throw invalid(`A shared request holds 1 to ${MAX_CALLS} calls`);
    return new SharedRequest(lines, context, headers, services, caller).run();
  },
  { carriesCalls: true, takesPublicKey: true },
);

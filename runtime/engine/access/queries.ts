/** Which queries an end user may run. A rule opens a whole query for some values, and filters nothing. */
import { ApiError } from "../../base/errors.js";
import { isJsonObject, type JsonObject } from "../../base/json.js";
import type { Environment } from "../environment.js";
import type { Source } from "../feed/sources.js";
import type { Subscription } from "../feed/tail.js";
import { allows, type Decision, type EndUser, requestFor, runRule, type Verdict } from "./rules.js";

/** One user's wish to run one query. */
export interface Querying {
  readonly environment: Environment;
  readonly user: EndUser;
  /** Whether the query stands on an aggregate type or on a projection, and the name of that. */
  readonly kind: "types" | "projections";
  readonly owner: string;
  readonly query: string;
  readonly where: Readonly<Record<string, unknown>>;
}

/** A rule runs once for each combination of a query's values, so this bounds its cost. */
const MAX_COMBINATIONS = 1000;

/**
 * A list in `where` means any of its values. So the rule must hold for each of them, and is given one at a time. The ids
 * of `with` read those values as `@`, since every item that is found has them. The streams that they name are added to `seen`.
 */
export async function decideQuery(
  { environment, user, kind, owner, query, where }: Querying,
  seen?: Set<string>,
): Promise<Decision> {
  const rule = environment.module.access?.[kind].get(owner)?.queries.get(query);
  const subject = `${owner}.${query}`;
  const request = requestFor(environment, subject);
  const ask = async (values: object): Promise<Verdict> =>
    runRule(environment, rule, values, { ...request, where: values }, user.claims, seen);
  const verdicts: Verdict[] = rule ? await Promise.all(combinationsOf(where).map(ask)) : ["no_rule"];
  return { action: "query", subject, verdict: verdicts.find((each) => each !== "true") ?? "true", rule: rule?.pointer };
}

function combinationsOf(where: Readonly<Record<string, unknown>>): object[] {
  let combinations: [string, unknown][][] = [[]];
  for (const [field, given] of Object.entries(where)) {
    const values: unknown[] = Array.isArray(given) ? given : [given];
    if (combinations.length * values.length > MAX_COMBINATIONS)
      throw new ApiError("invalid_request", `A query takes at most ${MAX_COMBINATIONS} combinations of values`);
    combinations = combinations.flatMap((entries) =>
      values.map((value): [string, unknown][] => [...entries, [field, value]]),
    );
  }
  return combinations.map(nested);
}

/** A field such as `address.city` is read in a rule as `$.where.address.city`. */
function nested(entries: readonly (readonly [string, unknown])[]): object {
  const root: JsonObject = Object.create(null);
  for (const [field, value] of entries) {
    const keys = field.split(".");
    let owner = root;
    for (const key of keys.slice(0, -1)) {
      const inner = owner[key];
      owner[key] = isJsonObject(inner) ? inner : Object.create(null);
      owner = owner[key] as JsonObject;
    }
    owner[keys.at(-1) ?? field] = value;
  }
  return root;
}

/** The refusal is the same whatever the query would find, so it can be told to the caller. */
export async function requireQuery(querying: Querying, seen?: Set<string>): Promise<void> {
  const decision = await decideQuery(querying, seen);
  if (!allows(querying.user, decision))
    throw new ApiError(
      "forbidden",
      `No access rule lets this user run the query ${decision.subject} with these values`,
    );
}

/** The watch of the related aggregates only has to outlast a heartbeat. */
const WAIT_MS = 60_000;

/**
 * A live query that ends with `forbidden` once its rule no longer holds. It also wakes when an aggregate that the rule
 * reads changes. `ask` gives the request as the present spec reads it.
 */
export function querySourceFor(source: Required<Pick<Source, "subscribe" | "next">>, ask: () => Querying): Source {
  let own: Subscription | undefined;
  let related: Subscription | undefined;
  let isClosed = false;

  async function forwardWakes(from: Subscription): Promise<void> {
    while (!isClosed) {
      await from.wait(WAIT_MS);
      own?.wake();
    }
    from.close();
  }

  /** Returns whether an aggregate was read that had not been watched. It may have changed since, so the rule must run again. */
  async function check(): Promise<boolean> {
    const querying = ask();
    const streams = new Set<string>();
    await requireQuery(querying, streams);
    const [first] = streams;
    if (!related && first !== undefined) {
      related = await querying.environment.tail.subscribe(first);
      void forwardWakes(related);
    }
    return related?.include?.(streams) === true;
  }

  return {
    async subscribe() {
      await requireQuery(ask());
      const subscription = await source.subscribe();
      own = subscription;
      function close(): void {
        isClosed = true;
        related?.wake();
        subscription.close();
      }
      return { ...subscription, close };
    },
    // The rule runs after the read, so it has seen every change that came before the answer.
    async next() {
      const { messages, more } = await source.next();
      return { messages, more: (await check()) || more };
    },
  };
}

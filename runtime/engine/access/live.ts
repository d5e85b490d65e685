/**
 * Live streams for end users. A stream that the user may not read is silent, as that of an aggregate without events is,
 * and starts once a rule lets them in. One that they could read ends with `forbidden` when they no longer may.
 */
import { ApiError } from "../../base/errors.js";
import { compareIds, EMPTY_HEAD } from "../../store/store.js";
import { eventSource, type Message, type Source, stateSource } from "../feed/sources.js";
import type { Subscription } from "../feed/tail.js";
import type { View } from "../live-aggregate.js";
import type { Presenter } from "../upcast.js";
import { stateMembers } from "../wire.js";
import { decideRead, presentView, type Reading } from "./reads.js";
import { allows } from "./rules.js";

type Page = Awaited<ReturnType<Source["next"]>>;

const accessEnded = ({ type }: Reading): ApiError =>
  new ApiError("forbidden", `No access rule lets this user read this ${type} any longer`);

/**
 * `next` is given the present view, and is called only while the rule holds for it. The source also wakes when one of
 * the other aggregates that the rule reads changes.
 */
function guardedSource(
  reading: Reading,
  action: "read" | "history",
  start: { readonly wasAllowed: boolean; readonly silence: Message[] },
  next: (view: View) => Promise<Page>,
): Source {
  const { environment, type, id } = reading;
  let { wasAllowed, silence } = start;
  let subscription: Subscription | undefined;
  return {
    async subscribe() {
      subscription = await environment.tail.subscribe(`${type}:${id}`);
      return subscription;
    },
    async next() {
      const related = new Set<string>();
      const view = await presentView(reading, action, related);
      // A related aggregate that was not yet watched may have changed since it was read, so the rule runs once more.
      const isNewlyWatched = subscription?.include?.(related) === true;
      const isAllowed = view.head.length > 0;
      if (!isAllowed && wasAllowed) throw accessEnded(reading);
      wasAllowed = isAllowed;
      const { messages, more } = isAllowed ? await next(view) : { messages: silence, more: false };
      silence = [];
      return { messages, more: more || isNewlyWatched };
    },
  };
}

/** A reader that resumes gets the states that it has missed only if the `history` rule opens them, and else the present one. */
export function stateSourceFor(reading: Reading, after: string | undefined): Source {
  const { environment, user, type, id } = reading;
  const isResumed = after !== undefined && after !== EMPTY_HEAD.id;
  let inner: Source | undefined;
  /** The states up to this event are open to the user. Each later one has to pass the rule by itself. */
  let openThrough = EMPTY_HEAD.id;

  async function begin(view: View): Promise<Page> {
    const history = after === undefined ? undefined : await decideRead(reading, "history", JSON.parse(view.json));
    const catchesUp = history?.verdict === "true" || after === view.head.id;
    openThrough = view.head.id;
    inner = stateSource(environment, type, id, catchesUp ? after : openThrough);
    return { messages: catchesUp ? [] : [{ id: openThrough, data: `{${stateMembers(view)}}` }], more: true };
  }

  const silence = after === undefined ? [{ id: EMPTY_HEAD.id }] : [];
  return guardedSource(reading, "read", { wasAllowed: isResumed, silence }, async (view) => {
    if (!inner) return begin(view);
    const page = await inner.next();
    for (const message of page.messages) {
      if (message.data === undefined || compareIds(message.id, openThrough) <= 0) continue;
      if (!allows(user, await decideRead(reading, "read", JSON.parse(message.data).data))) throw accessEnded(reading);
    }
    return page;
  });
}

/** `isResumed` says that the reader has had the events up to `after`, and so must be told if it has lost access since. */
export function eventSourceFor(reading: Reading, after: string, isResumed: boolean, present: Presenter): Source {
  const { environment, type, id } = reading;
  let last = after;
  return guardedSource(
    reading,
    "history",
    { wasAllowed: isResumed && after !== EMPTY_HEAD.id, silence: [] },
    async ({ head }) => {
      const page = await eventSource(environment, `${type}:${id}`, last, present).next();
      // The rule has not seen the events past this head. They are read again, after it has.
      const messages = page.messages.filter((message) => compareIds(message.id, head.id) <= 0);
      last = messages.at(-1)?.id ?? last;
      return { messages, more: page.more || messages.length < page.messages.length };
    },
  );
}

import type { Followers } from "../feed/followers.js";
import type { Source } from "../feed/sources.js";
import { Wakeup } from "../feed/wakeup.js";
import { awaitIndex, NotReady } from "./listing.js";
import { LiveViews, type Question, type View } from "./live-views.js";

/**
 * Sends the answer to a question, and again whenever it changes. A slow reader is sent only the latest.
 *
 * `ask` is called again after each new spec, and what it throws ends the stream. While the index is not ready, the stream
 * stays open and sends nothing: an error would make the client reconnect all the streams that share its connection.
 */
export function querySource(
  ask: () => Question,
  followers: Followers,
  lastId: string | undefined,
): Required<Pick<Source, "subscribe" | "next">> {
  const wakeup = new Wakeup();
  let joined: { readonly views: LiveViews; readonly view: View } | undefined;
  let sentId = lastId;

  async function join(): Promise<View | undefined> {
    const question = ask();
    try {
      await awaitIndex(question.listing, question.query, followers);
    } catch (error) {
      if (error instanceof NotReady) return undefined;
      throw error;
    }
    const views = LiveViews.of(question.listing, followers);
    const view = views.join(question, wakeup);
    joined = { views, view };
    await views.update();
    return view;
  }

  return {
    subscribe: async () => ({
      wait: (timeoutMs) => wakeup.wait(timeoutMs),
      wake: () => wakeup.wake(),
      pass() {},
      close: () => joined?.views.leave(joined.view, wakeup),
    }),

    async next() {
      const view = joined?.view ?? (await join());
      if (view?.end && "error" in view.end) throw view.end.error;
      if (!view || view.end) {
        joined = undefined;
        return { messages: [], more: true };
      }
      const messages = view.message && view.message.id !== sentId ? [view.message] : [];
      sentId = view.message?.id;
      return { messages, more: false };
    },
  };
}

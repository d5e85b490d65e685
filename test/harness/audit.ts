import { createHash, randomUUID } from "node:crypto";
import { expect, vi } from "vitest";
import { openStore as openChosenStore } from "../../runtime/open-store.js";

const quiet = { info() {}, warn() {}, error() {} };
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

export const openStore = (options) => openChosenStore(options, quiet);

/** Reads every event of the test environment straight from the store, and asserts that the chains and the feed are intact. */
export async function auditedEvents(options, instanceId) {
  const store = await openStore(options);
  try {
    const space = store.space(`${instanceId}.test`);
    const feed = [];
    for (let page = { more: true }; page.more; feed.push(...page.items)) page = await space.feed(feed.length, 1000);
    expect(feed.map(({ position }) => position)).toEqual(feed.map((_, index) => index + 1));

    const types = new Set(feed.map(({ stream }) => stream.split(":")[0]));
    let inStreams = 0;
    for (const type of types) {
      for (const id of await space.list(type, { limit: 100_000 })) {
        const stream = `${type}:${id}`;
        const { items } = await space.read(stream, "0-0", 1_000_000);
        expect(items.map(({ hash }) => hash)).toEqual(
          items.map(({ body }, index) => sha256((items[index - 1]?.hash ?? "") + sha256(body))),
        );
        expect(feed.filter((event) => event.stream === stream).map(({ id }) => id)).toEqual(items.map(({ id }) => id));
        expect((await space.head(stream)).length).toBe(items.length);
        inStreams += items.length;
      }
    }
    expect(inStreams).toBe(feed.length);
    return feed.map(({ id, body }) => ({ stream_id: id, ...JSON.parse(body) }));
  } finally {
    await store.close();
  }
}

/**
 * Writes batches of three events to a few aggregates, from concurrent loops, until it is stopped or has sent `most`
 * batches. It never retries, and records the outcome of each batch.
 */
export function startLoad(serverOf, { loops = 12, aggregates = 6, most = 3000 } = {}) {
  const ids = Array.from({ length: aggregates }, () => randomUUID());
  const outcomes = new Map();
  const acknowledged = new Map();
  let isStopped = false;
  const done = Promise.all(
    Array.from({ length: loops }, async () => {
      while (!isStopped && outcomes.size < most) {
        const mark = outcomes.size;
        outcomes.set(mark, "sent");
        const events = [0, 1, 2].map((part) => ({ type: "counted", data: { mark, part } }));
        // A request that fails, because its server was killed, is recorded as "no answer".
        const answer = await serverOf(mark)
          .batch(`/thing/${ids[mark % aggregates]}`, events)
          .catch(() => undefined);
        outcomes.set(mark, answer?.status === 201 ? "acknowledged" : (answer?.body.code ?? "no answer"));
        if (answer?.status === 201) acknowledged.set(mark, answer.body.stream_ids);
        else await new Promise((resolve) => setTimeout(resolve, 150));
      }
    }),
  );
  return {
    ids,
    outcomes,
    done,
    async progress(count) {
      const wanted = acknowledged.size + count;
      // `expect.poll` needs the current test, which Vitest can lose while tests run concurrently.
      await vi.waitFor(() => expect(acknowledged.size).toBeGreaterThanOrEqual(wanted), {
        timeout: 40_000,
        interval: 5,
      });
    },
    stop() {
      isStopped = true;
      return done;
    },
    /**
     * Asserts that no outcome was left unknown. On a busy machine, reconnecting can take longer than a write waits for
     * it, so some may have been refused.
     */
    checkAllSettled() {
      expect([...outcomes.values()].filter((each) => each !== "acknowledged" && each !== "unavailable")).toEqual([]);
      expect(acknowledged.size).toBeGreaterThan(outcomes.size / 2);
    },
    /** Asserts that acknowledged batches are stored once, refused ones are not stored, and none is stored in part. */
    check(events) {
      for (const [mark, outcome] of outcomes) {
        const found = events.filter(({ data }) => data.mark === mark);
        const allowed = {
          acknowledged: ["0,1,2"],
          unavailable: [""],
          conflict: [""],
          outcome_unknown: ["", "0,1,2"],
          "no answer": ["", "0,1,2"],
        };
        expect(allowed[outcome], `batch ${mark}: ${outcome}`).toContain(found.map(({ data }) => data.part).join());
        if (outcome === "acknowledged") expect(found.map(({ stream_id }) => stream_id)).toEqual(acknowledged.get(mark));
      }
    },
  };
}

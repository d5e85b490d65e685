import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compareKeys, matchKey, sortKey } from "../../runtime/engine/indexes/keys.js";
import { allRecords } from "../../runtime/store/records.js";
import { collect, idsOf, startDesks } from "../harness/desk.js";
import { seedsOr } from "../harness/seeds.js";
import { stores } from "../harness/stores.js";

// The model: plain filtering and sorting of states.

const isScalar = (value) => value === null || typeof value !== "object";
const rankOfKind = (value) => (value === null ? 0 : ["boolean", "number", "string"].indexOf(typeof value) + 1);

function compareText(a, b) {
  const codePoints = (text) => Array.from(text, (character) => character.codePointAt(0));
  const left = codePoints(a);
  const right = codePoints(b);
  const at = left.findIndex((code, index) => code !== right[index]);
  return at < 0 ? left.length - right.length : left[at] - (right[at] ?? -1);
}

function compareValues(a, b) {
  if (rankOfKind(a) !== rankOfKind(b)) return rankOfKind(a) - rankOfKind(b);
  return typeof a === "string" ? compareText(a, b) : Number(a > b) - Number(a < b);
}

const fieldOf = (state, name) => name.split(".").reduce((value, key) => value?.[key], state) ?? null;

function expectedIds(states, where, { from, to, order }) {
  const rankOf = (state) => (isScalar(state.rank ?? null) ? (state.rank ?? null) : null);
  const matches = (state) =>
    Object.entries(where).every(([name, wanted]) =>
      [fieldOf(state, name)].flat().some((value) => [wanted].flat().includes(value)),
    );
  const ids = [...states]
    .filter(([, state]) => matches(state))
    .filter(([, state]) => from === undefined || compareValues(rankOf(state), from) >= 0)
    .filter(([, state]) => to === undefined || compareValues(rankOf(state), to) <= 0)
    .sort(([aId, a], [bId, b]) => compareValues(rankOf(a), rankOf(b)) || compareText(aId, bId))
    .map(([id]) => id);
  return order === "desc" ? ids.reverse() : ids;
}

const awkwardText = fc.string({
  unit: fc.constantFrom(..."\0\t\n\v\f a~é\uD7FF\uE000\uFFFF😀", "\uD800", "\uDC00"),
  maxLength: 3,
});
const anyNumber = fc.double({ noNaN: true, noDefaultInfinity: true });
const anyScalar = fc.oneof(fc.constantFrom(null, true, false), anyNumber, awkwardText, fc.string({ size: "medium" }));

test("keys sort like their values, in a store's order and in ours, and match only equal values", () => {
  const property = fc.property(anyScalar, anyScalar, (a, b) => {
    const expected = Math.sign(compareValues(a, b)) + 0;
    const left = `${sortKey(a)}\tid`;
    const right = `${sortKey(b)}\tid`;
    expect(Buffer.compare(Buffer.from(left), Buffer.from(right))).toBe(expected);
    expect(Math.sign(compareKeys(left, right))).toBe(expected);
    expect(matchKey(a) === matchKey(b)).toBe(a === b);
    expect([...matchKey(a)].filter((character) => "\0\t\n".includes(character))).toEqual([]);
  });
  for (const seed of seedsOr([1])) fc.assert(property, { seed, numRuns: 3000 });
});

const rank = fc.constantFrom(
  null,
  true,
  -10,
  -0.5,
  0,
  2,
  9,
  10,
  1e21,
  "",
  "10",
  "9",
  "a",
  "a\tb",
  "a b",
  "\uFFEE",
  "😀",
);
const org = fc.constantFrom("acme", "acme", null, 7, "7", `${"long ".repeat(20)}a`, `${"long ".repeat(20)}b`);
const status = fc.constantFrom("open", "pending", "closed");
const tag = fc.constantFrom("red", "green", 3, null);
const name = fc.constantFrom("Ann", null);
const tier = fc.constantFrom("gold", "free", null);
const customerId = fc.constantFrom("c1", "c2");
const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
const all = (fields) => fc.record(fields, { noNullPrototype: true });

const change = fc.oneof(
  { weight: 1, arbitrary: fc.tuple(customerId, all({ tier })) },
  {
    weight: 6,
    arbitrary: fc.tuple(
      fc.constantFrom("t1", "t10", "t2", "t3", "t4", "t5", "tA", "t\uFFEE", "t😀"),
      some({
        org,
        status,
        rank: fc.oneof({ weight: 9, arbitrary: rank }, { weight: 1, arbitrary: fc.constantFrom([1], { a: 1 }) }),
        tags: fc.oneof(fc.array(tag, { maxLength: 3 }), tag, fc.constant([{ a: 1 }, "red"])),
        owner: all({ name }),
        customer: customerId,
        // A state that is too large to be copied into the index.
        notes: fc.constantFrom("", "", "x".repeat(9000)),
      }),
    ),
  },
);

const anyOf = (value) => fc.oneof(value, fc.array(value, { maxLength: 4 }));
const question = fc.tuple(
  fc.oneof(
    fc.tuple(fc.constant("inbox"), all({ org: anyOf(org), status: anyOf(fc.option(status)) })),
    fc.tuple(fc.constant("tagged"), all({ tags: anyOf(tag), "owner.name": anyOf(name) })),
    fc.tuple(fc.constant("byTier"), all({ tier: anyOf(tier), status: anyOf(status) })),
  ),
  fc.oneof(fc.constant({}), some({ from: rank, to: rank })),
  all({ order: fc.constantFrom("asc", "desc"), limit: fc.integer({ min: 1, max: 4 }) }),
);

async function allPages(query, where, options) {
  const items = [];
  let cursor;
  do {
    const page = await query.find(where, { ...options, cursor });
    // Every page but the last is full, and a cursor never leads to an empty one.
    if (page.cursor !== undefined) expect(page.items).toHaveLength(options.limit);
    if (cursor !== undefined) expect(page.items).not.toEqual([]);
    items.push(...page.items);
    cursor = page.cursor;
  } while (cursor !== undefined);
  return { items };
}

describe.each(stores)("on $name", ({ fresh }) => {
  test.each(seedsOr([1]))("pages, counts and live pages agree with the model, with seed %i", async (seed) => {
    const nodes = await startDesks(await fresh());
    const tickets = new Map();
    const customers = new Map();
    const rowOf = ({ rank = null, status = null, customer }) => ({
      rank,
      status,
      tier: customers.get(customer)?.tier ?? null,
    });
    const itemsOf = (query) =>
      query === "byTier" ? new Map(Array.from(tickets, ([id, ticket]) => [id, rowOf(ticket)])) : tickets;
    const watched = fc.sample(question, { seed, numRuns: 16 }).map(([[query, where], bounds, paging], index) => {
      const options = { ...bounds, ...paging };
      const pages = collect((live) => nodes[index % 2][query].watch(where, { ...options, ...live }));
      const counts = collect((live) => nodes[index % 2][query].watchCount(where, live));
      return { query, where, options, pages, counts };
    });

    const round = fc.tuple(
      fc.array(change, { minLength: 1, maxLength: 6 }),
      fc.array(question, { minLength: 4, maxLength: 4 }),
    );
    let found = 0;
    for (const [number, [changes, questions]] of fc.sample(round, { seed, numRuns: 30 }).entries()) {
      for (const [id, data] of changes) {
        await nodes[number % 2].change(id, data);
        const states = id.startsWith("t") ? tickets : customers;
        states.set(id, { ...states.get(id), ...data });
      }
      // Nothing waits here: a query must see what the other node has just acknowledged.
      const reader = nodes[(number + 1) % 2];
      const checks = questions.map(async ([[query, where], bounds, paging]) => {
        const states = itemsOf(query);
        const expected = expectedIds(states, where, { ...bounds, ...paging });
        const [{ items }, count] = await Promise.all([
          allPages(reader[query], where, { ...bounds, ...paging }),
          reader[query].count(where, bounds),
        ]);
        const asked = JSON.stringify([query, where, bounds, paging]);
        expect(items, asked).toMatchObject(expected.map((id) => ({ id, data: states.get(id) })));
        expect(count, asked).toBe(expected.length);
        found += count;
      });
      await Promise.all(checks);
      expect(idsOf(await reader.all.find({}))).toEqual([...tickets.keys()].sort(compareText));

      for (const { query, where, options, pages, counts } of watched) {
        const states = itemsOf(query);
        const expected = expectedIds(states, where, options);
        const items = expected.slice(0, options.limit).map((id) => ({ id, data: states.get(id) }));
        const shown = () => ({
          ...pages.seen.at(-1),
          hasMore: pages.seen.at(-1)?.cursor !== undefined,
          count: counts.seen.at(-1),
        });
        const count = expectedIds(states, where, {}).length;
        await expect
          .poll(shown, { interval: 5, timeout: 10_000 })
          .toMatchObject({ items, hasMore: expected.length > options.limit, count });
      }
    }
    expect(found).toBeGreaterThan(20);

    for (const { pages, counts } of watched) {
      await Promise.all([pages.stop(), counts.stop()]);
      for (const { seen } of [pages, counts])
        for (const [index, value] of seen.slice(1).entries()) expect(value).not.toEqual(seen[index]);
    }

    // Each stored count is the number of entries in its bucket.
    const { space } = nodes[0].environment();
    const entries = new Map();
    for await (const { key } of allRecords(space, "query_entries")) {
      const bucket = key.split("\t").slice(0, -2).join("\t");
      entries.set(bucket, (entries.get(bucket) ?? 0) + 1);
    }
    const counts = new Map();
    for await (const { key, value } of allRecords(space, "query_counts"))
      if (key[8] !== "#") counts.set(key, Number(value));
    expect(counts).toEqual(entries);
    await Promise.all(nodes.map((node) => node.stop()));
  });
});

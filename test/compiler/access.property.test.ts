import { randomUUID } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { evaluateModule } from "../../runtime/control/module-loader.js";
import { compiled, specOf } from "../harness/compiled.js";
import { callerWith, ISSUER, tokenFor } from "../harness/end-users.js";
import { judge } from "../harness/rule-interpreter.js";
import { seedsOr } from "../harness/seeds.js";
import { startServer } from "../harness/server.js";

const FIELDS = ["a", "b", "constructor"];
const scalar = fc.constantFrom("x", "y", 1, 2, true, null);
const value = fc.oneof({ arbitrary: scalar, weight: 3 }, fc.array(scalar, { maxLength: 3 }), fc.record({ a: scalar }));
const fields = fc
  .dictionary(fc.constantFrom(...FIELDS), value, { minKeys: 1 })
  .map((each) => JSON.parse(JSON.stringify(each)));

function ruleOver(roots, depth) {
  const path = fc.constantFrom(
    ...roots.flatMap((root) =>
      root === "$item" ? [root, root] : [...FIELDS, "a.a"].map((field) => `${root}.${field}`),
    ),
  );
  const plain = fc.oneof({ arbitrary: path, weight: 3 }, scalar);
  const written = fc.array(plain, { minLength: 1, maxLength: 2 });
  const operand = fc.oneof({ arbitrary: plain, weight: 5 }, written);
  const list = fc.oneof(path, written);
  const named = (names, argument) =>
    fc.tuple(fc.constantFrom(...names), argument).map((entry) => Object.fromEntries([entry]));
  const leaves = [
    named(["equals", "not_equals", "gt", "lte"], fc.tuple(path, operand)),
    named(["in", "not_in"], fc.tuple(operand, list)),
    named(["exists"], path),
    named(["min_items"], fc.record({ array: path, min: plain })),
    named(["subset_of"], fc.record({ items: list, array: list })),
    named(["expired"], fc.record({ timestamp: plain, maxAgeSeconds: fc.constant(0), now: plain })),
  ];
  if (depth === 0) return fc.oneof(...leaves);
  const inner = ruleOver(roots, depth - 1);
  const nested = fc.oneof(
    named(["not"], inner),
    named(["and", "or"], fc.array(inner, { minLength: 1, maxLength: 3 })),
    named(["some", "every"], fc.record({ in: list, match: ruleOver([...new Set([...roots, "$item"])], depth - 1) })),
  );
  return fc.oneof({ arbitrary: nested, weight: 6 }, ...leaves);
}

const open = { type: "object", properties: Object.fromEntries(FIELDS.map((field) => [field, {}])) };
const handler = [{ merge: { target: "", value: "$.data" } }];
const guards = [{ require: { not: { exists: "@.b" } }, code: "has_b" }];
const typeWith = (rule) => ({
  access: { read: rule, history: rule, write: rule },
  events: { put: { schema: open, handler, guards } },
});

describe.each(seedsOr([1]))("random rules, seed %i", async (seed) => {
  const sample = (arbitrary, numRuns, offset = 0) => fc.sample(arbitrary, { seed: seed * 10 + offset, numRuns });
  const rules = sample(ruleOver(["@", "$auth"], 2), 150);
  const types = Object.fromEntries(rules.map((rule, index) => [`t${index}`, typeWith(rule)]));
  const files = await compiled(specOf(types, { auth: { issuers: [ISSUER], claims: open } }));
  const states = [undefined, ...sample(fields, 24, 1)];
  const allClaims = [undefined, ...sample(fields, 24, 2)];

  test("a compiled rule gives what the plain interpreter does", () => {
    const { access } = evaluateModule(files.get("module.mjs"));
    const counts = { true: 0, false: 0, undefined: 0 };
    for (const [index, rule] of rules.entries()) {
      const { read } = access.types.get(`t${index}`);
      for (const [state, claims] of states.flatMap((each) => allClaims.map((other) => [each, other]))) {
        const expected = judge(rule, { "@": state, $auth: claims });
        const actual = read.test(state, { key: "t:global" }, claims, []);
        if (actual !== expected)
          expect.fail(`${JSON.stringify({ rule, state, claims })} gave ${actual}, not ${expected}`);
        counts[expected]++;
      }
    }
    expect(Math.min(...Object.values(counts))).toBeGreaterThan(5000);
  });

  test("a refused caller gets the same answers whether or not the aggregate exists", async () => {
    const server = await startServer(files);
    const publicKey = await server.loaded.createKey({ scope: "public" });
    const counts = { allowed: 0, refused: 0 };
    for (const [index, rule] of rules.slice(0, 60).entries()) {
      const state = states[1 + (index % 24)];
      const claims = allClaims[index % 25];
      const user = callerWith(server.url, publicKey, claims && (await tokenFor(claims)));
      const stored = `/t${index}/${randomUUID()}`;
      await server.write(`${stored}/put`, state);
      const answersFor = (path, requests) =>
        Promise.all(requests.map((send) => send(path).then(({ status, text }) => `${status} ${text}`)));
      const reads = ["", "/length", "/events", "?at=9999999999", "?synchronous"].map(
        (rest) => (path) => user.get(path + rest),
      );
      const writes = [
        (path) => user.write(`${path}/put`, {}),
        (path) => user.write(`${path}/put`, {}, { previous_length: 9 }),
        (path) => user.batch(path, [{ type: "put" }, { type: "put" }]),
      ];
      const allows = (each) => judge(rule, { "@": each, $auth: claims }) === true;
      if (allows(state)) {
        expect((await user.get(stored)).body.data, JSON.stringify(rule)).toMatchObject(state);
        counts.allowed++;
        continue;
      }
      // Where the rule lets the caller start a new aggregate, they are not refused there.
      const requests = claims && allows(undefined) ? reads : [...reads, ...writes];
      expect(await answersFor(stored, requests), JSON.stringify(rule)).toEqual(
        await answersFor(`/t${index}/${randomUUID()}`, requests),
      );
      counts.refused++;
    }
    expect(Math.min(counts.allowed, counts.refused)).toBeGreaterThan(0);
  });
});

// Random handlers under creates, internal, unique, $after and erasure, against the interpreter and a plain model of the rules.

import { beforeAll, describe, expect, test } from "vitest";
import { sdkOf, specOf, typeErrors } from "../harness/compiled.js";
import { interpret } from "../harness/interpreter.js";
import { randomAggregate, randomData, randomSource } from "../harness/random-specs.js";
import { build, FITS_PRELUDE, freeze, outcome, same, stateFits } from "../harness/reducer-comparison.js";
import { seedsOr } from "../harness/seeds.js";
import { ACTOR, startServer } from "../harness/server.js";

const AGGREGATES = 40;
const MARKER = "_was_tombstoned";
const MARKER_DATA = { original_type: "e0", tombstone_id: "t" };

const set = (target, value) => ({ set: { target, value } });
const STARTS = [set("n", 0), set("s", "a"), set("l", []), set("t", "$.data.t?"), set("o", { n: 1, p: { s: "b" } })];

/** It keeps the `$after` of the latest event. */
const log = { events: { saw: { schema: {}, handler: [set("seen", "$.data")] } } };

function randomLifecycle(random) {
  const { chance, some, pick } = random;
  const { events } = randomAggregate(random);
  const starts = () => STARTS.filter(() => chance(0.7));
  for (const [index, event] of Object.values(events).entries()) {
    event.creates = index === 0 || (index > 1 && chance(0.3));
    event.internal = index > 0 && chance(0.15);
    event.implications = [{ emit: { aggregate_type: "log", id: "$.id", event_type: "saw", data: "$after" } }];
    if (event.creates) event.handler = chance(0.5) ? starts() : [...starts(), ...event.handler];
    // With only two values to choose from, aggregates often collide.
    if (event.creates || chance(0.5)) event.handler.push(set("tag", pick(["a", "a", "b"])));
  }
  if (chance(0.35)) events[MARKER] = { handler: [...starts(), ...some(0, 1, () => ({ increment: { target: "k" } }))] };
  const unique = chance(0.7) ? { one: pick([["tag"], ["tag"], ["tag", "o.p.s"], ["o"], ["constructor"]]) } : {};
  return { events, unique, ...(chance(0.5) && { onTombstone: { actor: "cascade" } }) };
}

describe.each(seedsOr([1]))("random lifecycles, seed %i", (seed) => {
  const random = randomSource(seed + 100);
  const types = Object.fromEntries(
    Array.from({ length: AGGREGATES }, (_, index) => [`t${index}`, randomLifecycle(random)]),
  );
  let files;
  beforeAll(async () => {
    files = await build(specOf({ ...types, log }, { singletons: ["one", "two"] }));
  });

  /**
   * A stream as the rules let it grow: some markers if it was erased, and then random events. Each step has the state
   * after it as JSON, which is "null" while the aggregate does not exist, or "refused".
   */
  function history(name, fidelity) {
    const { events } = types[name];
    const markers = random.chance(0.4) ? random.pick([1, 2]) : 0;
    let state = "null";
    return Array.from({ length: 8 }, (_, index) => {
      const written = Object.keys(events).filter((each) => each !== MARKER);
      const type = index < markers ? MARKER : random.pick(written);
      const data = type === MARKER ? MARKER_DATA : randomData(events[type].schema, random, fidelity);
      const event = freeze({ key: `${name}:global`, type, data, metadata: { actor: ACTOR, timestamp: index + 1 } });
      const before = state;
      const isInTurn = type === MARKER || events[type].creates === (before === "null");
      let after = isInTurn ? "null" : "refused";
      if (isInTurn && events[type]) after = outcome(() => interpret(types[name], JSON.parse(before) ?? {}, event));
      if (after !== "refused") state = after;
      const story = `${name}.${type} ${JSON.stringify(events[type])}\nstate ${before}\ndata ${JSON.stringify(data)}`;
      return { event, before, after, story };
    });
  }

  test("the SDK's reducers agree with the model", () => {
    const sdk = sdkOf(files);
    const counts = { applied: 0, refused: 0, absent: 0 };
    for (const [name, { events }] of Object.entries(types)) {
      const [reduce, replay] = ["reduce", "replay"].map((verb) => sdk[verb + name.toUpperCase()]);
      for (let run = 0; run < 15; run++) {
        const accepted = [];
        for (const { event, before, after, story } of history(name, "valid")) {
          // The SDK cannot tell an erased state from another, so it leaves this refusal to the server.
          if (events[MARKER] && events[event.type].creates && before !== "null") continue;
          same(
            outcome(() => reduce(freeze(JSON.parse(before)), event)),
            after,
            story,
          );
          same(
            outcome(() => replay([...accepted, event])),
            after,
            story,
          );
          counts[after === "refused" ? "refused" : after === "null" ? "absent" : "applied"]++;
          if (after !== "refused") accepted.push(event);
        }
      }
    }
    expect(Math.min(...Object.values(counts))).toBeGreaterThan(100);
  });

  test("the output type-checks, every state fits its type, erased ones too, and many fields are required", () => {
    const lines = Object.keys(types).flatMap((name) =>
      [1, 2, 3, 4, 5, 6]
        .flatMap(() => history(name, "declared"))
        .filter(({ after }) => after !== "refused" && after !== "null")
        .map(({ after }) => stateFits(name.toUpperCase(), after)),
    );
    expect(typeErrors(files, { "states.ts": [FITS_PRELUDE, ...lines].join("\n") })).toBe("");
    const { schemas } = JSON.parse(files.get("openapi.json")).components;
    const required = Object.keys(types).flatMap((name) => schemas[`${name.toUpperCase()}State`].required);
    expect(required.filter((field) => !field.endsWith("_at")).length).toBeGreaterThan(AGGREGATES);
  });

  test("a server keeps the rules, and its states are the SDK's and what $after gave, also after an erasure", async () => {
    const server = await startServer(files);
    const sdk = sdkOf(files);
    const codes = new Set();
    for (const [index, [name, { events, unique }]] of Object.entries(types).slice(0, 16).entries()) {
      const states = { one: null, two: null };
      async function read(id) {
        states[id] = (await server.get(`/${name}/${id}`)).body.data ?? null;
        expect(sdk[`replay${name.toUpperCase()}`]((await server.get(`/${name}/${id}/events`)).body.events)).toEqual(
          states[id],
        );
      }
      const claimOf = (state) => {
        const values = (unique.one ?? []).map((field) =>
          field.split(".").reduce((part, key) => (part && Object.hasOwn(part, key) ? part[key] : undefined), state),
        );
        return values.length > 0 && values.every((value) => value !== undefined && value !== null) ? values : undefined;
      };

      for (let step = 0; step < 12; step++) {
        const id = random.pick(["one", "two"]);
        if (step === 6 && index % 3 === 0 && states[id]) {
          const tombstone = (await server.operate("POST", `/tombstone/${name}/${id}`)).body;
          await server.operate("POST", `/tombstones/${tombstone.id}/execute?force=true`);
          await read(id);
          expect(states[id] === null).toBe(!events[MARKER]);
          codes.add("erased");
          // An erased state claims nothing, which this model does not follow.
          if (events[MARKER] && unique.one) break;
        }
        const type = random.pick(Object.keys(events).filter((each) => each !== MARKER));
        const { creates, internal, schema } = events[type];
        const { code = "written" } = (
          await server.write(`/${name}/${id}/${type}`, randomData(schema, random, "declared"))
        ).body;
        codes.add(code);
        const story = `${name}/${id}/${type} on ${JSON.stringify(states)}`;
        if (internal) expect(code, story).toBe("internal_event");
        else if (creates === (states[id] !== null))
          expect(code, story).toBe(creates ? "already_exists" : "not_created");
        else expect(code, story).toMatch(/^(written|guard_\d|handler_failed|not_unique)$/);
        await read(id);
        if (code === "written") expect((await server.get(`/log/${id}`)).body.data.seen, story).toEqual(states[id]);
        if (claimOf(states.one)) expect(claimOf(states.two), story).not.toEqual(claimOf(states.one));
      }
    }
    const wanted = ["written", "erased", "internal_event", "already_exists", "not_created", "not_unique"];
    expect([...codes]).toEqual(expect.arrayContaining(wanted));
  });
});

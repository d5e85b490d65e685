// Random specs go through chains of versions, with writes in between. States are compared with upcasting by hand.

import { describe, expect, test } from "vitest";
import { diffSpecs } from "../../compiler/diff/diff.js";
import { closed, compiled, sdkOf, specOf, typeErrors } from "../harness/compiled.js";
import { randomSource } from "../harness/random-specs.js";
import { seedsOr } from "../harness/seeds.js";
import { startServer } from "../harness/server.js";

const TYPES = 12;
const DEPLOYS = 5;

const KINDS = {
  number: { schema: { type: "number" }, values: [0, 1, 7, 250, 1999] },
  text: { schema: { type: "string" }, values: ["Ada Lovelace", "ONE", "a b c", ""] },
};

const schemaOf = (fields) =>
  closed(Object.fromEntries(Object.entries(fields).map(([name, kind]) => [name, KINDS[kind].schema])));
const without = (object, name) => Object.fromEntries(Object.entries(object).filter(([key]) => key !== name));

/** Each gives the next version's fields, the upcast in Tick, and the same by hand. `old` is a field, and `fresh` a new name. */
const CHANGES = {
  number: [
    (fields, old) => [
      fields,
      { $merge: ["$.data", { [old]: { $multiply: [`$.data.${old}`, 10] } }] },
      (data) => ({ ...data, [old]: data[old] * 10 }),
    ],
    (fields, old) => [
      { ...fields, [old]: "text" },
      { $merge: ["$.data", { [old]: { $concat: ["#", `$.data.${old}`] } }] },
      (data) => ({ ...data, [old]: `#${data[old]}` }),
    ],
  ],
  text: [
    (fields, old, fresh) => [
      { ...fields, [fresh]: "text" },
      { $merge: ["$.data", { [fresh]: { $coalesce: [{ $at: [{ $split: [`$.data.${old}`, " "] }, 1] }, "none"] } }] },
      (data) => ({ ...data, [fresh]: data[old].split(" ")[1] ?? "none" }),
    ],
  ],
  any: [
    (fields, old, fresh) => [
      { ...without(fields, old), [fresh]: fields[old] },
      { $merge: [{ $omit: ["$.data", old] }, { [fresh]: `$.data.${old}` }] },
      (data) => ({ ...without(data, old), [fresh]: data[old] }),
    ],
    (fields, _, fresh) => [
      { ...fields, [fresh]: "number" },
      { $merge: [{ [fresh]: 3 }, "$.data"] },
      (data) => ({ ...data, [fresh]: 3 }),
    ],
  ],
};

/** Numbers are added up, text is set, and the whole data is logged. Each version of an event logs under its own number. */
const handlerOf = (fields, version) => [
  ...Object.entries(fields).map(([name, kind]) =>
    kind === "number"
      ? { increment: { target: `sums.${name}`, by: `$.data.${name}` } }
      : { set: { target: `texts.${name}`, value: `$.data.${name}` } },
  ),
  { append: { target: "log", value: { version, data: "$.data" } } },
];

function applyByHand(state, { version, data }) {
  for (const [name, value] of Object.entries(data)) {
    if (typeof value === "number") state.sums = { ...state.sums, [name]: (state.sums?.[name] ?? 0) + value };
    else state.texts = { ...state.texts, [name]: value };
  }
  return { ...state, log: [...(state.log ?? []), { version, data }] };
}

/** One event through its life. */
class Model {
  names;
  versions = [{ fields: { n: "number", s: "text" } }];
  isRetired = false;

  constructor(name) {
    this.names = [name];
  }

  change({ pick, chance }, fresh) {
    if (chance(0.25)) this.names.unshift(`${this.names.at(-1)}_${fresh}`);
    this.isRetired = chance(0.1);
    if (chance(0.3)) return;
    const last = this.versions.at(-1);
    const old = pick(Object.keys(last.fields));
    const [fields, upcast, byHand] = pick([...CHANGES[last.fields[old]], ...CHANGES.any])(last.fields, old, fresh);
    if (chance(0.8)) Object.assign(last, { upcast, byHand });
    this.versions.push({ fields });
  }

  get definition() {
    const entries = this.versions.map(({ fields, upcast }, index) => ({
      schema: schemaOf(fields),
      ...(upcast ? { upcast } : { handler: handlerOf(fields, index + 1) }),
    }));
    return {
      ...entries.at(-1),
      earlier: entries.slice(0, -1),
      renamed_from: this.names.slice(1),
      retired: this.isRetired,
    };
  }

  upcast({ version, data }) {
    const { byHand } = this.versions[version - 1];
    return byHand ? this.upcast({ version: version + 1, data: byHand(data) }) : { version, data };
  }
}

describe.each(seedsOr([1]))("chains of versions, seed %i", (seed) => {
  test("the server and the SDK agree with upcasting by hand after every deploy", async () => {
    const random = randomSource(seed + 200);
    const types = Array.from({ length: TYPES }, (_, index) => ({
      name: `t${index}`,
      models: [new Model("a"), new Model("b")],
      written: [],
    }));
    const specNow = () =>
      specOf(
        Object.fromEntries(
          types.map(({ name, models }) => [
            name,
            { events: Object.fromEntries(models.map((model) => [model.names[0], model.definition])) },
          ]),
        ),
        { modules: { cache: types.filter((_, index) => index % 2).map(({ name }) => name) } },
      );
    let spec = specNow();
    let files = await compiled(spec);
    const server = await startServer(files);
    const counts = { upcast: 0, kept: 0, renamed: 0, refused: 0 };

    async function write({ name, models, written }) {
      const model = random.pick(models);
      const version = random.pick([model.versions.length, random.pick(model.versions.map((_, index) => index + 1))]);
      const fields = Object.entries(model.versions[version - 1].fields);
      const data = Object.fromEntries(fields.map(([field, kind]) => [field, random.pick(KINDS[kind].values)]));
      const { status } = await server.batch(`/${name}/global`, [
        { type: random.pick(model.names), data, ...(version > 1 && { version }) },
      ]);
      const isWritable = !model.isRetired && model.upcast({ version, data }).version === model.versions.length;
      expect(status === 201, JSON.stringify([model.definition, version, data, status])).toBe(isWritable);
      if (isWritable) written.push({ model, version, data, storedName: model.names[0] });
      else counts.refused++;
    }

    async function compare({ name, written }, sdk) {
      if (written.length === 0) return;
      const upcast = written.map((event) => event.model.upcast(event));
      const expected = {
        ...upcast.reduce(applyByHand, {}),
        created_at: expect.any(Number),
        updated_at: expect.any(Number),
      };
      const read = async (rest) => (await server.get(`/${name}/global${rest}`)).body;
      const listed = (await read("/events?count=1000")).events;
      const raw = (await read("/events?count=1000&raw")).events;
      const brief = ({ type, version = 1, data }) => ({ type, version, data });
      expect(listed.map(brief)).toEqual(
        upcast.map((event, index) => ({ type: written[index].model.names[0], ...event })),
      );
      expect(raw.map(brief)).toEqual(written.map((event) => brief({ ...event, type: event.storedName })));
      const [replay, reduce] = ["replay", "reduce"].map((verb) => sdk[verb + name.toUpperCase()]);
      const states = [
        (await read("")).data,
        (await read("?synchronous")).data,
        replay(listed),
        replay(raw),
        raw.reduce((state, event) => reduce(state, event), null),
      ];
      for (const state of states) expect(state).toEqual(expected);
      for (const [index, { model, version, storedName }] of written.entries()) {
        if (upcast[index].version > version) counts.upcast++;
        if (upcast[index].version < model.versions.length) counts.kept++;
        if (storedName !== model.names[0]) counts.renamed++;
      }
    }

    for (let deploy = 1; deploy <= DEPLOYS; deploy++) {
      for (const type of types) for (let count = 0; count < 4; count++) await write(type);
      for (const { models } of types) for (const model of models) model.change(random, `f${deploy}`);
      const next = specNow();
      expect(diffSpecs(spec, next).filter(({ severity }) => severity === "breaking")).toEqual([]);
      spec = next;
      files = await compiled(spec);
      await server.load(files, { force: false });
      const sdk = sdkOf(files);
      await Promise.all(types.map((type) => compare(type, sdk)));
    }
    expect(Math.min(...Object.values(counts)), JSON.stringify(counts)).toBeGreaterThan(15);
    expect(typeErrors(files)).toBe("");
  });
});

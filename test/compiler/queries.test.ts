import { expect, test } from "vitest";
import { diffSpecs } from "../../compiler/diff/diff.js";
import { evaluateModule } from "../../runtime/control/module-loader.js";
import { closed, compiled, specOf, typeErrors } from "../harness/compiled.js";
import { diagnosed } from "../harness/diagnosed.js";

const text = { type: "string" };
const fields = {
  org: text,
  status: { enum: ["open", "closed"] },
  number: { type: "integer" },
  urgent: { type: "boolean" },
  tags: { type: "array", items: text },
  address: closed({ city: text }),
  lines: { type: "array", items: closed({ sku: text }) },
  either: { type: ["string", "array"] },
};
const events = {
  was_opened: { creates: true, schema: closed(fields), handler: [{ merge: { target: "", value: "$.data" } }] },
  was_assigned: { schema: closed({ to: text }), handler: [{ set: { target: "assignee", value: "$.data.to" } }] },
};
const rowWith = (queries) => ({
  for_each: "ticket",
  sources: { ticket: "$key" },
  select: { city: "$.ticket.address.city", number: "$.ticket.number" },
  queries,
});
const specWith = (queries, rowQueries) =>
  specOf({ ticket: { queries, events } }, rowQueries && { projections: { row: rowWith(rowQueries) } });

test.each([
  [{ by: ["staus"] }, "invalid_query", '"staus"', 'Did you mean "status"?'],
  [{ order_by: "address.cty" }, "invalid_query", '"address.cty"', 'Did you mean "address.city"?'],
  [{ by: ["@.org"] }, "invalid_query", '"@.org"', 'Write "org".'],
  [{ by: ["org", "org"] }, "invalid_query", '"org"', "Remove one of the two."],
  [{ by: ["address"] }, "invalid_query", '"address"', 'like "address.city"'],
  [{ by: ["lines"] }, "invalid_query", '"lines"', "a field of its own"],
  [{ by: ["lines.sku"] }, "invalid_query", '"lines.sku"', "cannot look into an array"],
  [{ order_by: "tags" }, "invalid_query", '"tags"', "a field of its own"],
  [{ order_by: "either" }, "type_mismatch", '"either"', "Give it one type."],
  [{ by: "org" }, "wrong_type", '"org"', 'Write ["org"].'],
  [{ order_by: ["org"] }, "wrong_type", "[", "Name one field."],
  [{ orderBy: "org" }, "unknown_key", '"orderBy"', 'Did you mean "order_by"?'],
])("the query %j is reported where it is wrong", (query, code, marked, hint) => {
  expect(diagnosed(specWith({ inbox: query }))).toMatchObject([{ code, marked, hint: expect.stringContaining(hint) }]);
});

test("a projection's query is held against its row, and names and sizes are checked", () => {
  expect(diagnosed(specWith({}, { near: { by: ["org"] } }))).toMatchObject([
    { code: "invalid_query", pointer: "/projections/row/queries/near/by/0", hint: 'Add it to "select".' },
  ]);
  expect(diagnosed(specWith({ "a/b": {} }))).toMatchObject([{ code: "invalid_name" }]);
  const many = Object.fromEntries(Array.from({ length: 33 }, (_, index) => [`q${index}`, {}]));
  expect(diagnosed(specWith(many))).toMatchObject([{ code: "invalid_query", message: expect.stringContaining("32") }]);
});

const queries = {
  inbox: { by: ["org", "status"], order_by: "number", description: "What an organisation has open." },
  mine: { by: ["assignee", "tags", "urgent", "address.city"] },
  'a "name" with spaces': { order_by: "updated_at" },
};
const files = await compiled(specWith(queries, { near: { by: ["city"], order_by: "number" } }));

test("the client types where, the bounds and the items", () => {
  const app = `
    import { createClient, type QueryPage, type StateItem, type TicketState } from "./index.js";
    const desk = createClient({ url: "", apiKey: "" });
    const { inbox, mine } = desk.ticket.queries;
    const page: QueryPage<StateItem<TicketState>> = await inbox.find({ org: "a", status: ["open"] }, { from: 1 });
    export const status: "open" | "closed" | undefined = page.items[0]?.data.status;
    export const count: number = await mine.count({ assignee: null, tags: "red", urgent: true, "address.city": ["Oslo"] });
    await desk.ticket.queries['a "name" with spaces'].find({}, { cursor: page.cursor });
    for await (const { items } of desk.$projections.row.queries.near.watch({ city: "Oslo" })) items[0]?.data.number.toFixed();
    (await desk.$projections.row.get("id", { current: true }))?.data.city.trim();
    // @ts-expect-error: a field is missing
    await inbox.find({ org: "a" });
    // @ts-expect-error: no such status
    await inbox.find({ org: "a", status: "pending" });
    // @ts-expect-error: every ticket has an organisation
    await inbox.find({ org: null, status: "open" });
    // @ts-expect-error: the query does not go by this field
    await inbox.count({ org: "a", status: "open", urgent: true });
    // @ts-expect-error: the order is by a number
    await inbox.find({ org: "a", status: "open" }, { to: "9" });
    // @ts-expect-error: without order_by there are no bounds
    await mine.count({ assignee: null, tags: "red", urgent: true, "address.city": "Oslo" }, { from: "a" });`;
  expect(typeErrors(files, { "app.ts": app })).toBe("");
});

test("a spec without queries gets no code for them, and adding one rebuilds no state and no row", async () => {
  const plain = await compiled(specWith({}, {}));
  expect([files.has("support/queries.ts"), plain.has("support/queries.ts")]).toEqual([true, false]);
  const versionsOf = (output) => {
    const { aggregates, projections } = evaluateModule(output.get("module.mjs"));
    return [aggregates.get("ticket").version, projections.get("row").version];
  };
  expect(versionsOf(files)).toEqual(versionsOf(plain));
});

test("OpenAPI describes each query's page and count", () => {
  const { paths } = JSON.parse(files.get("openapi.json"));
  const operationOf = (path) => paths[path].get;
  const namesOf = (path) => operationOf(path).parameters.map(({ name, $ref }) => name ?? $ref.split("/").at(-1));
  expect(operationOf("/_queries/ticket/inbox").operationId).toBe("findTicketInbox");
  expect(namesOf("/_queries/ticket/inbox")).toEqual(["where", "from", "to", "order", "limit", "cursor"]);
  expect(namesOf("/_queries/ticket/mine/count")).toEqual(["where"]);
  expect(namesOf("/_projections/row/queries/near/count")).toEqual(["where", "from", "to"]);
  const { schema } = operationOf("/_queries/ticket/inbox").parameters[0].content["application/json"];
  expect(schema).toMatchObject({ required: ["org", "status"], additionalProperties: false });
  expect(JSON.stringify(schema.properties.status)).toContain('"closed"');
});

test.each([
  [{}, "query_changed", "is gone"],
  [{ inbox: { by: ["org"], order_by: "number" } }, "query_changed", "apps that give org and status are refused"],
  [{ inbox: { by: ["org", "status"] } }, "query_changed", "is now ordered by id"],
  [{ inbox: { by: ["status", "org"], order_by: "number" } }, "changed", "503"],
  [{ inbox: { ...queries.inbox, access: true } }, "access_changed", "end users"],
  [{ inbox: queries.inbox, more: {} }, "added", "is new"],
])("spec diff reports the change to %j, on a type and on a projection", (next, code, words) => {
  const before = { inbox: queries.inbox };
  const found = { code, message: expect.stringContaining(words) };
  expect(diffSpecs(specWith(before, before), specWith(next, next))).toMatchObject([
    { ...found, pointer: expect.stringMatching(/^\/aggregate_types\/ticket\/queries\//) },
    { ...found, pointer: expect.stringMatching(/^\/projections\/row\/queries\//) },
  ]);
});

import { Validator } from "@seriousme/openapi-schema-validator";
import { Ajv2020 } from "ajv/dist/2020.js";
import { expect, test } from "vitest";
import { isGenerated } from "../../compiler/emit/header.js";
import { orderLife } from "../bench/workload.js";
import { closed, compiled, shopSpec, specOf, thingSpec } from "../harness/compiled.js";
import { ACTOR, startServer } from "../harness/server.js";

const keepData = [{ set: { target: "last", value: "$.data" } }];
const node = closed({ name: { type: "string" }, children: { type: "array", items: { $ref: "#/$defs/node" } } });
const awkward = specOf(
  {
    "größe {cm}": { events: { "a/b": { schema: true, handler: [] }, _was_tombstoned: { handler: [] } } },
    error: { events: { state: { schema: false, handler: [] } } },
    empty: { events: {} },
    tree: {
      events: {
        events: { schema: { $ref: "#/$defs/node", $defs: { node } }, handler: keepData },
        paired: {
          schema: { type: "array", prefixItems: [{ type: ["string", "null"] }, { $ref: "#" }], items: false },
          handler: keepData,
        },
      },
    },
  },
  { target_types: ["tree"] },
);

const documentOf = async (spec) => JSON.parse((await compiled(spec)).get("openapi.json"));

/** A server whose every exchange is held against the document. Each call gives the status. */
async function documented(spec, options) {
  const files = await compiled(spec);
  const server = await startServer(files, options);
  const document = JSON.parse(files.get("openapi.json"));
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  const faultsOf = (holder, value) => {
    const { content } = holder.$ref ? document.components.responses[holder.$ref.split("/").at(-1)] : holder;
    const fits = ajv.compile({ ...content["application/json"].schema, components: document.components });
    return fits(value) ? [] : fits.errors;
  };
  return async (method, route, { id = "global", query = "", body, headers } = {}) => {
    const operation = document.paths[route][method];
    const sent = body && { ...body, metadata: { actor: ACTOR, ...body.metadata } };
    const answer = await server.call(method.toUpperCase(), route.replace("{id}", id) + query, sent, headers);
    expect(faultsOf(operation.responses[answer.status], answer.body), answer.text).toEqual([]);
    if (sent) expect(faultsOf(operation.requestBody, sent).length > 0).toBe(answer.status === 400);
    return answer.status;
  };
}

test.each([
  ["the shop", shopSpec],
  ["awkward names and schemas", awkward],
  ["an empty spec", specOf({})],
])("the document of %s is valid OpenAPI 3.1, with distinct operation ids", async (_, spec) => {
  const text = (await compiled(spec)).get("openapi.json");
  const validator = new Validator();
  expect(await validator.validate(JSON.parse(text))).toEqual({ valid: true });
  expect(validator.version).toBe("3.1");
  expect(isGenerated(text)).toBe(true);
  const ids = text.match(/"operationId": .*/g) ?? [];
  expect(new Set(ids).size).toBe(ids.length);
});

test("each event that clients may write has a path, and the state is the inferred one", async () => {
  const placed = {
    schema: closed({ size: { enum: ["s", "m"] } }),
    handler: [{ set: { target: "", value: "$.data" } }],
  };
  const { paths, components } = await documentOf(
    thingSpec({ placed, counted: [{ increment: { target: "n" } }], _was_tombstoned: { handler: [] } }),
  );
  expect(Object.keys(paths).filter((path) => paths[path].post)).toEqual([
    "/thing/{id}",
    "/thing/{id}/placed",
    "/thing/{id}/counted",
  ]);
  const number = { type: "number" };
  expect(components.schemas.ThingPlacedData).toEqual(placed.schema);
  expect(components.schemas.ThingState).toEqual(
    closed({ size: { enum: ["s", "m"] }, n: number, created_at: number, updated_at: number }, [
      "created_at",
      "updated_at",
    ]),
  );
});

test("a write's answer may count what it implied", async () => {
  const { responses } = (await documentOf(specOf({}))).components;
  for (const name of ["Written", "BatchWritten"]) {
    const { properties, required } = responses[name].content["application/json"].schema;
    expect([properties.implied_count.type, required.includes("implied_count")]).toEqual(["integer", false]);
  }
});

test("the shop's requests and answers fit the document", async () => {
  const call = await documented(shopSpec);
  expect(await call("get", "/order/{id}")).toBe(404);
  for (const { type, data } of orderLife.slice(0, 8)) {
    expect(await call("post", `/order/{id}/${type}`, { body: { data } })).toBe(201);
    expect(await call("get", "/order/{id}")).toBe(200);
  }
  expect(await call("post", "/order/{id}", { id: "ABCDEFGH1", body: { events: orderLife.slice(0, 3) } })).toBe(201);
  for (const route of ["/order/{id}/events", "/order/{id}/length", "/order"])
    expect(await call("get", route)).toBe(200);
  expect(await call("get", "/order", { query: "?resolve&limit=1" })).toBe(200);

  const [{ data }] = orderLife;
  const place = (body) => call("post", "/order/{id}/was_placed", { body });
  expect(await place({ data: { ...data, items: [{ sku: 1 }] } })).toBe(400);
  expect(await place({ data, metadata: { actor: { ...ACTOR, type: "stranger" } } })).toBe(400);
  expect(await place({ data, metadata: { previous_length: 0 } })).toBe(409);
  expect(await place({ data, metadata: { padding: "x".repeat(1 << 20) } })).toBe(413);
  expect(await call("get", "/order/{id}", { id: "no-id" })).toBe(400);
  expect(await call("get", "/order", { headers: { authorization: undefined } })).toBe(401);
});

test("so do those with recursive schemas, and with names that a URL must escape", async () => {
  const call = await documented(awkward);
  const tree = (name) => ({ name: "root", children: [{ name, children: [] }] });
  const metadata = { target: { type: "tree", id: "oak" } };
  expect(await call("post", "/tree/{id}/events", { body: { data: tree(1) } })).toBe(400);
  expect(await call("post", "/tree/{id}/events", { body: { data: tree("leaf"), metadata } })).toBe(201);
  expect(await call("get", "/tree/{id}")).toBe(200);
  expect(await call("post", "/tree/{id}/paired", { body: { data: ["a", [null]] } })).toBe(201);
  expect(await call("get", "/tree/{id}")).toBe(200);
  expect(await call("get", "/tree/{id}/events")).toBe(200);
  expect(await call("post", "/gr%C3%B6%C3%9Fe%20%7Bcm%7D/{id}/a%2Fb", { body: { data: 1 } })).toBe(201);
});

test("so do refusals by a guard, a handler and the rate limit", async () => {
  const guards = [{ require: { exists: "$.data.n" }, code: "no_number" }];
  const handler = [{ increment: { target: "n", by: "$.data.n" } }];
  const call = await documented(thingSpec({ added: { schema: { type: "object" }, guards, handler } }), {
    rateLimit: { key: 1000, ip: 3 },
  });
  expect(await call("post", "/thing/{id}/added", { body: { data: {} } })).toBe(422);
  expect(await call("post", "/thing/{id}", { body: { events: [{ type: "added" }] } })).toBe(422);
  expect(await call("post", "/thing/{id}/added", { body: { data: { n: "1" } } })).toBe(422);
  await expect.poll(() => call("get", "/thing")).toBe(429);
});

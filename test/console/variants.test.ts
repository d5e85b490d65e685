import { expect, test } from "vitest";
import { linksOf } from "../../runtime/console/app/schema-form/schema.js";
import { variantsOf } from "../../runtime/console/app/schema-form/variants.js";
import { closed } from "../harness/compiled.js";

const text = { type: "string" };
const shared = {
  address: closed({ city: text }),
  json: { anyOf: [text, { type: "array", items: { $ref: "#/$defs/json" } }] },
  loop: { anyOf: [{ $ref: "#/$defs/loop" }, text] },
};
const variants = (schema) => variantsOf(schema, linksOf(schema, shared));

test.each([
  [{ type: ["null", "string", "integer"] }, ["string", "integer", "null"]],
  [{ type: "string", format: "date", nullable: true }, ["date", "null"]],
  [{ anyOf: [{ type: "null" }, { $ref: "#/$defs/address" }] }, ["address", "null"]],
  [{ oneOf: [closed({ kind: { const: "card" } }), closed({ kind: { enum: ["cash"] } })] }, ["card", "cash"]],
  [{ anyOf: [{ ...text, title: "Name" }, closed({ a: text, b: text }), true, false] }, ["Name", "a, b", "JSON"]],
  [{ anyOf: [{ $ref: "#/$defs/json" }, { type: "boolean" }] }, ["string", "array", "boolean"]],
  [{ anyOf: [text, { ...text, pattern: "a" }] }, ["string", "string (2)"]],
])("%j is offered as %j", (schema, labels) => {
  expect(variants(schema).map(({ label }) => label)).toEqual(labels);
});

test("branches that only list values become one list", () => {
  const schema = { anyOf: [{ const: "a" }, { type: "null" }, { enum: ["a", 2] }] };
  expect(variants(schema)).toMatchObject([{ schema: { enum: ["a", 2, null] } }]);
});

test("branches that only require fields leave one form, and others keep the fields that stand beside them", () => {
  const base = { type: "object", properties: { a: text, b: text } };
  expect(variants({ ...base, anyOf: [{ required: ["a"] }, { required: ["b"] }] })).toMatchObject([{ schema: base }]);
  const extended = variants({ ...base, oneOf: [{ properties: { c: text } }, { properties: { d: text } }] });
  expect(extended.map(({ schema }) => Object.keys(schema.properties).join(""))).toEqual(["abc", "abd"]);
});

test("a union that holds itself ends", () => {
  expect(variants({ $ref: "#/$defs/loop" }).map(({ schema }) => schema.type)).toContain("string");
});

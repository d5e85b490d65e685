import { expect, test } from "vitest";
import { compile, validate } from "../../compiler/index.js";
import { thingSpec } from "../harness/compiled.js";

const clean = JSON.stringify(thingSpec({ e: [{ set: { target: "größe", value: "// 🙂 /* , ] */" } }] }), null, 2);
const littleEndian = (text) => Buffer.from(text, "utf16le");
const expected = await compile(clean);

test.each([
  ["a byte-order mark", Buffer.from(`\uFEFF${clean}`)],
  ["UTF-16 LE", littleEndian(`\uFEFF${clean}`)],
  ["UTF-16 BE", littleEndian(`\uFEFF${clean}`).swap16()],
  ["UTF-16 without a mark", littleEndian(clean)],
  ["CRLF and blank lines", Buffer.from(clean.replaceAll("\n", "\r\n\r\n"))],
  ["comments", Buffer.from(`/* Größe */${clean.replaceAll("\n", ' // "a": 1\n')}`)],
  ["trailing commas", Buffer.from(clean.replaceAll(/\n *[}\]]/g, ",$&"))],
])("a spec with %s compiles to the same bytes", async (_, source) => {
  expect(expected.ok).toBe(true);
  expect(await compile(source)).toEqual(expected);
});

test.each([
  ["Latin-1", Buffer.from('{\r\n "größe": 1}', "latin1"), "invalid_encoding", 2, 5],
  ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), "invalid_encoding", 1, 1],
  ["UTF-16 that is cut short", littleEndian("\uFEFF{\n}").subarray(0, -1), "invalid_encoding", 2, 1],
  ["a key twice, spelt two ways", littleEndian('\uFEFF{"a": 1,\r\n"\\u0061": 2}'), "duplicate_key", 2, 1],
])("%s is refused at its place", (_, source, code, line, column) => {
  expect(validate(source).diagnostics).toContainEqual(expect.objectContaining({ code, line, column }));
});

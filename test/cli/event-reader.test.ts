import fc from "fast-check";
import { expect, test } from "vitest";
import { readEvents } from "../../cli/events/reader.js";

async function* chunksOf(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** The entries, which must be the same wherever the stream is cut. */
async function read(content, sizes = [1, 2, 3, 7, 64]) {
  const results = [];
  for (const size of [1 << 16, ...sizes]) {
    const entries = [];
    for await (const batch of readEvents(chunksOf(Buffer.from(content), size))) entries.push(...batch);
    results.push(entries);
  }
  for (const result of results) expect(result).toEqual(results[0]);
  return results[0];
}

const outline = async (content, sizes) =>
  (await read(content, sizes)).map(({ line, event, fault, stopsReading }) =>
    event ? `${line} ${event.type}` : `${line}:${fault.column} ${fault.code}${stopsReading ? " stop" : ""}`,
  );

const events = [
  { key: "note:global", type: "a", data: { text: 'é😀\uFEFF // no /* comment */ ,] "x": \\', list: [{}, [1.5]] } },
  { key: "note:global", type: "b", data: { large: 1e21 }, metadata: { actor: { type: "user", id: "x" } } },
];
const [first, second] = events.map((event) => JSON.stringify(event));
const lines = `${first}\n${second}\n`;
const pretty = JSON.stringify(events, null, 2);
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each(
  Object.entries({
    "JSON Lines": lines,
    "no last line end": lines.trimEnd(),
    "an array on one line": JSON.stringify(events),
    "an indented array": pretty,
    "indented objects": events.map((event) => JSON.stringify(event, null, 2)).join("\n"),
    "objects on many lines without indentation": events
      .map((event) => JSON.stringify(event, null, 1).replaceAll(/^ +/gm, ""))
      .join("\n"),
    "a byte-order mark": `\uFEFF${pretty}`,
    "two files with marks, joined": `\uFEFF${first}\n\uFEFF${second}\n`,
    "UTF-16LE": utf16(`\uFEFF${lines.replaceAll("\n", "\r\n")}`),
    "UTF-16BE": utf16(`\uFEFF${pretty}`).swap16(),
    "UTF-16 without a mark": utf16(lines),
    CRLF: pretty.replaceAll("\n", "\r\n"),
    CR: lines.replaceAll("\n", "\r"),
    "blank lines": `\n \n${first}\n\t\n\n  ${second}  \n\n`,
    comments: `// it's "one\n${first} // }\n/* {\n*/ ${second.replace("{", "{/* } */")}\n// end`,
    "trailing commas in lines": `${first},\n${second.replace(/}$/, ",}")},\n`,
    "trailing commas in an array": `[${first}, /* two */ ${second},\n]`,
  }),
)("reads %s", async (_name, content) => {
  expect((await read(content)).map(({ event }) => event)).toEqual(events);
});

const good = '{"key":"a:b","type":"ok"}';
const withData = (data) => `{"key":"a:b","type":"t","data":${data}}`;

test.each([
  ["an empty file", "", ["1:1 invalid_json stop"]],
  ["an empty array", "[ ]", []],
  ["lines after CRLF and comments", `/*\r\n*/\r\n\r\n${good}\r\n${good}`, ["4 ok", "5 ok"]],
  ["a duplicate key", `${withData('{"n":1,"n":2}')}\n${good}`, ["1:39 duplicate_key", "2 ok"]],
  ["a duplicate that is spaced or escaped", withData('{"n" :1,"\\u006e":2}'), ["1:40 duplicate_key"]],
  ["a duplicate in an array", `[\n ${withData('{"n":1,\n"n":2}')},\n${good}]`, ["3:1 duplicate_key", "4 ok"]],
  ["an integer that would change", `${good}\n${withData("9007199254740993")}`, ["1 ok", "2:32 inexact_number"]],
  ["a number that overflows", withData("1e999"), ["1:32 inexact_number"]],
  ["deep nesting", withData(`${"[".repeat(64)}${"]".repeat(64)}`), ["1:1 too_deep"]],
  ["a line that is cut short", `{"key":"a:b","ty\n${good}\n`, ["1:14 invalid_json", "2 ok"]],
  ["a line that lacks its brace", `${good.slice(0, -1)}\n\n${good}\n`, ["1:25 invalid_json", "3 ok"]],
  ["a line that is not JSON", `{key: 1} x\n${good}\n`, ["1:2 invalid_json", "2 ok"]],
  ["a last line that is cut short", `${good}\n{"key":`, ["1 ok", "2:8 invalid_json"]],
  ["an array that is cut short", `[\n${good},`, ["2 ok", "2:1 invalid_json stop"]],
  ["a missing comma", `[${good}\n${good}]`, ["1 ok", "2:1 invalid_json stop"]],
  ["two arrays", `[${good}]\n[${good}]`, ["1 ok", "2:1 invalid_json stop"]],
  ["a comment that is not closed", `${good}\n/* ${good}`, ["1 ok", "2:1 invalid_json stop"]],
  ["CSV", "key,type\n", ["1:1 invalid_json stop"]],
  ["Latin-1", Buffer.from(`${good}\n${withData('"é"')}\n`, "latin1"), ["1 ok", "2:33 invalid_encoding stop"]],
  ["half a character at the end", Buffer.from(`${good}\né`).subarray(0, -1), ["1 ok", "2:1 invalid_encoding stop"]],
  ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), ["1:1 invalid_encoding stop"]],
  ["a key without an id", '{"key":"a","type":"t"}', ["1:1 invalid_event"]],
  ["a key that would be ignored", '{"key":"a:b","type":"t","timestamp":1}', ["1:1 invalid_event"]],
])("places %s", async (_name, content, expected) => {
  expect(await outline(content)).toEqual(expected);
});

test("gives up on an object that never closes, and does not read on", async () => {
  async function* endless() {
    yield Buffer.from('[{"data":[');
    for (;;) yield Buffer.from("1,".repeat(1 << 19));
  }
  const entries = [];
  for await (const batch of readEvents(endless())) entries.push(...batch);
  expect(entries).toMatchObject([{ line: 1, fault: { message: expect.stringContaining("not closed within 8 MiB") } }]);
});

test("any data comes back as it was written, in any layout", async () => {
  const layouts = [(all) => JSON.stringify(all, null, 1), (all) => all.map((one) => JSON.stringify(one)).join("\r\n")];
  const data = fc.array(fc.jsonValue({ maxDepth: 4, stringUnit: "binary" }), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(data, fc.constantFrom(...layouts), fc.integer({ min: 1, max: 40 }), async (all, layout, size) => {
      const written = JSON.parse(JSON.stringify(all.map((each) => ({ key: "a:b", type: "t", data: each }))));
      expect((await read(layout(written), [size])).map(({ event }) => event)).toEqual(written);
    }),
    { seed: 17, numRuns: 200 },
  );
});

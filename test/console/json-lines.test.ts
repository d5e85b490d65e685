import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { aroundChanges, linesOf } from "../../runtime/console/app/json-lines.js";

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, 1, "1", "}"),
    fc.array(tie("value"), { maxLength: 4 }),
    fc.dictionary(fc.constantFrom("a", "constructor", "__proto__"), tie("value")),
  ),
}));

/** Reads lines back into a value. */
function parse(lines) {
  const isOpener = ({ text }) => text === "{" || text === "[";
  const isCloser = (line) => !line || line.text === "}" || line.text === "]";
  const parts = lines.map((line, index) => {
    const key = line.key === undefined ? "" : `${JSON.stringify(line.key)}:`;
    return key + line.text + (isOpener(line) || isCloser(lines[index + 1]) ? "" : ",");
  });
  return JSON.parse(parts.join(""));
}

test("the lines of a difference hold both values, and folding hides no change", () => {
  const property = fc.property(value, value, (...pair) => {
    const [before, after] = JSON.parse(JSON.stringify(pair));
    const lines = linesOf(before, after);
    const without = (unwanted, list = lines) => list.filter(({ mark }) => mark && mark !== unwanted);
    expect(isDeepStrictEqual(parse(without("added")), before)).toBe(true);
    expect(isDeepStrictEqual(parse(without("removed")), after)).toBe(true);
    expect(without("same", aroundChanges(lines))).toEqual(without("same"));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("an element that goes from the middle marks no other", () => {
  const changed = linesOf([1, 2, 3, 4], [1, 3, 4]).filter(({ mark }) => mark !== "same");
  expect(changed).toMatchObject([{ mark: "removed", text: "2" }]);
});

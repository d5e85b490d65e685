// `npx vitest run samples -u` writes the expected outputs and docs/diagnostics.md anew.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { SpecInputs } from "../../cli/spec-inputs.js";
import { catalogue } from "../../compiler/diagnostics/catalogue.js";
import { formatDiagnostics, validate } from "../../compiler/index.js";
import { projectRoot } from "../harness/scratch.js";

const folder = join(projectRoot, "test/samples");
const codes = Object.keys(catalogue);

const optionsFor = (code) => new SpecInputs(join(folder, code, "spec.json")).readers;

function diagnose(code) {
  const source = readFileSync(join(folder, code, "spec.json"));
  const { diagnostics } = validate(source, optionsFor(code));
  return { source, diagnostics, output: formatDiagnostics(diagnostics, "spec.json", source) };
}

test("every code has a sample, and every sample a code", () => {
  expect(readdirSync(folder).sort()).toEqual(codes.toSorted());
});

test.each(codes)("the sample of %s gives that diagnostic and no other", async (code) => {
  const { source, diagnostics, output } = diagnose(code);
  expect(diagnostics).toMatchObject([{ code }]);
  await expect(output).toMatchFileSnapshot(join(folder, code, "expected.txt"));
  expect(validate(source, optionsFor(code)).ok).toBe(catalogue[code].severity === "warning");
  expect(validate(source, { ...optionsFor(code), strict: true })).toMatchObject({
    ok: false,
    diagnostics: [{ code, severity: "error" }],
  });
});

const INTRODUCTION = `# Diagnostics

<!-- Made from compiler/diagnostics/catalogue.ts and test/samples. To update it: npx vitest run samples -u -->

\`j17 spec validate\` and \`j17 spec compile\` report the problems of a spec, each with its location and a fix. An error
stops the compile. A warning does not, unless \`--strict\` is given. With \`--json\`, each diagnostic has \`severity\`,
\`code\`, \`message\`, \`pointer\`, \`line\`, \`column\`, \`length\` and \`hint\`. One in a file that the spec
names also has \`file\`, that file's path from the spec's folder.

The codes from \`always_fails\` on come from the types that the compiler infers. They assume that events may come in any
order that \`creates\` allows, and they take conditions and guards into account: after \`{"exists": "@.total"}\`, \`@.total\` is known to be there.
They are not reported for an aggregate type until its other errors are fixed.

For completion and descriptions in an editor, point the spec at the JSON Schema in the package:

\`\`\`json
{ "$schema": "./node_modules/j17/compiler/spec.schema.json" }
\`\`\`
`;

test("docs/diagnostics.md is made from the catalogue and the samples", async () => {
  const entries = Object.entries(catalogue);
  const table = entries.map(
    ([code, { severity, summary }]) => `| [\`${code}\`](#${code}) | ${severity} | ${summary} |\n`,
  );
  const examples = codes.map((code) => `### ${code}\n\n\`\`\`text\n${diagnose(code).output}\`\`\`\n`);
  const page = [
    INTRODUCTION,
    `## Codes\n\n| Code | Severity | Meaning |\n| --- | --- | --- |\n${table.join("")}`,
    "## Examples\n",
    ...examples,
  ];
  await expect(page.join("\n")).toMatchFileSnapshot(join(projectRoot, "docs/diagnostics.md"));
});

import { basename } from "node:path";
import { describe, test } from "vitest";
import { loadScenarios } from "../../cli/testing/index.js";

const scenarios = await loadScenarios(new URL("../../examples", import.meta.url));

describe.each([...new Set(scenarios.map(({ file }) => basename(file)))])("%s", (fileName) => {
  for (const { file, name, run } of scenarios) if (basename(file) === fileName) test(name, run);
});

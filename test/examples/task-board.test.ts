import { expect, test } from "vitest";
import { runExampleApp } from "../harness/example-app.js";

test("the task board's app runs", async () => {
  const { status, stdout, stderr } = await runExampleApp("task-board");
  expect([status, stderr]).toEqual([0, ""]);
  expect(stdout.split("\n")).toEqual([
    "One card has to wait: Finish a card before starting another.",
    "2 cards are under way.",
    "They belong to Dana and Dana.",
    "6 of 9 points are done.",
    "",
  ]);
});

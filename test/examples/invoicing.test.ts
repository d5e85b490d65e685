import { expect, test } from "vitest";
import { runExampleApp } from "../harness/example-app.js";

test("the invoicing app runs", async () => {
  const { status, stdout, stderr } = await runExampleApp("invoicing");
  expect([status, stderr]).toEqual([0, ""]);
  expect(stdout.split("\n")).toEqual([
    "€262.48 and €49.87 tax make €312.35.",
    "Acme is 1128 m away, and owes €312.35.",
    "Skipped T-1: This transfer is already on the invoice.",
    "The invoice is paid, with €0.00 owed.",
    "",
  ]);
});

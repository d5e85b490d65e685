import type { Command } from "commander";
import { buildGuide } from "../guide.js";

export function addGuide(program: Command): void {
  program
    .command("guide")
    .description("print a compact page on writing specs, for coding assistants")
    .action(() => console.log(buildGuide().trimEnd()));
}

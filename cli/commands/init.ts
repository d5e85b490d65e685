import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join, relative, resolve, sep } from "node:path";
import type { Command } from "commander";
import { Failure, fileFailure } from "../failure.js";

export function addInit(program: Command): void {
  program
    .command("init")
    .description("write a starter spec and its scenarios")
    .argument("[dir]", "where to write them", ".")
    .action(run);
}

async function run(folder: string): Promise<void> {
  const starter = join(dirname(createRequire(import.meta.url).resolve("#package")), "cli/starter");
  const names = (await readdir(starter)).sort();
  const taken = names.map((name) => join(folder, name)).find((path) => existsSync(path));
  if (taken) throw new Failure(`${taken} already exists, so nothing was written. Name another folder: j17 init <dir>`);

  const modules = JSON.stringify(`${pathToModules(folder)}/`).slice(1, -1);
  try {
    await mkdir(folder, { recursive: true });
    for (const name of names) {
      const text = await readFile(join(starter, name), "utf8");
      await writeFile(
        join(folder, name),
        text.replace("./node_modules/", () => modules),
        { flag: "wx" },
      );
    }
  } catch (error) {
    throw fileFailure("write to", folder, error);
  }
  const lines = [
    `Wrote ${names.map((name) => join(folder, name)).join(" and ")}. ${folder === "." ? "Next" : "Next, in that folder"}:`,
    "",
    "  j17 test            run the scenarios",
    "  j17 dev spec.json   serve the spec, and reload it on save",
  ];
  console.log(lines.join("\n"));
}

/** Editors resolve `$schema` from the spec's folder, which may lie below the one where j17 is installed. */
function pathToModules(folder: string): string {
  for (let above = resolve(folder); above !== dirname(above); above = dirname(above)) {
    if (existsSync(join(above, "node_modules/j17")))
      return `${relative(folder, above).replaceAll(sep, "/") || "."}/node_modules`;
  }
  return "./node_modules";
}

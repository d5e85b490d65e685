import { existsSync } from "node:fs";
import { appendFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join, relative, resolve, sep } from "node:path";
import type { Command } from "commander";
import { MODULE_FILE } from "../../runtime/contract/module.js";
import { packageFile } from "../../runtime/contract/package-files.js";
import { Failure, fileFailure } from "../failure.js";
import { buildGuide } from "../guide.js";
import { shellWord } from "../terminal.js";

const STARTER_FILES = ["spec.json", "todo.scenarios.json"];

/** Coding assistants read the first by themselves. The second is for a project that has the first already. */
const GUIDE_NAMES = ["AGENTS.md", "AGENTS.j17.md"] as const;

/** The database, and the server's module, which holds the whole spec with any secrets in it. */
const PRIVATE_FILES = [".j17/", MODULE_FILE];

export function addInit(program: Command): void {
  program
    .command("init")
    .description("write a starter spec, its scenarios, and a page for coding assistants")
    .argument("[dir]", "where to write them", ".")
    .action(run);
}

async function run(folder: string): Promise<void> {
  const starter = join(dirname(packageFile("#package")), "cli/starter");
  const taken = STARTER_FILES.map((name) => join(folder, name)).find((path) => existsSync(path));
  if (taken) throw new Failure(`${taken} already exists, so nothing was written. Name another folder: j17 init <dir>`);

  const modules = JSON.stringify(`${pathToModules(folder)}/`).slice(1, -1);
  const guide = buildGuide();
  let ignored: string[];
  let guideNote: string;
  try {
    await mkdir(folder, { recursive: true });
    for (const name of STARTER_FILES) {
      const text = await readFile(join(starter, name), "utf8");
      await writeFile(
        join(folder, name),
        text.replace("./node_modules/", () => modules),
        { flag: "wx" },
      );
    }
    guideNote = await writeGuide(folder, guide);
    ignored = await addToGitignore(join(folder, ".gitignore"));
  } catch (error) {
    throw fileFailure("write to", folder, error);
  }
  const lines = [
    `Wrote ${STARTER_FILES.map((name) => join(folder, name)).join(" and ")}.`,
    guideNote,
    ...(ignored.length > 0 ? [`Added ${ignored.join(" and ")} to ${join(folder, ".gitignore")}.`] : []),
    "",
    "Next, run the scenarios, and then serve the spec, which reloads on save:",
    "",
    ...(resolve(folder) === resolve() ? [] : [`  cd ${shellWord(folder.replace(/^-/, "./-"))}`]),
    "  npx j17 test",
    "  npx j17 dev spec.json",
    "",
    `The manual, with a tutorial, is in ${pathToModules(folder)}/j17/docs.`,
  ];
  console.log(lines.join("\n"));
}

/** Writes the guide under the first name that is free, and returns what to tell the user. */
async function writeGuide(folder: string, guide: string): Promise<string> {
  const [usual] = GUIDE_NAMES;
  const name = GUIDE_NAMES.find((each) => !existsSync(join(folder, each)));
  if (!name) return `Left ${GUIDE_NAMES.join(" and ")} as they are. "j17 guide" prints the page for coding assistants.`;
  await writeFile(join(folder, name), guide, { flag: "wx" });
  const wrote = `Wrote ${join(folder, name)}, a page for coding assistants.`;
  return name === usual ? wrote : `${wrote} Mention it in your ${usual}.`;
}

/** Appends the patterns that the file lacks, and returns them. */
async function addToGitignore(file: string): Promise<string[]> {
  const text = existsSync(file) ? await readFile(file, "utf8") : "";
  const present = text.split("\n").map((line) => line.trimEnd());
  const missing = PRIVATE_FILES.filter(
    (pattern) => !present.includes(pattern) && !present.includes(pattern.replace(/\/$/, "")),
  );
  if (missing.length === 0) return [];
  const lineEnd = text.includes("\r\n") ? "\r\n" : "\n";
  const start = text === "" || text.endsWith("\n") ? "" : lineEnd;
  await appendFile(file, start + missing.join(lineEnd) + lineEnd);
  return missing;
}

/** Editors resolve `$schema` from the spec's folder, which may lie below the one where j17 is installed. */
function pathToModules(folder: string): string {
  for (let above = resolve(folder); above !== dirname(above); above = dirname(above)) {
    if (existsSync(join(above, "node_modules/j17")))
      return `${relative(folder, above).replaceAll(sep, "/") || "."}/node_modules`;
  }
  return "./node_modules";
}

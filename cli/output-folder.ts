/** Writes compiled files. It overwrites and deletes only what an earlier compile wrote. */
import { existsSync, readFileSync, statSync } from "node:fs";
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isGenerated } from "../compiler/entries/basics.js";
import type { Language } from "../compiler/index.js";
import { Failure, fileFailure } from "./failure.js";

export interface Difference {
  readonly name: string;
  readonly path: string;
  /** What the file should hold, or undefined if it should be deleted. */
  readonly text: string | undefined;
  /** What the file holds now, if it exists. */
  readonly current: string | undefined;
}

/** The endings that a compile has ever given to a module. */
const MODULE_ENDING = /\.(d\.ts|ts|js|js\.mjs)$/;

/** The language that the folder was last compiled to. */
export const languageOf = (folder: string): Language =>
  existsSync(join(folder, "client.js")) && !existsSync(join(folder, "client.ts")) ? "js" : "ts";

/** Whether the folder was last compiled with `--react`. */
export const hasReact = (folder: string): boolean =>
  ["react.ts", "react.js"]
    .map((name) => join(folder, name))
    .some((path) => existsSync(path) && statSync(path).isFile() && isGenerated(readFileSync(path, "utf8")));

async function unlessMissing<Result>(path: string, read: Promise<Result>): Promise<Result | undefined> {
  return read.catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw fileFailure("write", path, error);
    return undefined;
  });
}

async function compare(folder: string, name: string, text: string | undefined): Promise<Difference> {
  const path = join(folder, name);
  return { name, path, text, current: await unlessMissing(path, readFile(path, "utf8")) };
}

async function filesIn(folder: string): Promise<string[]> {
  const entries = await unlessMissing(folder, readdir(folder, { withFileTypes: true }));
  return (entries ?? []).filter((entry) => entry.isFile()).map(({ name }) => name);
}

/** Files from an earlier compile that this one does not write. An old `client.js` would shadow a new `client.ts`. */
async function leftovers(
  folder: string,
  files: ReadonlyMap<string, string>,
  changed: ReadonlySet<string>,
): Promise<Difference[]> {
  const stemOf = (name: string): string => name.replace(MODULE_ENDING, "");
  const stems = new Set([...Array.from(files.keys(), stemOf), "react"]);
  // A user's copy of a generated file still has the header, so the name must be one of ours too.
  const top = (await filesIn(folder)).filter((name) => name === "package.json" || stems.has(stemOf(name)));
  const support = (await filesIn(join(folder, "support")))
    .filter((name) => MODULE_ENDING.test(name))
    .map((name) => `support/${name}`);
  // tsc without --outDir writes beside the sources, header included. That is current until its source changes.
  function isBuiltFromCurrentSource(name: string): boolean {
    const source = `${stemOf(name)}.ts`;
    return files.has(source) && !changed.has(source);
  }
  const names = [...top, ...support].filter((name) => !files.has(name) && !isBuiltFromCurrentSource(name));
  const found = await Promise.all(names.map((name) => compare(folder, name, undefined)));
  return found.filter(({ current }) => current !== undefined && isGenerated(current));
}

export async function differences(folder: string, files: ReadonlyMap<string, string>): Promise<Difference[]> {
  const all = await Promise.all(Array.from(files, ([name, text]) => compare(folder, name, text)));
  // Git may have checked the files out with other line ends.
  const changed = all.filter(({ text, current }) => current !== text && current?.replaceAll("\r\n", "\n") !== text);
  return [...changed, ...(await leftovers(folder, files, new Set(changed.map(({ name }) => name))))];
}

/** Every file is written in full under a temporary name before the first one is moved into place. */
export async function writeOutput(folder: string, files: ReadonlyMap<string, string>): Promise<void> {
  const changed = await differences(folder, files);
  const foreign = changed.find(({ current }) => current && !isGenerated(current));
  if (foreign)
    throw new Failure(
      `${foreign.path} was not written by j17, so nothing was changed. Move it, or choose another --out.`,
    );
  const temporary = (path: string): string => `${path}.${process.pid}.tmp`;
  try {
    for (const { path, text } of changed) {
      if (text === undefined) continue;
      await mkdir(dirname(path), { recursive: true });
      await writeFile(temporary(path), text);
    }
    for (const { path, text } of changed) await (text === undefined ? rm(path) : rename(temporary(path), path));
  } catch (error) {
    await Promise.allSettled(changed.map(({ path }) => rm(temporary(path))));
    throw fileFailure("write to", folder, error);
  }
}

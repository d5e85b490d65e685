/** Writes compiled files. It deletes nothing, and overwrites only what an earlier compile wrote. */
import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isGenerated } from "../compiler/emit/header.js";
import { Failure, fileFailure } from "./failure.js";

export interface Difference {
  readonly name: string;
  readonly path: string;
  readonly text: string;
  /** What the file holds now, if it exists. */
  readonly current: string | undefined;
}

export async function differences(folder: string, files: ReadonlyMap<string, string>): Promise<Difference[]> {
  const all = await Promise.all(
    Array.from(files, async ([name, text]) => {
      const path = join(folder, name);
      const current = await readFile(path, "utf8").catch((error: NodeJS.ErrnoException) => {
        if (error.code !== "ENOENT") throw fileFailure("write", path, error);
        return undefined;
      });
      return { name, path, text, current };
    }),
  );
  // Git may have checked the files out with other line ends.
  return all.filter(({ text, current }) => current !== text && current?.replaceAll("\r\n", "\n") !== text);
}

/** Every file is written in full beside its place before the first is moved there. */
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
      await mkdir(dirname(path), { recursive: true });
      await writeFile(temporary(path), text);
    }
    for (const { path } of changed) await rename(temporary(path), path);
  } catch (error) {
    await Promise.allSettled(changed.map(({ path }) => rm(temporary(path))));
    throw fileFailure("write to", folder, error);
  }
}

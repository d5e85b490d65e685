import { analyse, type CheckOptions, type Validation } from "./analyse.js";
import type { Language } from "./emit/output.js";

export interface CompileOptions extends CheckOptions {
  /** "ts", the default, gives TypeScript source. "js" gives JavaScript with declaration files. */
  readonly emit?: Language | undefined;
  /** Adds `react.ts`, whose hooks need React 18 or later. */
  readonly react?: boolean | undefined;
}

export interface Compilation extends Validation {
  /** The text of each file, by its path inside the output folder. Empty unless `ok`. */
  readonly files: ReadonlyMap<string, string>;
}

/** Compiles the text or the bytes of a spec. It reads no file that the spec names, and writes none. */
export async function compile(source: string | Uint8Array, options: CompileOptions = {}): Promise<Compilation> {
  const { ok, diagnostics, program } = analyse(source, options);
  if (!program) return { ok, diagnostics, files: new Map() };
  // The emitter's libraries take most of a second to load, which a spec with errors need not wait for.
  const { emitOutput } = await import("./emit/output.js");
  return { ok, diagnostics, files: await emitOutput(program, options.emit, options.react) };
}

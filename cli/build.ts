import type { CheckOptions, Compilation } from "../compiler/index.js";
import { readSpec, showDiagnostics } from "./spec-file.js";

export interface Build extends Compilation {
  readonly source: Uint8Array;
}

/** Compiles a spec file each time it is called, and gives nothing if the file is as it was the last time. */
export function builder(
  file: string,
  options: CheckOptions & { readonly quiet?: boolean | undefined },
): () => Promise<Build | undefined> {
  let last: Uint8Array | undefined;
  return async () => {
    const source = await readSpec(file);
    if (last && Buffer.compare(last, source) === 0) return undefined;
    last = source;
    const { compile } = await import("../compiler/compile.js");
    const compilation = await compile(source, { ...options, partial: true });
    if (!options.quiet) showDiagnostics(compilation, file, source);
    return { ...compilation, source };
  };
}

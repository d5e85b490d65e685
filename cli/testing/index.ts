/** `j17/testing`. It imports no test runner, so it works with any. */
import { AssertionError } from "node:assert";
import { fileURLToPath } from "node:url";
import type { Access } from "../scenarios/api.js";
import { findScenarioFiles, findSpec } from "../scenarios/find-files.js";
import { describeMismatch, play } from "../scenarios/play.js";
import { readScenarioFile } from "../scenarios/read-file.js";
import { type CompiledFiles, compileSpec, type ForEndUsers, type SandboxOptions, startSandbox } from "./sandbox.js";

/** Its `url` and `apiKey` are what a generated `createClient` takes. */
export interface TestServer extends ForEndUsers {
  readonly url: string;
  readonly apiKey: string;
  /** Stops the server, and deletes its data. */
  close(): Promise<void>;
}

export interface TestScenario {
  readonly file: string;
  readonly name: string;
  /** Plays it on a server of its own. Rejects with the position and the diff if it fails. */
  run(): Promise<void>;
}

/** Compiles a spec file, and serves it with no events and no rate limits. */
export async function startTestServer(spec: string | URL, options: SandboxOptions = {}): Promise<TestServer> {
  const { url, apiKey, publicKey, tokenFor, close } = await serve(await compileSpec(pathOf(spec)), options);
  return { url, apiKey, publicKey, tokenFor, close };
}

/** The scenarios of a file, or of the scenario files under a folder. Rejects if one of them, or its spec, has errors. */
export async function loadScenarios(path: string | URL, options: SandboxOptions = {}): Promise<TestScenario[]> {
  const loaded: TestScenario[] = [];
  for (const found of await findScenarioFiles([pathOf(path)])) {
    const file = await readScenarioFile(found);
    const compiled = await compileSpec(findSpec(file));
    for (const scenario of file.scenarios) {
      const run = async (): Promise<void> => {
        const server = await serve(compiled, options);
        const mismatch = await play(file, scenario, server).finally(server.close);
        if (mismatch) throw new AssertionError({ message: describeMismatch(file, mismatch) });
      };
      loaded.push({ file: found, name: scenario.name, run });
    }
  }
  return loaded;
}

const pathOf = (path: string | URL): string => (typeof path === "string" ? path : fileURLToPath(path));

async function serve(compiled: CompiledFiles, options: SandboxOptions): Promise<TestServer & Access> {
  const { addInstance, close } = await startSandbox(options);
  try {
    return { ...(await addInstance(compiled)), close };
  } catch (error) {
    await close();
    throw error;
  }
}

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { launch } from "./cli.js";
import { projectRoot } from "./scratch.js";
import { KEY, startServer } from "./server.js";

/** Runs an example's `app.ts` as its comment says to, against a server with its spec. */
export async function runExampleApp(name) {
  const folder = join(projectRoot, "examples", name);
  const { url } = await startServer(JSON.parse(readFileSync(join(folder, "spec.json"), "utf8")));
  const options = { cwd: projectRoot, env: { J17_URL: url, J17_API_KEY: KEY } };
  return launch(process.execPath, ["--import", "tsx", join(folder, "app.ts")], options).ended;
}

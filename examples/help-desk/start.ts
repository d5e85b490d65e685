/** `npm run help-desk`: starts `j17 dev`, writes the sample data, and serves the page with Vite. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { createServer } from "vite";
import { seed } from "./seed.js";

const root = import.meta.dirname;
const writeKey = `j17_0_test_${crypto.randomUUID()}`;
const env = { J17_DATA: ".j17/help-desk", ...process.env, J17_API_KEY: writeKey };
const dev = ["dist/cli/j17.js", "dev", `${root}/spec.json`, "--react", "--json"];
const j17 = spawn(process.execPath, dev, { env, stdio: ["ignore", "pipe", "inherit"] });
j17.on("exit", (status) => process.exit(status ?? 1));
process.on("exit", () => j17.kill());

// With --json, the first line says where the server listens.
const [line] = await once(createInterface(j17.stdout), "line");
const { url } = JSON.parse(line);
await seed(url, writeKey);

process.env.VITE_J17_URL = url;
const vite = await createServer({ root });
await vite.listen();
console.log(`For the commands above: export J17_API_KEY=${writeKey}\n`);
console.log(`The help desk is at ${vite.resolvedUrls?.local[0]}`);

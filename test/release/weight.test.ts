import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { DRIVER_PACKAGE } from "../../runtime/store/sqlite/driver.js";
import { serveProcess } from "../harness/cli.js";
import { compiled, shopSpec } from "../harness/compiled.js";
import { scratch } from "../harness/scratch.js";

const shop = scratch(await compiled(shopSpec));

test("the shop's client, with its validators and minified, is under 15 KB gzipped", () => {
  const { outputFiles, metafile } = buildSync({
    entryPoints: ["index.ts"],
    absWorkingDir: shop,
    bundle: true,
    minify: true,
    format: "esm",
    write: false,
    metafile: true,
  });
  expect(Object.keys(metafile.inputs)).toEqual(expect.arrayContaining(["client.ts", "validators.js"]));
  expect(gzipSync(outputFiles[0].contents).length).toBeLessThan(15_000);
});

test("serving a compiled folder loads nothing that compiles, or that runs WASM or containers", async () => {
  const folder = scratch({
    "hooks.mjs": `import { appendFileSync } from "node:fs";
      const file = new URL("loaded", import.meta.url);
      export const load = (url, context, next) => (appendFileSync(file, url + "\\n"), next(url, context));`,
    // The hooks do not see what is required.
    "record.mjs": `import { appendFileSync } from "node:fs";
      import { createRequire, register } from "node:module";
      register("./hooks.mjs", import.meta.url);
      const required = () => Object.keys(createRequire(import.meta.url).cache).join("\\n") + "\\n";
      process.on("exit", () => appendFileSync(new URL("loaded", import.meta.url), required()));`,
  });
  const server = await serveProcess([shop, "--data", scratch(), "--container-engine", "no-such-engine"], {
    NODE_OPTIONS: `--import=${JSON.stringify(join(folder, "record.mjs"))}`,
  });
  const order = { email: "ada@example.com", items: [{ sku: "MUG-1", price: 9.5, quantity: 1 }] };
  expect((await server.write("/order/global/was_placed", order)).status).toBe(201);
  expect((await server.get("/order/global")).status).toBe(200);
  await server.stop();

  const loaded = readFileSync(join(folder, "loaded"), "utf8");
  const found = (pattern) => [...new Set(loaded.match(pattern))].sort();
  const packages = found(/(?<=node_modules\/)(@[^/]+\/)?[^/]+/g);
  expect(packages).toEqual(expect.arrayContaining(["hono", DRIVER_PACKAGE]));
  const unwanted =
    /ts-morph|typescript|esbuild|ajv|prettier|jsonc-parser|regexpp|re2js|idn-hostname|levenshtein|p-limit|^pg\b|ioredis/;
  expect(packages.filter((name) => unwanted.test(name))).toEqual([]);
  expect(found(/(?<=runtime\/control\/)(containers|custom|wasm).*/g)).toEqual([
    "containers/engine.js",
    "containers/lazy-engine.js",
    "custom/links.js",
  ]);
});

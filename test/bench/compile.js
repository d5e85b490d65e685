import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { figure, interleave, median, milliseconds, ratio, report } from "./measure.js";
import { CLI, scratch, start } from "./processes.js";
import { SHOP_FILE, shopSpec } from "./workload.js";

const DEPENDENCIES = [
  ...["ts-morph", "json-schema-to-typescript", "ajv/dist/2020.js", "ajv/dist/standalone/index.js", "esbuild"],
  ...["jsonc-parser", "commander"],
];

const cwd = fileURLToPath(new URL("../..", import.meta.url));
const timeNode = (...args) => milliseconds(() => execFileSync(process.execPath, args, { cwd }));
const timeCompile = (file) => timeNode(CLI, "spec", "compile", file, "--out", scratch());
const both = (tops, bottoms) => `${figure(median(tops))} and ${figure(median(bottoms))} ms`;

/** Copies of the shop's aggregate types, cut off at this many event types. */
function specWith(eventTypes) {
  // Reactions name other types, which the copies do not have.
  const withoutReactions = (key, value) => (key === "implications" || key === "sagas" ? undefined : value);
  const originals = Object.entries(JSON.parse(JSON.stringify(shopSpec.aggregate_types, withoutReactions)));
  const types = {};
  for (let copy = 0, left = eventTypes; left > 0; copy++) {
    const [name, type] = originals[copy % originals.length];
    const events = Object.entries(type.events).slice(0, left);
    types[`${name}_${copy}`] = { ...type, events: Object.fromEntries(events) };
    left -= events.length;
  }
  return JSON.stringify({ ...shopSpec, modules: {}, aggregate_types: types }, null, 2);
}

/** Each call saves the shop with one more field, and takes until the watcher has written the output. */
async function watchShop() {
  const file = join(scratch(), "spec.json");
  const spec = structuredClone(shopSpec);
  writeFileSync(file, JSON.stringify(spec));
  const watcher = await start(process.execPath, [
    CLI,
    "spec",
    "compile",
    file,
    "--out",
    scratch(),
    "--watch",
    "--json",
  ]);
  let saves = 0;
  const save = () =>
    milliseconds(async () => {
      spec.aggregate_types.order.events.was_placed.schema.properties[`field_${saves++}`] = { type: "string" };
      writeFileSync(file, JSON.stringify(spec));
      const [line] = await once(watcher.lines, "line", { signal: AbortSignal.timeout(60_000) });
      if (!JSON.parse(line).ok) throw new Error(`The recompile failed: ${line}`);
    });
  return { save, stop: watcher.stop };
}

export async function compile() {
  const watcher = await watchShop();
  const { imports, cold, watched } = await interleave(
    {
      imports: () =>
        timeNode("--input-type=module", "--eval", DEPENDENCIES.map((name) => `import "${name}";`).join("")),
      cold: () => timeCompile(fileURLToPath(SHOP_FILE)),
      watched: watcher.save,
    },
    9,
  );
  await watcher.stop();
  report("Compile of the shop ÷ importing the dependencies", ratio(cold, imports), { most: 2 }, both(cold, imports));
  report("Save to output in watch mode ÷ cold compile", ratio(watched, cold), { most: 0.25 }, both(watched, cold));

  // In this process, since the time to start Node would hide how the work itself grows.
  const compiler = await import("../../dist/compiler/index.js");
  const compiling = (source) => () =>
    milliseconds(async () => {
      const { ok, diagnostics } = await compiler.compile(source);
      if (!ok) throw new Error(compiler.formatDiagnostics(diagnostics, "spec.json", source));
    });
  const { small, large } = await interleave({ small: compiling(specWith(50)), large: compiling(specWith(500)) }, 5);
  report("Warm compile of 500 event types ÷ 50", ratio(large, small), { most: 12 }, both(large, small));
}

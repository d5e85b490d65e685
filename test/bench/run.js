// `npm run bench` runs them all, and `npm run bench -- reducers` just that one.

import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { admin } from "./admin.js";
import { backups } from "./backups.js";
import { compile } from "./compile.js";
import { deploys } from "./deploys.js";
import { emmett } from "./emmett.js";
import { endUsers } from "./end-users.js";
import { sqlite } from "./http.js";
import { postgres } from "./postgres.js";
import { CLI, scratch } from "./processes.js";
import { projections } from "./projections.js";
import { queries } from "./queries.js";
import { reactions } from "./reactions.js";
import { redis } from "./redis.js";
import { reducers } from "./reducers.js";
import { scale } from "./scale.js";
import { schemas } from "./schemas.js";
import { versions } from "./versions.js";
import { wasm } from "./wasm.js";
import { shopSpec } from "./workload.js";

const benchmarks = {
  compile,
  schemas,
  reducers,
  versions,
  sqlite,
  redis,
  postgres,
  emmett,
  "end-users": endUsers,
  scale,
  admin,
  deploys,
  backups,
  projections,
  queries,
  reactions,
  wasm,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(benchmarks);
if (!chosen.every((name) => Object.hasOwn(benchmarks, name))) {
  console.error(`The benchmarks are: ${Object.keys(benchmarks).join(", ")}`);
  process.exit(2);
}

const shop = scratch();
const specFile = join(scratch(), "spec.json");
writeFileSync(specFile, JSON.stringify(shopSpec));
execFileSync(process.execPath, [CLI, "spec", "compile", specFile, "--out", shop]);
console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}\n\n| Measure | Ratio | Target | Figures |\n| --- | --- | --- | --- |`,
);
for (const name of chosen) await benchmarks[name]({ shop });

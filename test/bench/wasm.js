import { execFileSync } from "node:child_process";
import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { till } from "../harness/wasm.js";
import { describeLoad, newIds, ratesOf, sendOnce } from "./http.js";
import { httpRequest, load } from "./load.js";
import { figure, interleave, median, milliseconds, ratio, report } from "./measure.js";
import { CLI, KEY, scratch, startJ17 } from "./processes.js";
import { actor } from "./workload.js";

const sold = (handler) => ({ events: { sold: { schema: { type: "object" }, handler } } });
const spec = {
  agent_types: ["user"],
  aggregate_types: {
    tick: sold([{ increment: { target: "total", by: { $multiply: ["$.data.price", "$.data.quantity"] } } }]),
    wasm: sold({ wasm: "till.wasm" }),
  },
};
const data = { price: 250, quantity: 2 };
const post = (path, body) => httpRequest(path, KEY, JSON.stringify({ ...body, metadata: { actor } }));

export async function wasm() {
  const folder = scratch();
  till(folder);
  copyFileSync(join(folder, "out.wasm"), join(folder, "till.wasm"));
  writeFileSync(join(folder, "spec.json"), JSON.stringify(spec));
  execFileSync(process.execPath, [CLI, "spec", "compile", "spec.json", "--out", "out"], { cwd: folder });
  const server = await startJ17(join(folder, "out"));

  const ids = newIds(1000);
  const writes = (type) => () =>
    load(
      server.port,
      ids.map((id) => post(`/${type}/${id}/sold`, { data })),
    );
  const results = await interleave({ tick: writes("tick"), wasm: writes("wasm") }, 5);
  report(
    "Writes with a WASM handler ÷ the same in Tick",
    ratio(ratesOf(results.wasm), ratesOf(results.tick)),
    { least: 0.3 },
    describeLoad(results.wasm),
  );

  const batch = post("/wasm/global", { events: Array(1000).fill({ type: "sold", data }) });
  await sendOnce(server.port, Array(10).fill(batch), 1);
  const replay = () => milliseconds(() => sendOnce(server.port, [httpRequest("/wasm/global?synchronous", KEY)], 1));
  const oneByOne = () =>
    milliseconds(() => sendOnce(server.port, Array(1000).fill(httpRequest(`/wasm/${short}?synchronous`, KEY)), 1));
  const [short] = newIds(1);
  await sendOnce(server.port, [post(`/wasm/${short}/sold`, { data })], 1);
  const times = await interleave({ replay, oneByOne }, 3);
  report(
    "Cost of a WASM event in a replay of 10,000 ÷ alone",
    ratio(
      times.replay,
      times.oneByOne.map((ms) => 10 * ms),
    ),
    undefined,
    `${figure(median(times.replay))} ms for the replay`,
  );
  await server.stop();
}

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { j17, launch } from "../harness/cli.js";
import { lastNote, noting, plain, script, specWith, withBlobs } from "../harness/container-specs.js";
import { hasElixir, hasPip, hasPodman, hasRuby, startPodman, tarOf } from "../harness/podman.js";
import { eventually, hasRedis } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { NODE_SECRET, startServer } from "../harness/server.js";
import { freshRedis } from "../harness/stores.js";

describe.runIf(hasPodman)("code that is built at the deploy", { timeout: 180_000 }, () => {
  const podman = hasPodman && startPodman();
  const serve = (spec, containers, more) =>
    startServer(spec, { containers: { ...podman.options, ...containers }, ...more });

  beforeAll(() => podman.import("node"));

  test("a blob that cannot be built is refused with the reason", async () => {
    const { load } = await serve(plain);
    const built = async (blob) =>
      load(await withBlobs(specWith({ ran: script("node", "a.js") }), { "node.tar": blob }));
    await expect(built(Buffer.from("PK"))).rejects.toThrow(/is no tar archive/);
    await expect(built(gzipSync(tarOf({})).subarray(0, 30))).rejects.toThrow(/is damaged/);
    await expect(built(tarOf({ "code/a.js": "" }))).rejects.toThrow(/"a.js" is no file in the blob "node.tar"/);
    await expect(built(tarOf({ "a.js": "", "package.json": '{"dependencies": {"a": "1"}}' }))).rejects.toThrow(
      /could not be built.*\n.*no package-lock.json/,
    );
    expect(await podman.containers()).toEqual([]);
    const [ours] = await podman.call("images", "--quiet", "--filter=label=j17.code");
    await expect(load(specWith({ ran: { binary_container: { image: ours } } }))).rejects.toThrow(/built from a blob/);
  });

  test("node: the lockfile is installed, and the code is confined", async () => {
    const entrypoint = "--rules/$(a) b;.js";
    const manifest = { name: "rules", dependencies: { double: "file:double.tgz" } };
    const double = {
      "package.json": '{"name": "double", "version": "1.0.0"}',
      "index.js": "exports.of = (n) => 2 * n",
    };
    const packages = { "": manifest, "node_modules/double": { version: "1.0.0", resolved: "file:double.tgz" } };
    const code = tarOf(
      {
        "package.json": JSON.stringify(manifest),
        "package-lock.json": JSON.stringify({ name: "rules", lockfileVersion: 3, packages }),
        "double.tgz": tarOf(double, "-z", "--transform=s/^\\./package/"),
        [entrypoint]: `const fs = require("fs");
          const read = (path) => fs.existsSync(path) ? fs.readFileSync(path, "utf8") : undefined;
          const write = (path) => { try { fs.writeFileSync(path, "", { flag: "wx" }); return "written" } catch (error) { return error.code } };
          const data = {
            doubled: require("double").of(JSON.parse(fs.readFileSync(0)).event.data.n),
            interfaces: fs.readdirSync("/sys/class/net"),
            writes: ["/app/a", "/tmp/a"].map(write),
            status: read("/proc/self/status").match(/^(Uid|CapBnd|NoNewPrivs):\\s+\\w+/gm).join().replace(/\\s/g, ""),
            processes: Number(read("/sys/fs/cgroup/pids.max") ?? read("/sys/fs/cgroup/pids/pids.max")),
          };
          console.log(JSON.stringify({ actions: [{ emit: { key: "log:global", event_type: "noted", data } }] }));`,
      },
      "-z",
      "--mode=go-rwx",
    );
    const spec = specWith({ ran: script("node", entrypoint, { blob_name: "rules.tgz" }) });
    const server = await serve(await withBlobs(spec, { "rules.tgz": code }));
    // The second finds /tmp empty again.
    for (const n of [1, 21]) expect((await server.write("/job/global/ran", { n })).body).toMatchObject({ ok: true });
    expect(await lastNote(server)).toEqual({
      doubled: 42,
      interfaces: ["lo"],
      writes: ["EROFS", "written"],
      status: "Uid:65534,CapBnd:0000000000000000,NoNewPrivs:1",
      processes: 128,
    });
    await server.stop();
  });

  const saying = (version) => tarOf({ "a.js": `console.log(${JSON.stringify(noting({ version }))})` });
  const builtImages = () => podman.call("images", "--quiet", "--filter=label=j17.code");
  const prune = async () => podman.call("rmi", "--force", "--ignore", "none", ...(await builtImages()));

  test("a new version of the blob is built when it is uploaded, and a pruned image is built again", async () => {
    const server = await serve(await withBlobs(specWith({ ran: script("node", "a.js") }), { "node.tar": saying(1) }));
    function upload(bytes) {
      const body = new FormData();
      body.set("file", new Blob([bytes]), "node.tar");
      const headers = { "x-node-secret": NODE_SECRET };
      return fetch(`${server.url}/_internal/instances/default/test/blobs`, { method: "POST", body, headers });
    }
    expect((await upload(saying(2))).status).toBe(201);
    expect(await (await upload(Buffer.from("no tar"))).json()).toMatchObject({ code: "invalid_spec" });
    await server.write("/job/global/ran", {});
    expect(await lastNote(server)).toEqual({ version: 2 });
    await eventually(async () => expect(await podman.containers()).toEqual([]));
    await prune();
    expect((await server.write("/job/global/ran", {})).body).toMatchObject({ implied_count: 1 });
    await server.stop();
  });

  test.runIf(hasRedis)("another node builds the image from the store before a write needs it", async () => {
    const store = await freshRedis();
    const files = await withBlobs(specWith({ ran: script("node", "a.js") }), { "node.tar": saying(3) });
    await (await serve(files, {}, store)).stop();
    await prune();
    const lacking = await serve(files, { baseImages: { node: "localhost/absent" } }, store);
    expect(await lacking.write("/job/global/ran", {})).toMatchObject({
      status: 503,
      text: expect.stringContaining("engine lacks"),
    });
    expect(lacking.logged).toContainEqual(expect.objectContaining({ message: "A container's image is not ready" }));
    const other = await serve(files, {}, store);
    await eventually(async () => expect(await builtImages()).toHaveLength(1));
    await other.write("/job/global/ran", {});
    expect(await lastNote(other)).toEqual({ version: 3 });
    await other.stop();
  });

  test.runIf(hasPip)("python, through j17 test: requirements.txt is installed", async () => {
    await podman.import("python");
    const wheel = scratch({
      "double.py": "def of(n): return 2 * n",
      "double-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: double\nVersion: 1\n",
      "double-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
      "double-1.dist-info/RECORD": "",
    });
    const zip = ["-m", "zipfile", "-c", "zip", "double.py", "double-1.dist-info"];
    await launch("/usr/bin/python3", zip, { cwd: wheel }).ended;
    const scenario = {
      name: "doubles",
      when: { key: "job:global", type: "ran", data: { n: 4 } },
      then: { states: { "log:global": { last: { doubled: 8 } } } },
    };
    const cwd = scratch({
      "spec.json": JSON.stringify(specWith({ ran: script("python", "rules/main.py") })),
      "a.scenarios.json": JSON.stringify({ scenarios: [scenario] }),
      "python.tar": tarOf({
        "double-1-py3-none-any.whl": readFileSync(join(wheel, "zip")),
        "requirements.txt": "--no-index\n./double-1-py3-none-any.whl\n",
        "rules/main.py": [
          "import double, json, sys",
          'data = {"doubled": double.of(json.load(sys.stdin)["event"]["data"]["n"])}',
          'print(json.dumps([{"key": "log:global", "event_type": "noted", "data": data}]))',
        ].join("\n"),
      }),
    });
    const flags = ["--container-base-images", "python=localhost/python", "--container-build-flags", "--network=none"];
    const { status, stdout, stderr } = await j17(["test", ...flags], { cwd, env: podman.variables });
    expect(stdout + stderr).toMatch(/1 passed/);
    expect(status).toBe(0);
    expect(await podman.containers()).toEqual([]);
  });

  async function doubledBy(runtime, entrypoint, files) {
    await podman.import(runtime);
    const spec = specWith({ ran: script(runtime, entrypoint, { timeout_ms: 60_000 }) });
    const server = await serve(await withBlobs(spec, { [`${runtime}.tar`]: tarOf(files) }));
    expect((await server.write("/job/global/ran", { n: 4 })).body).toEqual(expect.objectContaining({ ok: true }));
    const { doubled } = await lastNote(server);
    await server.stop();
    return doubled;
  }

  test.runIf(hasRuby)("ruby: Gemfile.lock is installed", async () => {
    const files = {
      Gemfile: 'gem "double", path: "double"',
      "Gemfile.lock":
        "PATH\n  remote: double\n  specs:\n    double (1.0)\n\nGEM\n  specs:\n\nPLATFORMS\n  ruby\n\nDEPENDENCIES\n  double!\n",
      "double/double.gemspec": 'Gem::Specification.new("double", "1.0") { |s| s.summary = "a"; s.authors = ["a"] }',
      "double/lib/double.rb": "def double(n) = 2 * n",
      "main.rb": `require "double"; require "json"
        data = { doubled: double(JSON.parse($stdin.read).dig("event", "data", "n")) }
        puts JSON.generate([{ key: "log:global", event_type: "noted", data: data }])`,
    };
    expect(await doubledBy("ruby", "main.rb", files)).toBe(8);
  });

  test.runIf(hasElixir)("elixir: the Mix project is compiled", async () => {
    const files = {
      "mix.exs":
        'defmodule Rules.MixProject do\nuse Mix.Project\ndef project, do: [app: :rules, version: "1.0.0"]\nend',
      "lib/double.ex": "defmodule Double do\ndef of(n), do: 2 * n\nend",
      "main.exs": `[_, n] = Regex.run(~r/"n":([0-9]+)/, IO.read(:line))
        IO.puts(~s|[{"key":"log:global","event_type":"noted","data":{"doubled":#{Double.of(String.to_integer(n))}}}]|)`,
    };
    expect(await doubledBy("elixir", "main.exs", files)).toBe(8);
  });
});

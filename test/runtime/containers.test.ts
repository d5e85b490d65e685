import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { j17, serveProcess } from "../harness/cli.js";
import { compiled } from "../harness/compiled.js";
import { binary, noting, plain, script, specWith } from "../harness/container-specs.js";
import { codesOf } from "../harness/diagnosed.js";
import { eventually } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { NODE_SECRET, startServer } from "../harness/server.js";

test("a name that an engine could take for a flag or a place on the host does not compile", () => {
  const codes = (implication) => codesOf(specWith({ ran: implication }));
  for (const image of ["--privileged", "a b", "", "Rules", "oci:folder", "docker-archive:/a.tar", "a\n", "a;b"])
    expect(codes({ binary_container: { image } }), image).toEqual(["invalid_name"]);
  for (const image of ["a", "myregistry/order-processor:v2", `Host.example:5000/a/b_c:1.2@sha256:${"a".repeat(64)}`])
    expect(codes({ binary_container: { image } }), image).toEqual([]);
  for (const entrypoint of ["/a.js", "../a.js", "a/../../b", "a\u0000", "a/", "a\\b.js"])
    expect(codes(script("node", entrypoint)), entrypoint).toEqual(["invalid_name"]);
  expect(codes(script("node", "./implications/order.js"))).toEqual([]);
});

describe("with a script in the engine's place", () => {
  /** It answers as Docker does, and has an image once that has been pulled. */
  function mockEngine() {
    const folder = scratch({
      engine: `#!/bin/sh
        cd "$(dirname "$0")"; echo "$* $J17_NODE_SECRET" >> calls
        case "$1" in
          --version) echo "Docker version 27.0.0" ;;
          ps) echo j17-${"a".repeat(36)}-1; echo j17-${"b".repeat(36)}-99999999999999
              echo j17-${"c".repeat(36)}-$(($(date +%s) + 2))000 ;;
          pull) [ "$4" = localhost/private ] && echo denied >&2 && exit 1; touch pulled ;;
          image) [ -f pulled ] && echo '[{"Id": "sha256:1", "Config": {"Cmd": ["a"]}}]' && exit
                 echo "Error: No such image" >&2; exit 1 ;;
          run) echo '${noting({ a: 1 })}' ;;
        esac`,
    });
    chmodSync(join(folder, "engine"), 0o755);
    return { engine: join(folder, "engine"), calls: () => readFileSync(join(folder, "calls"), "utf8").split(" \n") };
  }

  test("a missing image is pulled once, Docker gets none of Podman's flags, and leftovers go once overdue", async () => {
    const { engine, calls } = mockEngine();
    const folder = scratch(await compiled(specWith({ ran: binary("rules") })));
    const server = await serveProcess([folder, "--data", scratch(), "--container-engine", engine], {
      J17_NODE_SECRET: NODE_SECRET,
    });
    expect((await server.write("/job/global/ran", {})).body.implied_count).toBe(1);
    await eventually(() => expect(calls().join()).toContain("j17-ccc"));
    await server.stop();
    expect(calls().filter((call) => /^(pull|rm)/.test(call))).toEqual([
      "pull --quiet -- localhost/rules",
      `rm --force --volumes j17-${"a".repeat(36)}-1`,
      expect.stringMatching(/^rm --force --volumes j17-c/),
    ]);
    expect(calls().find((call) => call.startsWith("run"))).toMatch(/--network=none .* sha256:1$/);
    // Docker fills in each of these from its own configuration unless it is given.
    for (const name of ["HTTP_PROXY", "HTTPS_PROXY", "FTP_PROXY", "ALL_PROXY", "NO_PROXY"])
      expect(calls().find((call) => call.startsWith("run"))).toContain(` --env=${name}= --env=${name.toLowerCase()}= `);
    expect(calls().join()).not.toMatch(new RegExp(`--timeout|--http-proxy|--systemd|-tmpfs=false|${NODE_SECRET}`));
  });

  test("a deploy is refused with the engine's reason", async () => {
    const { engine, calls } = mockEngine();
    const deploying = async (containers) =>
      (await startServer(plain, { containers })).load(specWith({ ran: binary("private") }));
    await expect(deploying({ engine, pull: "never" })).rejects.toThrow(/which the engine lacks/);
    expect(calls().join()).not.toContain("pull");
    await expect(deploying({ engine })).rejects.toThrow(/could not be pulled.*\ndenied/);
    await expect(deploying({ engine: `${engine}-2` })).rejects.toThrow(/is not installed/);
  });
});

test("a wrong container flag is a wrong call", async () => {
  for (const flag of ["--container-base-images=perl=a", "--container-flags=[1]", "--container-pull=always"])
    expect(await j17(["test", flag], { cwd: scratch() })).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/It must|choices/),
    });
});

import { randomUUID } from "node:crypto";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { Client } from "../../runtime/control/containers/client.js";
import { Confinement } from "../../runtime/control/containers/confinement.js";
import { serveProcess } from "../harness/cli.js";
import { compiled } from "../harness/compiled.js";
import { binary, lastNote, plain, specWith } from "../harness/container-specs.js";
import { hasPodman, startPodman } from "../harness/podman.js";
import { eventually } from "../harness/redis.js";
import { scratch } from "../harness/scratch.js";
import { startServer } from "../harness/server.js";

describe.runIf(hasPodman)("with Podman", () => {
  const podman = hasPodman && startPodman();
  const serve = (spec, containers, more) =>
    startServer(spec, { containers: { ...podman.options, ...containers }, ...more });
  const isRunning = () => eventually(async () => expect((await podman.containers()).join()).toMatch(/running|Up/));

  /** One image, which does what the event's type says. */
  const PROGRAM = `read -r input; case "$input" in
    *'"type":"echoed"'*) printf '[{"key":"log:global","event_type":"noted","data":%s}]' "$input" ;;
    *'"type":"piped"'*) echo north > /tmp/a; read -r a < /tmp/a; printf '{"depot":"%s"}' "$a" ;;
    *'"type":"refused"'*) echo '{"error":{"type":"rule","message":"Too late","code":"LATE"}}' ;;
    *'"type":"crashed"'*) echo it broke >&2; exit 3 ;;
    *'"type":"babbled"'*) echo hello ;;
    *'"type":"flooded"'*) yes ;;
    *'"type":"swelled"'*) exec tail /dev/zero ;;
    *'"type":"hung"'*|*'"type":"lingered"'*) trap "" TERM; sleep 100 & sleep 100 ;;
  esac`;
  const behaviours = specWith({
    ...Object.fromEntries(
      ["echoed", "refused", "crashed", "babbled", "flooded", "swelled"].map((name) => [name, binary("program")]),
    ),
    hung: binary("program", { timeout_ms: 1500 }),
    rushed: binary("program", { timeout_ms: 1 }),
    lingered: binary("program", { timeout_ms: 60_000 }),
    piped: {
      pipeline: [
        binary("program", { mode: "transform" }),
        { emit: { aggregate_type: "log", id: "global", event_type: "noted", data: { to: "$.enriched.depot" } } },
      ],
    },
  });

  beforeAll(async () => {
    await podman.import("shell", "program", [`CMD ${JSON.stringify(["sh", "-c", PROGRAM])}`]);
  });

  test("neither a call nor a build gets the operator's proxy, unless a flag names one", async () => {
    vi.stubEnv("https_proxy", "http://operator:password@proxy.invalid");
    const options = { ...podman.options, buildFlags: ["--network=none", "--env=http_proxy=http://named.invalid"] };
    const confinement = new Confinement(new Client(options), options);
    onTestFinished(() => {
      vi.unstubAllEnvs();
      return confinement.close();
    });
    const job = { command: ["env"], timeoutMs: 60_000 };
    const proxies = ({ status, stdout }) => [status, stdout.toString().match(/^\w+_proxy=.+/gim)];
    const built = await confinement.build({ ...job, image: "localhost/program" }, "localhost/built", []);
    expect(proxies(built)).toEqual([0, ["http_proxy=http://named.invalid"]]);
    expect(proxies(await confinement.run({ ...job, image: "localhost/built" }))).toEqual([0, null]);
  });

  test("a container gets the event and the state, and what it returns is written with the trigger", async () => {
    const server = await serve(behaviours);
    expect((await server.write("/job/global/piped", {})).body.implied_count).toBe(1);
    expect(await lastNote(server)).toEqual({ to: "north" });
    const data = { text: "$(exit 1) `a` '\" --rm \n ü 😀" };
    expect((await server.write("/job/global/echoed", data)).status).toBe(201);
    expect(await lastNote(server)).toMatchObject({
      event: { key: "job:global", type: "echoed", data, state: { runs: 1 } },
      context: { state: { runs: 1 } },
    });
  });

  test("a failure names its reason, writes nothing, and leaves no container", async () => {
    const server = await serve(behaviours, { memoryMb: 32 });
    const fault = (details) => ({ status: 500, body: { code: "container_failed", details } });
    const expected = {
      refused: { status: 422, body: { code: "implication_failed", details: { type: "rule", code: "LATE" } } },
      crashed: fault({ reason: "exit", exit_code: 3, detail: "it broke" }),
      babbled: fault({ reason: "invalid_output" }),
      flooded: { status: 500, body: { error: expect.stringContaining("more than 16 MiB") } },
      swelled: fault({ reason: "out_of_memory", hint: "A call may use 32 MiB." }),
      hung: fault({ reason: "timeout" }),
      rushed: fault({ reason: "timeout" }),
    };
    for (const [type, answer] of Object.entries(expected)) {
      expect(await server.write(`/job/global/${type}`, {}), type).toMatchObject(answer);
      expect(await podman.containers(), type).toEqual([]);
    }
    expect((await server.get("/job/global/length")).body.length).toBe(0);
    expect(JSON.stringify(server.logged)).not.toContain("it broke");
  });

  test("calls past the concurrency wait, other writes do not, and closing removes what runs", async () => {
    const server = await serve(behaviours, { concurrency: 1 });
    const writes = [1, 2].map(() => server.write(`/job/${randomUUID()}/lingered`, {}));
    await isRunning();
    expect((await server.write("/log/global/noted", {})).status).toBe(201);
    expect(await podman.containers()).toHaveLength(1);
    await server.parts.containers.close();
    expect(await podman.containers()).toEqual([]);
    expect((await Promise.all(writes)).map(({ status }) => status)).toEqual([503, 503]);
  });

  test("a container ends even if its server is killed", async () => {
    const folder = scratch(await compiled(specWith({ hung: binary("program", { timeout_ms: 8000 }) })));
    const server = await serveProcess([folder, "--data", scratch()], podman.variables);
    server.write("/job/global/hung", {}).catch(() => {});
    await isRunning();
    await server.stop("SIGKILL");
    await eventually(async () => expect(await podman.containers()).toEqual([]));
  });

  test("images that cannot be used are refused at the deploy", async () => {
    await podman.import("shell", "mute");
    await podman.import("shell", "stateful", ["CMD sh", "VOLUME /data"]);
    const { load } = await serve(plain);
    await expect(load(specWith({ ran: binary("absent") }))).rejects.toThrow(/which the engine lacks/);
    await expect(load(specWith({ ran: binary("mute") }))).rejects.toThrow(/has no command/);
    await expect(load(specWith({ ran: binary("stateful") }))).rejects.toThrow(/has a VOLUME/);
  });
});

import type { Command } from "commander";
import type { Language } from "../../compiler/index.js";
import type { ApiKeys } from "../../runtime/entries/server.js";
import type { LoadedEnvironment } from "../../runtime/index.js";
import { adminOptions } from "../admin-options.js";
import { type Build, type Builder, builder } from "../build.js";
import { addContainerOptions, type ContainerFlags, containerOptions } from "../container-options.js";
import { Failure } from "../failure.js";
import { addLimitOptions, type LimitFlags } from "../limit-options.js";
import { addListenOptions, addReactOptions, emitOption, type ListenFlags, option } from "../options.js";
import { hasReact, languageOf, writeOutput } from "../output-folder.js";
import { defaultOutput } from "../spec-file.js";
import { watch } from "../watch.js";

interface Flags extends ListenFlags, ContainerFlags, LimitFlags {
  readonly out?: string;
  readonly emit?: Language;
  readonly react?: boolean;
}

export function addDev(program: Command): void {
  const dev = program
    .command("dev")
    .description("compile a spec, serve it as the test environment, and reload on save")
    .argument("<spec>", "the spec's file");
  addListenOptions(dev)
    .addOption(option("--out <dir>", "where to write the client (default: generated/<name>)"))
    .addOption(emitOption())
    .action(run);
  addReactOptions(dev);
  addLimitOptions(dev);
  addContainerOptions(dev);
}

async function run(file: string, flags: Flags): Promise<void> {
  const { out = defaultOutput(file), instance } = flags;
  const build = builder(file, { emit: flags.emit ?? languageOf(out), react: flags.react ?? hasReact(out) });
  const first = await firstGoodBuild(file, build);
  await writeOutput(out, first.files);

  const { assembleRuntime, createSignInCode } = await import("../../runtime/entries/server.js");
  const { closingOnFailure, listen, listeningJson } = await import("../listen.js");
  const { welcome } = await import("../welcome.js");
  const { runtime, ...services } = await assembleRuntime({
    data: flags.data,
    rateLimit: "off",
    maxRunningSagas: flags.maxRunningSagas,
    maxSchedules: flags.maxSchedules,
    maxSchedulesPerAggregate: flags.maxSchedulesPerAggregate,
    allowPrivateWebhooks: true,
    isDevelopment: true,
    containers: containerOptions(flags),
    ...adminOptions(),
  });
  await closingOnFailure(runtime, async () => {
    const apiKey = process.env.J17_API_KEY || undefined;
    const loaded = await runtime.load({ compiled: first.files, instance, environment: "test", force: true, apiKey });
    const publicKey = await publicKeyFor(services.keys, loaded);
    const url = await listen(runtime, flags, () => stopWatching());
    const stopWatching = watch(build.inputs, async () => {
      const next = await build();
      if (!next) return;
      if (!next.ok) return console.error("Still serving the last spec that compiled.");
      await writeOutput(out, next.files);
      await runtime.load({ compiled: next.files, instance, environment: "test", force: true });
      console.error(`Reloaded ${file}`);
    });

    // Only a key's hash is stored, so each start has to create a new key to show. Earlier keys keep working.
    const key = apiKey ?? (await loaded.createKey({ name: "dev" }));
    const code = await createSignInCode(services, loaded.instanceId);
    const text = welcome({ file, out, url, key, publicKey, code, isKeyGiven: apiKey !== undefined, build: first });
    if (flags.json) console.error(text);
    console.log(flags.json ? listeningJson(url, loaded) : text);
  });
}

/** It is the same at every start and on every machine, so that an app can have it in its source. */
const DEV_PUBLIC_KEY = "j17_0_test_public_for_development";

async function publicKeyFor(keys: ApiKeys, { instanceId, environment }: LoadedEnvironment): Promise<string> {
  const given = process.env.J17_PUBLIC_KEY || undefined;
  const site = { instance_id: instanceId, environment };
  try {
    await keys.import(site, "dev", "public", given ?? DEV_PUBLIC_KEY);
    return given ?? DEV_PUBLIC_KEY;
  } catch (error) {
    if (given !== undefined) throw new Failure(`J17_PUBLIC_KEY cannot be used. ${(error as Error).message}`);
    // The usual key has been revoked, or belongs to another instance in this data folder.
    return (await keys.create(site, "dev", "public")).secret;
  }
}

async function firstGoodBuild(file: string, build: Builder): Promise<Build> {
  const first = await build();
  if (first?.ok) return first;
  console.error(`Waiting for ${file} to compile.`);
  return new Promise((resolve) => {
    const stopWatching = watch(build.inputs, async () => {
      const next = await build();
      if (!next?.ok) return;
      stopWatching();
      resolve(next);
    });
  });
}

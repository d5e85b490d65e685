import { type Command, InvalidArgumentError, Option } from "commander";
import { addContainerOptions, type ContainerFlags, containerOptions } from "../container-options.js";
import { option } from "../options.js";

interface Flags extends ContainerFlags {
  readonly env?: string;
  readonly json?: boolean;
}

export function addTest(program: Command): void {
  const test = program
    .command("test")
    .description("run scenarios: given these events, when this one, then a state or a refusal")
    .argument("[files...]", "scenario files, or folders to search for *.scenarios.json (default: this folder)")
    // Not from J17_ENV: a variable that was set for `serve` must not send tests to a server.
    .addOption(
      new Option("--env <env>", "run on J17_URL with J17_API_KEY: staging or test").argParser(parseEnvironment),
    )
    .addOption(option("--json", "print the result as JSON"))
    .action(run);
  addContainerOptions(test);
}

function parseEnvironment(text: string): string {
  if (text === "staging" || text === "test") return text;
  throw new InvalidArgumentError(
    "It must be staging or test. Events are kept for good, so scenarios never run on prod.",
  );
}

async function run(files: string[], { env, json = false, ...flags }: Flags): Promise<void> {
  const { localStage, remoteStage } = await import("../scenarios/stage.js");
  const { runScenarios } = await import("../scenarios/run.js");
  const stage = env === undefined ? localStage({ containers: containerOptions(flags) }) : remoteStage(env, process.env);
  const ok = await runScenarios(files.length > 0 ? files : ["."], stage, json).finally(stage.close);
  process.exitCode = ok ? 0 : 1;
}

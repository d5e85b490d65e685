import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { addAuditVerify } from "./commands/audit-verify.js";
import { addBackup } from "./commands/backup.js";
import { addDev } from "./commands/dev.js";
import { addEventsDryRun } from "./commands/events-dry-run.js";
import { addEventsExport } from "./commands/events-export.js";
import { addEventsImport } from "./commands/events-import.js";
import { addEventsValidate } from "./commands/events-validate.js";
import { addGuide } from "./commands/guide.js";
import { addHandlerTest } from "./commands/handler-test.js";
import { addInit } from "./commands/init.js";
import { addInstances } from "./commands/instances.js";
import { addKeys } from "./commands/keys.js";
import { addSchedules } from "./commands/schedules.js";
import { addServe } from "./commands/serve.js";
import { addSpecCompile } from "./commands/spec-compile.js";
import { addSpecDeploy } from "./commands/spec-deploy.js";
import { addSpecDiff } from "./commands/spec-diff.js";
import { addSpecGraph } from "./commands/spec-graph.js";
import { addSpecValidate } from "./commands/spec-validate.js";
import { addTest } from "./commands/test.js";
import { Failure } from "./failure.js";
import { forgetUnsetVariables } from "./options.js";

/** Commands import the compiler and the runtime only when they run, so that each loads just what it needs. */
function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)("#package");
  const program = new Command("j17")
    .description(description)
    .version(version)
    .exitOverride()
    .showHelpAfterError("Add --help to see how to call it.");
  const spec = program.command("spec").description("check, compile and deploy specs");
  addSpecCompile(spec);
  addSpecValidate(spec);
  addSpecDiff(spec);
  addSpecGraph(spec);
  addSpecDeploy(spec);
  addInit(program);
  addGuide(program);
  addDev(program);
  addServe(program);
  addTest(program);
  addHandlerTest(program.command("handler").description("try a handler without a server"));
  const events = program.command("events").description("work with files of events");
  addEventsDryRun(events);
  addEventsValidate(events);
  addEventsImport(events);
  addEventsExport(events);
  addAuditVerify(program.command("audit").description("prove that a history is unchanged"));
  addBackup(program);
  addKeys(program);
  addSchedules(program);
  addInstances(program);
  forgetUnsetVariables(program);
  return program;
}

/** Suggests `j17 spec compile` for `j17 compile`. Commander only suggests names from the same level. */
function refuseWithoutGroup({ commands }: Command, name: string | undefined): void {
  const isNamed = (command: Command): boolean => command.name() === name;
  const meant = commands
    .filter((group) => group.commands.some(isNamed))
    .map((group) => `"j17 ${group.name()} ${name}"`);
  if (meant.length > 0 && !commands.some(isNamed))
    throw new Failure(`There is no command "${name}". Did you mean ${meant.join(" or ")}?`, 2);
}

export async function main(args: readonly string[]): Promise<void> {
  // A reader such as `head` may close the pipe early, which is not an error.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") throw error;
  });
  try {
    const program = createProgram();
    refuseWithoutGroup(program, args[0]);
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
    else if (error instanceof Failure || (error instanceof Error && error.name === "SetupError")) {
      console.error(`error: ${error.message}`);
      process.exitCode = error instanceof Failure ? error.exitCode : 1;
    } else throw error;
  }
}

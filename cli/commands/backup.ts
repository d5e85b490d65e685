import { accessSync, constants, statSync } from "node:fs";
import { type Command, Option } from "commander";
import type { PathOf } from "../../runtime/admin-api.js";
import { Failure, fileFailure } from "../failure.js";
import { environmentOption } from "../options.js";
import type { EnvironmentFlag } from "../remote/flags.js";
import { addInstanceOptions, type InstanceFlags } from "../remote/flags.js";
import { remotely } from "../remote/session.js";
import { table } from "../remote/table.js";
import { counted } from "../spec-file.js";
import { printable } from "../terminal.js";

interface Flags extends InstanceFlags {
  readonly env: string;
  readonly name?: string;
  readonly offsite?: boolean;
  readonly out?: string;
  readonly fromInstance?: string;
  readonly fromEnv?: EnvironmentFlag;
  readonly erasures?: string;
}

const siteOf = ({ instance, env }: Flags): PathOf<"GET /backups"> => ({ instance, environment: env });

function create(flags: Flags): Promise<void> {
  return remotely(
    flags,
    async (session) => {
      const backup = await session.call("POST /backups", { ...siteOf(flags), name: flags.name });
      if (backup.offsite !== "failed") return backup;
      console.error(`error: The backup has no offsite copy. ${printable(backup.offsite_error ?? "")}`);
      process.exitCode = 1;
      return backup;
    },
    ({ id, events, records, offsite }) =>
      `Took backup ${id}, of ${counted(events, "event")} and ${counted(records, "record")}${offsite === "copied" ? ", and copied it offsite" : ""}`,
  );
}

function list(flags: Flags): Promise<void> {
  return remotely(
    flags,
    (session) => session.call("GET /backups", { ...siteOf(flags), offsite: flags.offsite }),
    ({ data }) =>
      data.length > 0
        ? table(data, ["id", "events", "size_bytes", "offsite", "name"])
        : `${flags.env} has no backups in ${flags.offsite ? "the bucket" : `the folder ${flags.instance}/${flags.env} of this node's --backup-dir, which all nodes must share`}. --env chooses another environment.`,
  );
}

async function download(id: string, flags: Flags): Promise<void> {
  const { saveBody } = await import("../remote/download.js");
  const file = flags.out ?? `backup-${id.replaceAll(/[^\w-]/g, "_")}.jsonl.gz`;
  await remotely(
    flags,
    async (session) => {
      const size_bytes = await saveBody(
        await session.download("GET /backups/:id/download", { ...siteOf(flags), id }),
        file,
      );
      return { ok: true, file, size_bytes };
    },
    () => `Saved ${file}`,
  );
}

function requireFile(path: string): void {
  try {
    accessSync(path, constants.R_OK);
  } catch (error) {
    throw new Failure(`${fileFailure("read", path, error).message} Nor is it the id of a backup.`);
  }
  if (statSync(path).isDirectory()) throw fileFailure("read", path, { code: "EISDIR" });
}

async function restore(backup: string, flags: Flags): Promise<void> {
  const { readErasures } = await import("../audit/files.js");
  const { BACKUP_ID } = await import("../../runtime/entries/offline.js");
  const isFile = !BACKUP_ID.test(backup);
  if (isFile) requireFile(backup);
  if (isFile && (flags.fromInstance || flags.fromEnv))
    throw new Failure("--from-instance and --from-env go with a backup's id, and not with a file.", 2);
  const erasures = flags.erasures === undefined ? undefined : await readErasures(flags.erasures);
  await remotely(
    flags,
    async (session) => {
      const id = isFile ? (await session.postFile("POST /backups/upload", siteOf(flags), backup)).id : backup;
      return session.call("POST /backups/:id/restore", {
        ...siteOf(flags),
        id,
        from_instance: flags.fromInstance,
        from_environment: flags.fromEnv,
        erasures,
      });
    },
    ({ events, records, erased, warnings }) =>
      [
        `Restored ${counted(events, "event")} and ${counted(records, "record")} into ${flags.instance} (${flags.env})`,
        ...(erased > 0 ? [`Erased ${counted(erased, "aggregate")} again, as the ledger says`] : []),
        ...warnings.map((warning) => `warning: ${printable(warning)}`),
      ].join("\n"),
  );
}

/** Only the shared flags read environment variables. A forgotten variable could otherwise select the wrong backup. */
export function addBackup(program: Command): void {
  const backup = program.command("backup").description("take and restore a server's backups");
  const command = (name: string, description: string): Command =>
    addInstanceOptions(
      backup.command(name).description(description).addOption(environmentOption("the environment").default("prod")),
    );

  command("create", "take a backup while writes go on").option("--name <name>", "a name to know it by").action(create);
  command("list", "list the backups, newest first").option("--offsite", "those in the bucket").action(list);
  command("download", "save a backup as a file")
    .argument("<id>")
    .option("--out <file>", "where to save it")
    .action(download);
  command("restore", "restore a backup into an environment that has no events")
    .argument("<backup>", "an id, or a file to upload")
    .option("--from-instance <name>", "the instance that has the backup, if another")
    .addOption(
      new Option("--from-env <env>", "the environment that has it, if another").choices(["prod", "staging", "test"]),
    )
    .option("--erasures <file>", "an exported erasure ledger to apply too")
    .action(restore);
  command("delete", "delete a backup, and its offsite copy")
    .argument("<id>")
    .action((id: string, flags: Flags) =>
      remotely(
        flags,
        (session) => session.call("DELETE /backups/:id", { ...siteOf(flags), id }),
        () => `Deleted backup ${id}`,
      ),
    );
}

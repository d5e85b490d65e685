import { type Command, Option } from "commander";
import { option } from "../options.js";
import { counted } from "../spec-file.js";
import { printable } from "../terminal.js";

interface Flags {
  readonly anchor?: string;
  readonly erasures?: string;
  readonly json?: boolean;
}

export function addAuditVerify(audit: Command): void {
  audit
    .command("verify")
    .description("check an export's hash chains, and that it has the history of an anchor; needs no server")
    .argument("<export>", 'a file from "j17 events export", or - for standard input')
    .addOption(new Option("--anchor <file>", "a root anchor, as the server gave it"))
    .addOption(new Option("--erasures <file>", "the erasure ledger, which must account for every marker"))
    .addOption(option("--json", "print the result as JSON"))
    .action(run);
}

async function run(file: string, flags: Flags): Promise<void> {
  const { readAnchor, readErasures } = await import("../audit/files.js");
  const { verifyExport } = await import("../audit/verify-export.js");
  const anchor = flags.anchor === undefined ? undefined : await readAnchor(flags.anchor);
  const erasures = flags.erasures === undefined ? undefined : await readErasures(flags.erasures);
  const verdict = await verifyExport(file, anchor, erasures);
  const { valid, events, erased, reason = "", line } = verdict;
  if (!valid) process.exitCode = 1;
  if (flags.json) return console.log(JSON.stringify({ ok: valid, ...verdict }));
  if (!valid) return console.error(printable(`${file}${line ? `:${line}` : ""}: ${reason}`));

  console.log(`The hash chains of ${counted(events, "event")} hold.`);
  console.log(
    anchor
      ? `The anchor covers ${anchor.position} of them, and its root matches.`
      : "Without --anchor, a chain that was cut short or hashed anew would not show.",
  );
  if (erased === 0) return;
  const check = erasures ? "all in the ledger" : "which only --erasures can tell from forged ones";
  console.log(`Markers of erased events: ${erased}, ${check}.`);
}

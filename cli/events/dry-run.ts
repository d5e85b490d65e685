import type { CompiledModule } from "../../runtime/contract.js";
import type { Admitted } from "../../runtime/transfer/admit.js";
import { type Change, changesBetween } from "../changes.js";
import { counted } from "../spec-file.js";
import { indented, print, printable } from "../terminal.js";
import { conclude, passOver } from "./pass.js";
import { Simulation } from "./simulation.js";

export interface DryRunFlags {
  readonly steps?: boolean;
  readonly json?: boolean;
}

export async function dryRun(module: CompiledModule, file: string, { steps, json }: DryRunFlags): Promise<void> {
  const simulation = new Simulation(module);

  function take(admitted: Admitted, line: number): string {
    const { key, type } = admitted.event;
    const before = steps && structuredClone(simulation.aggregates.get(key)?.state ?? {});
    simulation.apply(admitted);
    if (!before) return "";
    const changes = changesBetween(before, simulation.aggregates.get(key)?.state).filter(isHandlersWork);
    if (json) return `${JSON.stringify({ kind: "step", line, key, type, changes })}\n`;
    const described = changes.map(describeChange).join("\n") || "no change";
    return `line ${line}: ${printable(`${key} ${type}`)}\n${indented(described, 2)}\n\n`;
  }

  const summary = await passOver({ module, file, json, take });
  // The states after part of a file would pass for final ones.
  for (const [key, { state, length }] of summary.complete ? simulation.aggregates : []) {
    await print(
      json
        ? `${JSON.stringify({ kind: "state", key, length, state })}\n`
        : `${printable(key)} after ${counted(length, "event")}\n${JSON.stringify(state, null, 2)}\n\n`,
    );
  }
  conclude(summary, json, "applied");
}

const isHandlersWork = ({ path }: Change): boolean => path !== "created_at" && path !== "updated_at";

function describeChange({ path, before, after }: Change): string {
  if (before === undefined) return `+ ${path}: ${JSON.stringify(after)}`;
  if (after === undefined) return `- ${path}: ${JSON.stringify(before)}`;
  return `~ ${path}: ${JSON.stringify(before)} -> ${JSON.stringify(after)}`;
}

import type { CompiledProjection } from "../contract.js";
import { type Environment, nowIn } from "../engine/environment.js";
import { ApiError } from "../errors.js";
import { computeRow } from "./compute.js";
import { currentCandidates } from "./members.js";
import { keyOf, loadRow, type Row } from "./records.js";
import { States } from "./states.js";

type Answer = Pick<Row, "json" | "at">;

export async function freshRow(
  environment: Environment,
  name: string,
  projection: CompiledProjection,
  id: string,
): Promise<Answer> {
  const states = new States(environment, environment.module, () => false);
  const candidates = currentCandidates(environment, name, projection, id);
  const { json, failure } = await computeRow(projection, id, states, candidates);
  if (failure) throw failure;
  if (json === undefined) throw new ApiError("aggregate_not_found", "Aggregate not found");
  return { json, at: Math.floor(nowIn(environment) / 1000) };
}

/** A row that is missing, failed or left by an earlier definition is computed on the spot. */
export async function cachedRow(
  environment: Environment,
  name: string,
  projection: CompiledProjection,
  id: string,
): Promise<Answer> {
  const row = await loadRow(environment.space, keyOf(name, id));
  return row?.json && row.version === projection.version ? row : freshRow(environment, name, projection, id);
}

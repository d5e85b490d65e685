/** Finds the aggregate that holds the values of a `unique` constraint. The claims that writes keep serve as the index. */
import { ApiError, quote } from "../../base/errors.js";
import { isJsonObject } from "../../base/json.js";
import type { CompiledAggregate, CompiledUnique } from "../../contract/module.js";
import { aggregateOf } from "../../engine/ids.js";
import { read } from "../../engine/read.js";
import { CLAIMS, claimsOf } from "../../engine/unique.js";
import { stateMembers } from "../../engine/wire.js";
import type { DataHandler } from "../../http/data-route.js";
import { queryJson, refuseOtherParameters } from "../../http/indexed/parameters.js";
import { reply } from "../../http/reply.js";
import { splitStream } from "../../store/store.js";

function valuesIn(where: unknown, name: string, { fields }: CompiledUnique): unknown[] {
  if (
    isJsonObject(where) &&
    Object.keys(where).length === fields.length &&
    fields.every((field) => Object.hasOwn(where, field))
  )
    return fields.map((field) => where[field]);
  const message = `'where' must be a JSON object with the fields of the constraint ${quote(name)}: ${fields.map(quote).join(" and ")}`;
  throw new ApiError("invalid_request", message, { path: "where" });
}

/** The key of the claim on these values. There is none if one of them is null. */
function claimOn(values: unknown[], name: string, aggregate: CompiledAggregate, index: string): string | undefined {
  const unique = new Map([[name, { fields: [], values: () => values }]]);
  const [key] = claimsOf({ ...aggregate, unique }, index, {}).keys();
  return key;
}

export const findUnique: DataHandler = async (context, environment, headers) => {
  const type = context.req.param("type") ?? "";
  const name = context.req.param("constraint") ?? "";
  const aggregate = aggregateOf(environment.module, type);
  const constraint = aggregate.unique?.get(name);
  if (!constraint) throw new ApiError("not_found", `${type} has no unique constraint ${quote(name)}`);
  refuseOtherParameters(context, ["where"]);
  const values = valuesIn(queryJson(context, "where", '{"email":"ada@example.com"}'), name, constraint);

  const index = environment.uniqueIndexes[type] ?? "";
  const claim = claimOn(values, name, aggregate, index);
  const holder = claim === undefined ? undefined : await environment.space.record(CLAIMS, claim);
  if (claim !== undefined && holder !== undefined) {
    const [, id] = splitStream(holder);
    const view = await read(environment, type, id);
    // A claim counts only while its holder still has the values.
    if (claimsOf(aggregate, index, JSON.parse(view.json)).has(claim))
      return reply(`{"ok":true,"id":${JSON.stringify(id)},${stateMembers(view)}}`, headers);
  }
  throw new ApiError("aggregate_not_found", `No ${type} has this ${constraint.fields.join(" and ")}`);
};

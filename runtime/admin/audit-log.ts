/** Things that the runtime decided by itself, and that an operator should know of. */
import { v7 as uuid } from "uuid";
import { queryPageSize } from "../http/query.js";
import type { RecordChange } from "../store/store.js";
import type { Operation } from "./operations.js";

const COLLECTION = "audit_log";

export function auditEntry(action: string, now: number, details: object): RecordChange {
  const id = uuid();
  return {
    collection: COLLECTION,
    key: id,
    value: JSON.stringify({ id, action, at: new Date(now).toISOString(), ...details }),
  };
}

export const auditLogOperation: Operation = {
  method: "GET",
  path: "/audit_log",
  async handle({ context, environment }) {
    const range = { after: context.req.query("after"), limit: queryPageSize(context, "limit", 100, 1000) };
    return (await environment.space.records(COLLECTION, range)).map(({ value }) => JSON.parse(value));
  },
};

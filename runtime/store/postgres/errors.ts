import { DatabaseError } from "pg";
import { ApiError } from "../../base/errors.js";

const LOCK_TIMEOUT = "55P03";

/** The server answered with an error and was then ready for the next statement, so the statement was rolled back. */
export class Refusal extends Error {
  /** The SQLSTATE. */
  readonly code: string;

  constructor(error: DatabaseError) {
    const hint = ": an earlier write has not finished, as happens while a synchronous standby is away";
    super(error.code === LOCK_TIMEOUT ? error.message + hint : error.message);
    this.code = error.code ?? "";
  }
}

/** The SQLSTATE of a write to a standby, or to a database that is set to be read-only. */
export const READ_ONLY = "25006";

export const NO_PRIVILEGE = "42501";

export const IS_STANDBY = "it is a standby, and j17 needs the primary";

/** A serialization failure or a deadlock: the same statement may well succeed now. */
export const lostARace = ({ code }: Refusal): boolean => code === "40001" || code === "40P01";

/** Whether a connection failed for a reason that lies in the URL, so that waiting will not help. */
export function isWrongUrl(error: unknown): boolean {
  // Class 28 is "invalid authorization", and 3D000 is an unknown database.
  if (error instanceof DatabaseError && /^(28|3D000)/.test(error.code ?? "")) return true;
  return /certificate|SSL|SASL|password/.test(reasonOf(error));
}

/** When a host has several addresses, Node reports a failure to connect as an `AggregateError` without a message. */
export function reasonOf(error: unknown): string {
  if (error instanceof AggregateError) return error.errors.map(reasonOf).join(", ");
  const message = error instanceof Error ? error.message : String(error);
  // The driver's words for a missing password.
  return /^SASL: .*client password must be a/.test(message)
    ? "it asks for a password, and none is given. Put it in the URL, as in postgres://user:password@host/database, or in PGPASSWORD"
    : message;
}

/** It keeps the bare reason as its `cause`, for the health check. */
export const unavailable = (reason: string): ApiError =>
  new ApiError("unavailable", `PostgreSQL is unavailable (${reason}).`, {}, reason);

export const asUnavailable = (error: unknown): ApiError =>
  error instanceof ApiError ? error : unavailable(reasonOf(error));

import { ApiError } from "../../base/errors.js";

/** Whether Redis itself answered with this error, as opposed to the connection failing. */
export const isReply = (error: unknown): error is Error => error instanceof Error && error.name === "ReplyError";

/** Redis refused the command before running it, and may soon accept it. */
export const isPassing = ({ message }: Error): boolean =>
  /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|LOADING|READONLY|MASTERDOWN|BUSY)\b/.test(message);

/** Redis serves reads but no writes: it is out of memory, cannot write to its disk, or has too few replicas. */
export const refusesWrites = (error: unknown): boolean =>
  isReply(error) && /^(OOM|MISCONF|NOREPLICAS)\b/.test(error.message);

/** It keeps the bare reason as its `cause`, for the health check. */
export const unavailable = (reason: string): ApiError =>
  new ApiError("unavailable", `Redis is unavailable (${reason}).`, {}, reason);

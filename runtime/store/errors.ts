import { ApiError } from "../base/errors.js";

/** It keeps the bare reason as its `cause`, for the health check. */
export const unknownOutcome = (reason: string): ApiError =>
  new ApiError(
    "outcome_unknown",
    `The write may have been stored: ${reason}. Retry it with its idempotency key.`,
    {},
    reason,
  );

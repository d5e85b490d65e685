import { createContext, Script } from "node:vm";
import { ApiError } from "../errors.js";

const context = createContext({ task: undefined });
const script = new Script("task()");

/** Runs a check whose regular expressions could backtrack for very long, and stops it if they do. */
export function withTimeLimit<Result>(what: string, bytes: number, task: () => Result): Result {
  const timeout = 100 + Math.ceil(bytes / 2048);
  context.task = task;
  try {
    return script.runInContext(context, { timeout });
  } catch (error) {
    if ((error as { code?: string }).code !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
    const details = { constraint: "pattern" };
    throw new ApiError("validation_failed", `Matching ${what} against the spec's patterns took over ${timeout} ms`, {
      details,
    });
  } finally {
    context.task = undefined;
  }
}

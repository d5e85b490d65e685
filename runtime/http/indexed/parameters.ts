import type { Context } from "hono";
import { ApiError, quote } from "../../base/errors.js";

/** A misspelt bound would otherwise give more than was asked for, and a repeated one would be half ignored. */
export function refuseOtherParameters(context: Context, known: readonly string[]): void {
  for (const [name, values] of Object.entries(context.req.queries())) {
    if (known.includes(name) && values.length === 1) continue;
    const message = known.includes(name)
      ? `'${name}' is given more than once`
      : `This route has no parameter ${quote(name)}. It takes ${known.join(", ")}.`;
    throw new ApiError("invalid_request", message, { path: name });
  }
}

/** Reads a parameter that holds JSON. `example` shows the form in a refusal. */
export function queryJson(context: Context, name: string, example: string): unknown {
  const text = context.req.query(name);
  if (text === undefined) return undefined;
  try {
    return JSON.parse(text);
  } catch {
    throw new ApiError("invalid_request", `'${name}' must be JSON, such as ${example}, not ${quote(text)}`, {
      path: name,
    });
  }
}

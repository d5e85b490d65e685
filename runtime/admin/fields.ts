/** The members of an admin request's body. */
import type { Context } from "hono";
import { isJsonObject } from "../engine/envelope.js";
import { ApiError, quote } from "../errors.js";
import { readJson } from "../http/body.js";

export class Fields {
  readonly #body: Record<string, unknown>;

  constructor(body: unknown) {
    if (!isJsonObject(body)) throw new ApiError("invalid_request", "The request body must be a JSON object");
    this.#body = body;
  }

  /** A request without a body has no fields. */
  static async read(context: Context, limit?: number): Promise<Fields> {
    const isEmpty = Number(context.req.header("content-length") ?? (context.req.header("content-type") ? 1 : 0)) === 0;
    return new Fields(isEmpty ? {} : (await readJson(context, limit)).value);
  }

  /** Null counts as left out. */
  get(name: string): unknown {
    return this.#body[name] ?? undefined;
  }

  /** Without a fallback, it is required. The value is never repeated in an error: it may be a password. */
  text(name: string, fallback?: string): string {
    const value = this.get(name) ?? fallback;
    if (typeof value === "string") return value;
    throw new ApiError("invalid_request", value === undefined ? `Missing '${name}'` : `'${name}' must be a string`, {
      path: name,
    });
  }

  choice<const Choice extends string>(name: string, choices: readonly Choice[], fallback?: Choice): Choice {
    return checkChoice(name, this.text(name, fallback), choices);
  }

  flag(name: string): boolean {
    const value = this.get(name) ?? false;
    if (typeof value === "boolean") return value;
    throw new ApiError("invalid_request", `'${name}' must be true or false`, { path: name });
  }
}

export function checkChoice<const Choice extends string>(
  name: string,
  value: string,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  throw new ApiError("invalid_request", `'${name}' must be one of ${choices.join(", ")}, not ${quote(value)}`, {
    path: name,
  });
}

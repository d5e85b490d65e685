/** The actor that the server will give an end user's writes, for optimistic updates. Nothing here checks the token. */
import type { Connection } from "./connection.js";
import { latestTokens } from "./token.js";
import { fieldsOf, own } from "./values.js";

/** Fixed text, or the path of a claim. */
type Part = string | readonly string[];

/** The result gives undefined until the client has sent a token that has the claims. */
export function actorFromToken(parts: { type: Part; id: Part }): (connection: Connection) => object | undefined {
  return (connection) => {
    const claims = claimsOf(latestTokens.get(connection) ?? "");
    const valueFor = (part: Part): unknown =>
      typeof part === "string" ? part : part.reduce((value, key) => own(fieldsOf(value), key), claims);
    const actor = { type: valueFor(parts.type), id: valueFor(parts.id) };
    return typeof actor.type === "string" && typeof actor.id === "string" ? actor : undefined;
  };
}

function claimsOf(token: string): unknown {
  const [, payload = ""] = token.split(".");
  try {
    const binary = atob(payload.replaceAll("-", "+").replaceAll("_", "/"));
    return JSON.parse(new TextDecoder().decode(Uint8Array.from(binary, (byte) => byte.charCodeAt(0))));
  } catch {
    // The server refuses such a token, and says why.
    return undefined;
  }
}

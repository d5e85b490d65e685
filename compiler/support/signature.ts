/** The same delivery may come more than once, with the same `delivery_id`. */
export type Delivery<Listener, Event> = {
  delivery_id: string;
  listener: Listener;
  event: Event & { stream_id: string };
};

export class SignatureError extends Error {
  override readonly name = "SignatureError";
}

export async function parseSigned<Parsed>(
  body: string | Uint8Array | ArrayBuffer,
  signature: string | null | undefined,
  secret: string,
): Promise<Parsed> {
  if (!secret) throw new TypeError("The listener's secret is missing");
  if (!signature || !/^[\da-f]{64}$/i.test(signature))
    throw new SignatureError("The request has no X-J17-Signature, or a malformed one");
  const bytes = typeof body === "string" ? new TextEncoder().encode(body) : new Uint8Array(body);
  const claimed = Uint8Array.from(signature.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
  const key = await crypto.subtle.importKey(
    "raw",
    new TextEncoder().encode(secret),
    { name: "HMAC", hash: "SHA-256" },
    false,
    ["verify"],
  );
  if (!(await crypto.subtle.verify("HMAC", key, claimed, bytes)))
    throw new SignatureError("The signature does not match the body");
  return JSON.parse(new TextDecoder().decode(bytes));
}

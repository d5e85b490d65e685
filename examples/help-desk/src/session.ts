import { createContext, useContext } from "react";
import { type Client, createClient } from "../../../generated/help-desk/client.js";

const url = import.meta.env.VITE_J17_URL ?? "http://127.0.0.1:1717";
/** A public key may ship in a page. It opens only what the spec's `access` rules open. */
const apiKey = import.meta.env.VITE_J17_PUBLIC_KEY ?? "j17_0_test_public_for_development";

export interface Session {
  desk: Client;
  /** The ids of the signed-in member, and of their organisation. */
  me: string;
  org: string;
  signOut(): void;
}

/** Only `j17 dev` hands out tokens. In production, ask your identity provider for one instead. */
async function developmentToken(claims: { sub: string; org: string }): Promise<string> {
  const response = await fetch(`${url}/_dev/token`, {
    method: "POST",
    headers: { authorization: `Bearer ${apiKey}`, "content-type": "application/json" },
    body: JSON.stringify(claims),
  });
  const { token, error } = await response.json();
  if (!response.ok) throw new Error(error);
  return token;
}

/** Each user gets a client of their own, so nothing that one has loaded is shown to the next. */
export function clientFor(me: string, org: string): Client {
  let current: string | undefined;
  async function token({ refresh }: { refresh: boolean }): Promise<string> {
    if (!current || refresh) current = await developmentToken({ sub: me, org });
    return current;
  }
  return createClient({ url, apiKey, token });
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error("useSession needs a <SignIn> above it");
  return session;
}

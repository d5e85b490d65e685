/** Sends an end user's token with every request, and asks for a new one when the server refuses it. */
import { Connection } from "./connection.js";
import { type ConnectionOptions, Transport } from "./transport.js";

type Token = string | null | undefined;

export interface TokenOption {
  /**
   * The signed-in user's JWT, for use with a public key. A function is called before each request, so it should keep
   * its token until that expires. After a 401 it is called once more, with `refresh: true`. No token means no user.
   */
  token?: Token | ((request: { refresh: boolean }) => Token | Promise<Token>);
}

/** An answer that stands in for the server's, for a request that was never sent. */
const refusal = (status: number, code: string, error: string): Response =>
  new Response(JSON.stringify({ ok: false, code, error }), { status });

/** The token that each connection last sent. The live stores read the user's actor from it. */
export const latestTokens: WeakMap<Connection, Token> = new WeakMap();

export function connectWithToken(options: ConnectionOptions & TokenOption): Connection {
  const connection: Connection = new Connection(withToken(options, (token) => latestTokens.set(connection, token)));
  return connection;
}

export function withToken(
  { token, ...options }: ConnectionOptions & TokenOption,
  onToken?: (token: Token) => void,
): ConnectionOptions {
  if (!token) return options;
  if (typeof token !== "string" && typeof token !== "function")
    throw new TypeError("token must be a string, or a function that gives one");
  // A transport checks the options, and is less strict with the url once it is given a `fetch`.
  new Transport(options);
  const ask = async (refresh: boolean): Promise<Token> => (typeof token === "string" ? token : token({ refresh }));

  let refreshing: Promise<Token> | undefined;
  /** Requests that are refused together share one refresh. */
  function refreshed(): Promise<Token> {
    refreshing ??= ask(true).finally(() => {
      refreshing = undefined;
    });
    return refreshing;
  }

  async function send(url: string, init: RequestInit, asked: Promise<Token>): Promise<Response> {
    let current: Token;
    try {
      current = await unlessAborted(asked, init.signal);
    } catch (error) {
      // A device that has just woken up may not reach its provider yet, so this failure is one that is tried again.
      const reason = error instanceof Error ? error.message : error;
      return refusal(503, "unavailable", `The request was not sent, because the token function failed: ${reason}`);
    }
    if (current && (typeof current !== "string" || !/^[!-~]+$/.test(current)))
      return refusal(401, "invalid_token", 'A token is a string of ASCII text without spaces, and has no "Bearer"');
    onToken?.(current);
    const headers = { ...init.headers, ...(current && { "x-j17-token": current }) };
    const fetch = options.fetch ?? globalThis.fetch;
    return fetch(url, { ...init, headers });
  }

  return {
    ...options,
    coalesce: options.coalesce ?? !options.fetch,
    async fetch(url, init) {
      const response = await send(url, init, ask(false));
      if (response.status !== 401 || typeof token === "string") return response;
      // Reading the refusal frees its connection.
      await response.text();
      return send(url, init, refreshed());
    },
  };
}

function unlessAborted<Value>(promise: Promise<Value>, signal: AbortSignal | null | undefined): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}

import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, exportSPKI, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { closed, compiled, specOf } from "../harness/compiled.js";
import { callerWith, ISSUER, secondsFromNow, tokenFor, unsigned } from "../harness/end-users.js";
import { startServer } from "../harness/server.js";

const fromEnv = { issuer: { env: "ISSUER" }, audience: "desk", jwks_url: { env: "JWKS_URL" } };
const isOwn = { equals: ["$.id", "$auth.sub"] };
const files = await compiled(
  specOf(
    { profile: { access: { read: isOwn, write: isOwn }, events: { was_seen: { schema: closed({}), handler: [] } } } },
    { auth: { issuers: [ISSUER, fromEnv], claims: { type: "object", properties: { role: { enum: ["agent"] } } } } },
  ),
);

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

/** Gives a function that tries a token, and answers "ok" or the refusal. */
async function start(options) {
  const server = await startServer(files, options);
  const publicKey = await server.loaded.createKey({ scope: "public" });
  async function attempt(token) {
    const { status, body } = await callerWith(server.url, publicKey, await token).get("/profile/global/length");
    return body.ok ? "ok" : `${status} ${body.code}: ${body.error}`;
  }
  return { server, publicKey, attempt };
}

describe("a token that is not valid is refused, with the reason", async () => {
  const { server, attempt } = await start();
  const good = await tokenFor({});
  test.each([
    ["has expired", tokenFor({ exp: secondsFromNow(-1) })],
    ["in milliseconds", tokenFor({ exp: Date.now() })],
    ['no "exp" claim', tokenFor({ exp: undefined })],
    ['no "sub" claim', tokenFor({ sub: undefined })],
    ['"sub" claim that is a string', tokenFor({ sub: 7 })],
    ["not valid yet", tokenFor({ nbf: secondsFromNow(600) })],
    ['audience "shop"', tokenFor({ aud: "shop" })],
    ['issuer "https://elsewhere.test"', tokenFor({ iss: "https://elsewhere.test" })],
    ["wrong signature", tokenFor({}, { key: Buffer.alloc(32) })],
    ["an algorithm that its issuer does not use", tokenFor({}, { header: { alg: "HS512" } })],
    ["is not signed", unsigned(good)],
    ["$auth.role", tokenFor({ role: "king" })],
    ["is no JWT", "abc"],
    ["is no JWT", ""],
    ['without "Bearer"', `Bearer ${good}`],
  ])("%s", async (reason, token) => {
    const answer = await attempt(token);
    expect(answer).toMatch(/^401 invalid_token/);
    expect(answer).toContain(reason);
  });

  test("a signature that has been accepted does not vouch for other claims", async () => {
    expect(await attempt(good)).toBe("ok");
    const otherClaims = (await tokenFor({ role: "agent" })).split(".")[1];
    expect(await attempt(good.split(".").with(1, otherClaims).join("."))).toContain("wrong signature");
  });

  test("a token that has been accepted is refused once its issuer is gone, and the log names a variable that is not set", async () => {
    expect(server.logged.map(({ message }) => message).join()).toContain("J17_SECRET_DEFAULT__TEST__ISSUER is not set");
    expect(await attempt(good)).toBe("ok");
    await server.load({ ...JSON.parse(server.environment().module.spec), auth: { issuers: [] } });
    expect(await attempt(good)).toContain("does not trust");
  });
});

async function newKey(kid, alg = "RS256") {
  const { privateKey, publicKey } = await generateKeyPair(alg, { extractable: true });
  return { privateKey, publicKey, header: { alg, kid }, jwk: { ...(await exportJWK(publicKey)), kid } };
}

/** A loopback server whose `handle` can be replaced, as the spec's second issuer. */
async function startIssuer() {
  const issuer = { fetches: 0, handle: undefined };
  const http = createServer((request, response) => {
    if (request.url === "/jwks") issuer.fetches++;
    issuer.handle(request, response);
  });
  await once(http.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => http.close().closeAllConnections());
  issuer.url = `http://127.0.0.1:${http.address().port}`;
  issuer.list = (...keys) => {
    issuer.handle = (_, response) => response.end(JSON.stringify({ keys: keys.map(({ jwk }) => jwk) }));
  };
  issuer.sign = ({ privateKey, header }) => tokenFor({ iss: issuer.url }, { key: privateKey, header });
  vi.stubEnv("J17_SECRET_DEFAULT__TEST__ISSUER", issuer.url);
  vi.stubEnv("J17_SECRET_DEFAULT__TEST__JWKS_URL", `${issuer.url}/jwks`);
  return issuer;
}

/** Moves the clock that ages a key set. */
function letPass(ms) {
  const now = performance.now.getMockImplementation?.() ?? performance.now.bind(performance);
  vi.spyOn(performance, "now").mockImplementation(() => now() + ms);
}

describe("an issuer's key set", async () => {
  const [first, second, stranger] = await Promise.all([newKey("1"), newKey("2", "ES256"), newKey("3", "EdDSA")]);

  test("is fetched once, again for a new key, and not for every unknown one", async () => {
    const issuer = await startIssuer();
    const { attempt } = await start({ allowPrivateWebhooks: true });
    issuer.list(first);
    expect(await Promise.all([1, 2, 3].map(() => attempt(issuer.sign(first))))).toEqual(["ok", "ok", "ok"]);
    expect(issuer.fetches).toBe(1);
    issuer.list(first, second);
    expect(await attempt(issuer.sign(second))).toBe("ok");
    const now = performance.now();
    vi.spyOn(performance, "now").mockImplementation(() => now);
    for (let n = 0; n < 10; n++)
      expect(await attempt(issuer.sign({ ...stranger, header: { alg: "EdDSA", kid: `k${n}` } }))).toContain(
        "does not list",
      );
    expect(issuer.fetches).toBe(2);
  });

  test("stays in use while the provider is down, and loses a key that has been withdrawn", async () => {
    const issuer = await startIssuer();
    const { attempt, server } = await start({ allowPrivateWebhooks: true });
    const fail = (_, response) => response.writeHead(500).end();
    issuer.handle = fail;
    expect(await attempt(issuer.sign(first))).toMatch(/^503 unavailable/);
    expect(server.logged.at(-1).message).toContain("status 500");
    issuer.list(first);
    letPass(6000);
    expect(await attempt(issuer.sign(first))).toBe("ok");
    issuer.handle = fail;
    letPass(3_600_000);
    expect([await attempt(issuer.sign(first)), issuer.fetches]).toEqual(["ok", 3]);
    issuer.list(second);
    letPass(6000);
    await vi.waitFor(async () => expect(await attempt(issuer.sign(first))).toContain("does not list"));
  });

  test("may hold several keys without ids, and none of them works as an HMAC secret", async () => {
    const issuer = await startIssuer();
    const { attempt } = await start({ allowPrivateWebhooks: true });
    const unnamed = await Promise.all([newKey(), newKey()]);
    issuer.list(...unnamed);
    expect(await attempt(issuer.sign(unnamed[1]))).toBe("ok");
    const asSecret = { privateKey: Buffer.from(await exportSPKI(unnamed[0].publicKey)), header: { alg: "HS256" } };
    expect(await attempt(issuer.sign(asSecret))).toContain("an algorithm that its issuer does not use");
  });

  test.each([
    ["http", "plain http needs"],
    ["https", "private or loopback address"],
  ])("is not fetched from a loopback address over %s without the flag", async (scheme, reason) => {
    const issuer = await startIssuer();
    vi.stubEnv("J17_SECRET_DEFAULT__TEST__JWKS_URL", `${issuer.url.replace("http", scheme)}/jwks`);
    const { attempt, server } = await start();
    expect([await attempt(issuer.sign(first)), issuer.fetches]).toEqual([expect.stringMatching(/^503/), 0]);
    expect(server.logged.at(-1).message).toContain(reason);
  });

  test("comes from a real OpenID provider, at which a user signs in before and after its key is rotated", async () => {
    const issuer = await startIssuer();
    const { server, publicKey } = await start({ allowPrivateWebhooks: true });
    // The provider warns that its built-in sign-in pages and memory store are for development.
    vi.spyOn(console, "warn").mockImplementation(() => {});
    const client = { client_id: "desk", token_endpoint_auth_method: "none", redirect_uris: [`${issuer.url}/done`] };
    async function signWith(...keys) {
      const jwks = {
        keys: await Promise.all(
          keys.map(async ({ privateKey, jwk }) => ({ ...(await exportJWK(privateKey)), kid: jwk.kid })),
        ),
      };
      const ttl = { IdToken: 600, AccessToken: 600, Interaction: 600, Session: 600, Grant: 600 };
      issuer.handle = new Provider(issuer.url, {
        clients: [client],
        jwks,
        ttl,
        cookies: { keys: ["cookies"] },
      }).callback();
    }

    /** The authorization code flow with PKCE, through the provider's sign-in and consent pages. */
    async function signIn(login) {
      const cookies = new Map();
      const verifier = randomUUID() + randomUUID();
      const common = { client_id: "desk", redirect_uri: client.redirect_uris[0] };
      const code_challenge = createHash("sha256").update(verifier).digest("base64url");
      const query = new URLSearchParams({
        ...common,
        response_type: "code",
        scope: "openid",
        code_challenge,
        code_challenge_method: "S256",
      });
      const forms = [{ prompt: "login", login, password: "any" }, { prompt: "consent" }];
      let url = new URL(`/auth?${query}`, issuer.url);
      while (url.pathname !== "/done") {
        const form = url.pathname.startsWith("/interaction/") && {
          method: "POST",
          body: new URLSearchParams(forms.shift()),
        };
        const response = await fetch(url, {
          redirect: "manual",
          headers: { cookie: [...cookies.values()].join("; ") },
          ...form,
        });
        for (const [pair] of response.headers.getSetCookie().map((each) => each.split(";")))
          cookies.set(pair.split("=")[0], pair);
        url = new URL(response.headers.get("location") ?? expect.fail(await response.text()), issuer.url);
      }
      const body = new URLSearchParams({
        ...common,
        grant_type: "authorization_code",
        code: url.searchParams.get("code"),
        code_verifier: verifier,
      });
      const { id_token } = await (await fetch(`${issuer.url}/token`, { method: "POST", body })).json();
      return callerWith(server.url, publicKey, id_token);
    }

    const ada = randomUUID();
    await signWith(first);
    const before = await signIn(ada);
    expect((await before.write(`/profile/${ada}/was_seen`)).status).toBe(201);
    await signWith(await newKey("next"), first);
    const after = await signIn(ada);
    const someoneElse = await signIn(randomUUID());
    const lengths = [];
    for (const user of [after, before, someoneElse])
      lengths.push((await user.get(`/profile/${ada}/length`)).body.length);
    expect([lengths, issuer.fetches]).toEqual([[1, 1, 0], 2]);
  });
});

test("a page may send the token's header, and keeps the preflight's answer", async () => {
  const { server } = await start();
  const { headers } = await server.call("OPTIONS", "/profile/global", undefined, { origin: "https://app.test" });
  expect(headers.get("access-control-allow-headers")).toContain("X-J17-Token");
  expect(headers.get("access-control-max-age")).toBe("86400");
});

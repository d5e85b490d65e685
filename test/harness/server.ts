import { randomUUID, scryptSync } from "node:crypto";
import { once } from "node:events";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { afterAll } from "vitest";
import { directFetch } from "../../runtime/http/incoming.js";
import { assembleRuntime } from "../../runtime/runtime.js";
import { compiled } from "./compiled.js";
import { send } from "./request.js";
import { scratch } from "./scratch.js";

export const ACTOR = { type: "user", id: "0b9f6f0a-3c55-4a53-9d0e-7f4a1c2b3d4e" };
export const KEY = "j17_0_test_0123456789abcdef0123456789abcdef";

export const NODE_SECRET = "a secret between nodes";
export const ADMIN = { email: "root@example.com", password: "correct horse" };

/** Pass this in place of a spec to serve what is already deployed in the store. */
export const NOTHING = Symbol("nothing");

const running = new Set();
afterAll(() => Promise.all([...running].map((stop) => stop())));

/** Requests to a server, with a key and a JSON body unless told otherwise. */
export function callerOf(url, key = KEY) {
  async function call(method, path, body, headers = {}) {
    const all = Object.entries({ authorization: `Bearer ${key}`, "content-type": "application/json", ...headers });
    const isRaw = typeof body === "string" || body instanceof Uint8Array || body instanceof ReadableStream;
    const response = await send(url + path, {
      method,
      headers: Object.fromEntries(all.filter(([, value]) => value !== undefined)),
      body: isRaw ? body : JSON.stringify(body),
    });
    const isJson = response.headers.get("content-type")?.startsWith("application/json");
    return { ...response, body: isJson ? JSON.parse(response.text) : undefined };
  }
  return {
    url,
    call,
    get: (path, headers) => call("GET", path, undefined, headers),
    write: (path, data, metadata = {}, headers = {}) =>
      call("POST", path, { data, metadata: { actor: ACTOR, ...metadata } }, headers),
    batch: (path, events, metadata = {}, headers = {}) =>
      call("POST", path, { events, metadata: { actor: ACTOR, ...metadata } }, headers),
  };
}

/**
 * Stores ADMIN as the first admin, with a password hash that is cheap to check. A stored hash names its own cost, and
 * the real cost is a fifth of a second for each start and each sign-in. Any other `admin` option takes the real path.
 */
async function addCheapAdmin({ store, users }) {
  if ((await users.all()).some(({ role }) => role === "platform_admin")) return;
  const hash = scryptSync(ADMIN.password, Buffer.from("00", "hex"), 32, { N: 2, r: 1, p: 1 }).toString("hex");
  const user = {
    id: randomUUID(),
    email: ADMIN.email,
    role: "platform_admin",
    instance_id: null,
    created_at: new Date().toISOString(),
    password_hash: `scrypt$2$1$1$00$${hash}`,
    session: randomUUID(),
  };
  const records = [{ collection: "users", key: user.email, expect: null, value: JSON.stringify(user) }];
  await store.space("system").commit({ appends: [], records });
}

/** The runtime in this process, on a real socket and a real store. It takes a spec, or compiled files. */
export async function startServer(spec, options = {}) {
  const logged = [];
  const note = (level) => (fields, message) => logged.push({ level, message, ...fields });
  const log = { info: note("info"), warn: note("warn"), error: note("error") };
  const parts = await assembleRuntime(
    {
      ...(!options.redis && !options.postgres && { data: scratch() }),
      rateLimit: "off",
      nodeSecret: NODE_SECRET,
      log,
      ...options,
      admin: options.admin === ADMIN ? undefined : options.admin,
    },
    options.egress,
    options.features,
  );
  if (options.admin === ADMIN) await addCheapAdmin(parts);
  const { runtime } = parts;
  const load = async (next, more = {}) =>
    runtime.load({
      compiled: next === NOTHING ? undefined : next instanceof Map ? next : await compiled(next),
      environment: "test",
      apiKey: KEY,
      force: true,
      ...more,
    });
  const loaded = await load(spec).catch(async (error) => {
    await runtime.close();
    throw error;
  });
  const fetch = options.mounted ? new Hono().route("/", runtime.app).fetch : directFetch(runtime.app);
  const server = serve({ fetch, hostname: "127.0.0.1", port: 0, overrideGlobalObjects: false });
  // On a busy machine, an idle connection could time out just as a request is sent on it.
  server.keepAliveTimeout = 0;
  await once(server, "listening");

  async function stop() {
    if (!running.delete(stop)) return;
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
    await runtime.close();
  }
  running.add(stop);
  const caller = callerOf(`http://127.0.0.1:${server.address().port}`);
  return {
    ...caller,
    /** Calls an operation on the test environment, as another node would. */
    operate: (method, path, body) =>
      caller.call(method, `/_internal/instances/default/test${path}`, body, { "x-node-secret": NODE_SECRET }),
    /** Requests as a user. The server must have been started with `admin: ADMIN`, or have this user. */
    signIn: async (user = ADMIN) => callerOf(caller.url, (await caller.call("POST", "/api/login", user)).body.token),
    runtime,
    parts,
    environment: () => parts.registry.get(loaded.instanceId, "test"),
    loaded,
    logged,
    load,
    stop,
  };
}

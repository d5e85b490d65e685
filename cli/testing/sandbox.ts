/** The real runtime, in this process, on a free loopback port and a data folder that is deleted on close. */

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { getRequestListener } from "@hono/node-server";
import { LRUCache } from "lru-cache";
import { compile } from "../../compiler/index.js";
import { assembleRuntime, createLogger } from "../../runtime/entries/server.js";
import type { RuntimeOptions } from "../../runtime/index.js";
import type { Access } from "../scenarios/api.js";
import { Backstage, type Send } from "../scenarios/backstage.js";
import { InvalidFile } from "../scenarios/read-file.js";
import { readSpec } from "../spec-file.js";
import { SpecInputs } from "../spec-inputs.js";

export type CompiledFiles = ReadonlyMap<string, string>;

export type SandboxOptions = Pick<RuntimeOptions, "containers">;

export interface ForEndUsers {
  /** A key that opens only what the spec's access rules open. */
  readonly publicKey: string;
  /** A token that this server accepts beside `publicKey`. A `sub` is made up if the claims have none. */
  tokenFor(claims: object): Promise<string>;
}

export interface Sandbox {
  /** A test environment that holds no events. */
  addInstance(compiled: CompiledFiles): Promise<Access & ForEndUsers>;
  close(): Promise<void>;
}

/** Keyed by the spec's path and content, so that a suite which starts a server for each test compiles once. */
const compilations = new LRUCache<string, { files: CompiledFiles; inputs: SpecInputs }>({ max: 8 });

export async function compileSpec(file: string): Promise<CompiledFiles> {
  const source = await readSpec(file);
  const key = `${file}\n${Buffer.from(source).toString("latin1")}`;
  const known = compilations.get(key);
  if (known && !known.inputs.hasChanged()) return known.files;
  const inputs = new SpecInputs(file);
  const { ok, diagnostics, files } = await compile(source, { partial: true, ...inputs.readers });
  if (!ok) throw new InvalidFile(file, source, diagnostics);
  compilations.set(key, { files, inputs });
  return files;
}

export async function startSandbox({ containers }: SandboxOptions = {}): Promise<Sandbox> {
  const data = mkdtempSync(join(tmpdir(), "j17-sandbox-"));
  const removeData = (): void => rmSync(data, { recursive: true, force: true, maxRetries: 3 });
  const nodeSecret = randomUUID();
  // A spec's listeners name real endpoints, which must not receive test events.
  const egress = { closedBecause: "a test server sends no deliveries" };
  // What scenarios do as an admin is no news to their author, so only warnings and errors are logged.
  const logger = createLogger();
  let lastRefusal = "";
  function info(fields: object, message: string): void {
    if ("verdict" in fields) lastRefusal = message;
  }
  const log = { info, warn: logger.warn.bind(logger), error: logger.error.bind(logger) };
  const { runtime, users, tokens, endUsers } = await assembleRuntime(
    { data, rateLimit: "off", nodeSecret, containers, log, isDevelopment: true },
    egress,
  ).catch((error) => {
    removeData();
    throw error;
  });
  // This runs inside the user's tests, so it must not replace their global Request and Response.
  const server = createServer(getRequestListener(runtime.app.fetch, { overrideGlobalObjects: false }));
  let closing: Promise<void> | undefined;
  let instances = 0;

  async function close(): Promise<void> {
    const stopped = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await stopped;
    await runtime.close();
    removeData();
  }

  await once(server.listen(0, "127.0.0.1"), "listening").catch(async (error) => {
    await close();
    throw error;
  });
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const sender =
    (base: string, headers: Record<string, string>): Send =>
    async (method, path, body) =>
      runtime.app.request(base + path, {
        method,
        headers: { "content-type": "application/json", ...headers },
        body: body ? JSON.stringify(body) : null,
      });
  let adminToken: Promise<string> | undefined;
  /** Hashing a password takes a moment, so there is an admin only once a scenario needs one. */
  async function createAdminToken(): Promise<string> {
    const email = "scenarios@sandbox.invalid";
    await users.create({ email, role: "platform_admin", instance_id: null }, randomUUID());
    const admin = await users.byEmail(email);
    if (!admin) throw new Error("The sandbox's admin was not stored");
    return (await tokens.issue(admin)).token;
  }
  async function tokenFor(claims: object): Promise<string> {
    if (!endUsers.devTokens) throw new Error("The sandbox was not started in development mode");
    return endUsers.devTokens.issue({ ...claims });
  }
  return {
    async addInstance(compiled) {
      const loaded = await runtime.load({ compiled, instance: `sandbox-${++instances}`, environment: "test" });
      const apiKey = await loaded.createKey();
      const operations = sender(`/_internal/instances/${loaded.instanceId}/test`, { "x-node-secret": nodeSecret });
      const backstage = new Backstage(operations, sender("", { authorization: `Bearer ${apiKey}` }));
      async function asAdmin(): Promise<Access> {
        adminToken ??= createAdminToken();
        return { url: `${url}/api/instances/${loaded.instanceId}/data/test`, apiKey: await adminToken };
      }
      const publicKey = await loaded.createKey({ scope: "public" });
      const asUser = async (claims: object | null): Promise<Access> => ({
        url,
        apiKey: publicKey,
        token: claims ? await tokenFor(claims) : undefined,
      });
      return { url, apiKey, publicKey, tokenFor, backstage, asAdmin, asUser, lastRefusal: () => lastRefusal };
    },
    close() {
      closing ??= close();
      return closing;
    },
  };
}

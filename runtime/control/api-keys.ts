/** API keys. They are long and random, so a plain SHA-256 protects them, and only that is stored. */

import { randomBytes, randomUUID } from "node:crypto";
import { LRUCache } from "lru-cache";
import { ApiError, SetupError } from "../base/errors.js";
import { sha256 } from "../engine/chain.js";
import { impersonal } from "../engine/collections.js";
import type { EnvironmentName, Site } from "../engine/environment.js";
import { allRecords, withPrefix } from "../store/records.js";
import type { RecordChange, Space } from "../store/store.js";
import { sitePath } from "./deployments.js";
import { TRUST_MS } from "./registry.js";

/** What a route does to an environment's data. */
export type Scope = "read" | "write";

/** A `public` key may be shipped in a page. It opens only what the spec's access rules open. */
export type KeyScope = Scope | "public";

export interface ApiKey extends Site {
  readonly id: string;
  readonly name: string;
  readonly scope: KeyScope;
  readonly created_at: number;
  /** In Unix seconds, like `created_at`. It is in the future while a revocation is only scheduled. */
  readonly revoked_at?: number;
  /** Set by an immediate revocation, so that it also holds on a node whose clock is behind `revoked_at`. */
  readonly is_revoked?: true;
}

/** From the hash of a secret to its `ApiKey`. See `hashOf`. */
const KEYS = "api_keys";
/** From `<instance id>/<environment>/<key id>` to the hash. */
const BY_OWNER = "api_keys_by_owner";
/** From a key's id to the hash. */
const BY_ID = "api_keys_by_id";
/** From `<instance id>/<environment>` to the hash of the key that the operator's settings gave. */
const CONFIGURED = "configured_api_keys";

export const apiKeyCollections = impersonal(KEYS, BY_OWNER, BY_ID, CONFIGURED);

export class ApiKeys {
  readonly #system: Space;
  readonly #cache = new LRUCache<string, { readonly key: ApiKey; until: number }>({ max: 10_000 });

  constructor(system: Space) {
    this.#system = system;
  }

  /** The key, if it is known and in force. A key that was read within the last second needs no promise. */
  find(secret: string, now: number): ApiKey | undefined | Promise<ApiKey | undefined> {
    const cached = this.#cache.get(secret);
    if (cached && now < cached.until && now >= cached.until - TRUST_MS) return inForce(cached.key, now);
    return this.#lookUp(secret).then((key) => {
      if (key) this.#cache.set(secret, { key, until: now + TRUST_MS });
      else this.#cache.delete(secret);
      return key && inForce(key, now);
    });
  }

  /**
   * Whether the secret was a write key when this node last looked it up. It may have been revoked since, so do not
   * authenticate with this.
   */
  wasWriteKey(secret: string): boolean {
    const key = this.#cache.peek(secret)?.key;
    return key?.scope === "write" && inForce(key, Date.now()) !== undefined;
  }

  async create(owner: Site, name: string, scope: KeyScope): Promise<{ key: ApiKey; secret: string }> {
    const key = newKey(owner, name, scope);
    const secret = newSecret(key);
    await this.#system.commit({ appends: [], records: additions(key, hashOf(secret, key.scope)) });
    return { key, secret };
  }

  /** Stores a key whose secret was made elsewhere. If it is stored already, that one is returned, unchanged. */
  async import(owner: Site, name: string, scope: KeyScope, secret: string): Promise<{ key: ApiKey; isNew: boolean }> {
    const fault = secretFault(secret, owner.environment) ?? shortSecretFault(secret);
    if (fault) throw new ApiError("invalid_request", fault, { path: "key" });
    const hash = hashOf(secret, scope);
    for (;;) {
      const existing = await this.#lookUp(secret);
      if (existing) return { key: sameKey(existing, owner, scope), isNew: false };
      const key = newKey(owner, name, scope);
      if (await this.#system.commit({ appends: [], records: additions(key, hash) })) return { key, isNew: true };
    }
  }

  async byId(id: string): Promise<ApiKey | undefined> {
    const hash = await this.#system.record(BY_ID, id);
    return hash === undefined ? undefined : this.#read(hash);
  }

  /** Oldest first, including revoked keys. */
  async list(instanceId: string, environment?: EnvironmentName): Promise<ApiKey[]> {
    const hashes: string[] = [];
    const prefix = environment ? `${instanceId}/${environment}/` : `${instanceId}/`;
    for await (const { value } of allRecords(this.#system, BY_OWNER, prefix)) hashes.push(value);
    const keys = await Promise.all(hashes.map((hash) => this.#read(hash)));
    return keys.filter((key) => key !== undefined).sort((a, b) => a.created_at - b.created_at);
  }

  /** The record stays, so that the same secret cannot be configured again. Other nodes know within `TRUST_MS`. */
  revoke(id: string): Promise<ApiKey> {
    return this.#change(id, revoked);
  }

  /** `at` is in milliseconds. A time that has passed revokes it now. */
  scheduleRevocation(id: string, at: number): Promise<ApiKey> {
    return this.#change(id, (key) =>
      at <= Date.now() ? revoked(active(key)) : { ...active(key), revoked_at: Math.floor(at / 1000) },
    );
  }

  /** One commit revokes the key and makes its successor, so two callers cannot both get one. */
  async rotate(id: string): Promise<{ key: ApiKey; secret: string }> {
    const old = required(await this.byId(id));
    const key = newKey(old, old.name, old.scope);
    const secret = newSecret(key);
    await this.#change(id, (current) => revoked(active(current)), additions(key, hashOf(secret, key.scope)));
    return { key, secret };
  }

  async hasAny(owner: Site): Promise<boolean> {
    return (await this.#system.records(BY_OWNER, { ...withPrefix(`${sitePath(owner)}/`), limit: 1 })).length > 0;
  }

  /** Makes `secret` the owner's configured write key, in place of the last one. A revoked key stays revoked. */
  async configure(owner: Site, secret: string): Promise<ApiKey> {
    const fault = secretFault(secret, owner.environment);
    if (fault) throw new SetupError(fault);
    const hash = sha256(secret);
    const path = sitePath(owner);
    for (;;) {
      const [existing, previousHash] = await Promise.all([this.#lookUp(secret), this.#system.record(CONFIGURED, path)]);
      if (existing?.scope === "public") throw new SetupError("This API key is a public key, and so is no secret.");
      if (existing && sitePath(existing) !== path)
        throw new SetupError("This API key belongs to another instance or environment.");
      if (existing && previousHash === hash) return existing;

      const key = existing ?? newKey(owner, "configured", "write");
      const records: RecordChange[] = [
        { collection: CONFIGURED, key: path, expect: previousHash ?? null, value: hash },
      ];
      if (!existing) records.push(...additions(key, hash));
      const previous = previousHash === undefined ? undefined : await this.#read(previousHash);
      if (previous && previousHash !== undefined && previous.revoked_at === undefined) {
        // The old key is deleted, unless it is revoked meanwhile: that record must stay, to keep it revoked.
        for (const { collection, key, value } of additions(previous, previousHash))
          records.push({ collection, key, expect: collection === KEYS ? value : undefined, value: null });
      }
      if (!(await this.#system.commit({ appends: [], records }))) continue;
      this.#distrustCache();
      return key;
    }
  }

  async #change(id: string, change: (key: ApiKey) => ApiKey, more: readonly RecordChange[] = []): Promise<ApiKey> {
    for (;;) {
      const hash = required(await this.#system.record(BY_ID, id));
      const stored = required(await this.#system.record(KEYS, hash));
      const next = change(JSON.parse(stored));
      const records = [{ collection: KEYS, key: hash, expect: stored, value: JSON.stringify(next) }, ...more];
      if (!(await this.#system.commit({ appends: [], records }))) continue;
      this.#distrustCache();
      return next;
    }
  }

  /** Each key is looked up again at its next use. */
  #distrustCache(): void {
    for (const cached of this.#cache.values()) cached.until = 0;
  }

  async #lookUp(secret: string): Promise<ApiKey | undefined> {
    return (await this.#read(hashOf(secret, "public"))) ?? this.#read(hashOf(secret, "write"));
  }

  async #read(hash: string): Promise<ApiKey | undefined> {
    const stored = await this.#system.record(KEYS, hash);
    return stored === undefined ? undefined : JSON.parse(stored);
  }
}

export const inForce = (key: ApiKey, now: number): ApiKey | undefined =>
  !key.is_revoked && now < (key.revoked_at ?? Infinity) * 1000 ? key : undefined;

function revoked(key: ApiKey): ApiKey {
  return { ...key, revoked_at: Math.min(key.revoked_at ?? Infinity, Math.floor(Date.now() / 1000)), is_revoked: true };
}

function active(key: ApiKey): ApiKey {
  if (inForce(key, Date.now())) return key;
  throw new ApiError("conflict", "This key has been revoked. Create a new one.");
}

function sameKey(existing: ApiKey, owner: Site, scope: KeyScope): ApiKey {
  if (sitePath(existing) !== sitePath(owner))
    throw new ApiError("conflict", "This API key belongs to another instance or environment.");
  if (active(existing).scope !== scope)
    throw new ApiError("conflict", `This API key is stored already, with the scope ${existing.scope}.`);
  return existing;
}

function required<Found>(found: Found | undefined): Found {
  if (found !== undefined) return found;
  throw new ApiError("not_found", "There is no such key");
}

/**
 * The first release takes any scope but `write` for `read`, which would open all data to a public key. So those are
 * stored where such a node never looks, in case one runs beside this one or after a rollback.
 */
const hashOf = (secret: string, scope: KeyScope): string => `${scope === "public" ? "public:" : ""}${sha256(secret)}`;

const newSecret = ({ environment, scope }: ApiKey): string =>
  `j17_0_${environment}_${scope === "public" ? "public_" : ""}${randomBytes(20).toString("hex")}`;

function newKey({ instance_id, environment }: Site, name: string, scope: KeyScope): ApiKey {
  return { id: randomUUID(), instance_id, environment, name, scope, created_at: Math.floor(Date.now() / 1000) };
}

function additions(key: ApiKey, hash: string): RecordChange[] {
  return [
    { collection: KEYS, key: hash, expect: null, value: JSON.stringify(key) },
    { collection: BY_OWNER, key: `${sitePath(key)}/${key.id}`, value: hash },
    { collection: BY_ID, key: key.id, value: hash },
  ];
}

const PREFIX = /^j17_\d+_(prod|staging|test)_/;

/** The part of a key that an attacker would have to guess: all but its well-known prefix. */
export const secretPartOf = (secret: string): string => secret.replace(PREFIX, "") || secret.slice(-1);

function secretFault(secret: string, environment: EnvironmentName): string | undefined {
  if (!/^[!-~]{1,256}$/.test(secret)) return "An API key is up to 256 ASCII characters, without spaces.";
  const named = PREFIX.exec(secret)?.[1];
  if (named && named !== environment) return `The API key is for ${named}, but the environment is ${environment}.`;
  return undefined;
}

const MIN_IMPORTED_LENGTH = 16;

/** An import tells whether a secret is taken, so it must not accept secrets that are short enough to try one by one. */
function shortSecretFault(secret: string): string | undefined {
  if (secretPartOf(secret).length >= MIN_IMPORTED_LENGTH) return undefined;
  return `This API key is too short to be safe: it needs ${MIN_IMPORTED_LENGTH} characters after its prefix. Create a new one.`;
}

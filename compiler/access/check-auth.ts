/** From the spec's `auth` to its IR. */
import { MIN_TOKEN_SECRET_BYTES, PUBLIC_KEY_ALGORITHMS } from "../../runtime/contract/access.js";
import { lowerPath } from "../check/path.js";
import { Members, readArray, readChoice, readOperands } from "../check/reader.js";
import { Scope } from "../check/scope.js";
import { constant, lowerValue } from "../check/value.js";
import type { Reporter } from "../diagnostics/reporter.js";
import { AUTH, type Auth, type Issuer } from "../ir/access.js";
import type { Span } from "../ir.js";
import type { Node } from "../parse/document.js";
import { readSetting, readUrlSetting } from "../reactions/check-listeners.js";
import type { SchemaLibrary } from "../schema/library.js";

export function lowerAuth(
  node: Node | undefined,
  agentTypes: readonly string[],
  schemas: SchemaLibrary,
  reporter: Reporter,
): Auth | undefined {
  const members = Members.read(reporter, node, '"auth"', ["issuers", "claims", "actor"]);
  if (!members) return undefined;
  const issuers = readArray(reporter, members.require("issuers"), '"issuers"') ?? [];
  const claims = members.get("claims");
  return {
    issuers: issuers.flatMap((issuer) => lowerIssuer(issuer, reporter) ?? []),
    claims: claims && schemas.lower(claims),
    actor: lowerActor(members.get("actor"), members.span, agentTypes, reporter),
  };
}

function lowerIssuer(node: Node, reporter: Reporter): Issuer | undefined {
  const members = Members.read(reporter, node, "an issuer", ["issuer", "audience", "jwks_url", "secret", "algorithms"]);
  if (!members) return undefined;
  const issuer = readSetting(members.require("issuer"), '"issuer"', reporter);
  const audience = readSetting(members.require("audience"), '"audience"', reporter);
  const source = members.oneOf(["jwks_url", "secret"]);
  if (!source) return undefined;

  const isSecret = source.key === "secret";
  const setting = isSecret
    ? readSetting(source.node, '"secret"', reporter)
    : readUrlSetting(source.node, '"jwks_url"', "https://id.example.com/.well-known/jwks.json", reporter);
  if (isSecret && typeof setting === "string" && Buffer.byteLength(setting) < MIN_TOKEN_SECRET_BYTES) {
    const message = `this secret is shorter than ${MIN_TOKEN_SECRET_BYTES} bytes, so it could be guessed from one token`;
    reporter.report(source.node.span, "weak_secret", message);
  }

  // A public key must never be usable as an HMAC secret, so the two families do not mix.
  const possible: readonly string[] = isSecret ? ["HS256"] : PUBLIC_KEY_ALGORITHMS;
  const listed = members.get("algorithms");
  const chosen = readOperands(reporter, listed, '"algorithms"');
  if (listed && chosen?.length === 0)
    reporter.report(listed.span, "wrong_type", '"algorithms" is empty, so no token could be valid', "Leave it out.");
  const algorithms = chosen?.flatMap((item) => readChoice(reporter, item, "an algorithm", possible) ?? []) ?? possible;
  return issuer && audience && setting
    ? { issuer, audience, keys: { kind: source.key, setting }, algorithms }
    : undefined;
}

/** Without `actor`, the token's subject writes as a `user`, or as the only agent type that the spec has. */
function lowerActor(
  node: Node | undefined,
  span: Span,
  agentTypes: readonly string[],
  reporter: Reporter,
): Auth["actor"] {
  const scope = new Scope(reporter, [[AUTH.name, AUTH]]);
  const members = Members.read(reporter, node, '"actor"', ["type", "id"]);
  const type = members?.require("type");
  const id = members?.require("id");
  const usualType = agentTypes.length === 1 ? agentTypes[0] : agentTypes.find((name) => name === "user");
  if (!node && usualType === undefined) {
    const hint = 'Add "actor": {"type": …, "id": "$auth.sub"}.';
    reporter.report(span, "missing_key", '"auth" needs "actor", since no agent type is called "user"', hint);
  }
  return {
    type: type ? lowerValue(type, scope) : { kind: "constant", value: usualType ?? agentTypes[0] ?? null, span },
    id: id ? lowerValue(id, scope) : (lowerPath("$auth.sub", span, scope) ?? constant(null, span)),
  };
}

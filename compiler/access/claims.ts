/** The type of `$auth`. */
import { join, objectOf } from "../infer/lattice.js";
import { shapeOfSchema } from "../infer/schema-shape.js";
import {
  emptyObject,
  number,
  type ObjectShape,
  ofArray,
  ofObject,
  optional,
  type Shape,
  string,
} from "../infer/shape.js";
import type { Auth } from "../ir/access.js";

/** The claims of RFC 7519, which a spec need not declare. The runtime has checked the first four. */
const REGISTERED: ReadonlyMap<string, Shape> = new Map([
  ["iss", string],
  ["sub", string],
  ["aud", join(string, ofArray(string))],
  ["exp", number],
  ["nbf", optional(number)],
  ["iat", optional(number)],
  ["jti", optional(string)],
]);

const declaredIn = ({ claims }: Auth): ObjectShape =>
  (claims && objectOf(shapeOfSchema(claims, "ignored"))) ?? emptyObject;

export function claimsShape(auth: Auth): Shape {
  const declared = declaredIn(auth);
  return ofObject({ ...declared, fields: new Map([...REGISTERED, ...declared.fields]) });
}

/** These are kept from the validator, so that a schema which forbids other fields need not list them. */
export function undeclaredRegisteredClaims(auth: Auth): string[] {
  const { fields } = declaredIn(auth);
  return [...REGISTERED.keys()].filter((name) => !fields.has(name));
}

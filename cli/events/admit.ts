/** The checks that a server makes before it reads any state, made on an event from a file. */
import type { CompiledModule, Event } from "../../runtime/contract.js";
import { isJsonObject, readEnvelope } from "../../runtime/engine/envelope.js";
import { normaliseId } from "../../runtime/engine/ids.js";
import { ApiError, quote } from "../../runtime/errors.js";
import { MAX_BODY_BYTES } from "../../runtime/http/body.js";
import { type FileEvent, splitKey } from "./reader.js";

export interface Admitted {
  readonly aggregateType: string;
  /** As it would be stored. */
  readonly event: Event;
  readonly previousLength: number | undefined;
  /** The length of its text. */
  readonly size: number;
}

/** The end of the year 9999. A larger timestamp is in milliseconds, and would be misread as seconds. */
const MAX_TIMESTAMP = 253_402_300_799;

/** Throws the `ApiError` that a server would answer with. An event keeps its timestamp, or else gets `now`. */
export function admit(module: CompiledModule, given: FileEvent, size: number, now: number): Admitted {
  const [aggregateType, id] = splitKey(given.key);
  const key = `${aggregateType}:${normaliseId(module, aggregateType, id)}`;
  const { type, data } = given;
  // A character takes at most three bytes, so few events need to be measured.
  if (
    size * 3 > MAX_BODY_BYTES &&
    Buffer.byteLength(JSON.stringify({ data, metadata: given.metadata })) > MAX_BODY_BYTES
  )
    throw new ApiError("payload_too_large", `The event is larger than ${MAX_BODY_BYTES / 1024 / 1024} MiB`);
  const { metadata, previousLength } = readEnvelope(module, aggregateType, type, given, size);
  // The envelope's metadata is a copy already, and Node 20 is slow to add a key to a spread.
  const stamped = Object.assign(metadata, { timestamp: timestampOf(given.metadata) ?? now });
  return { aggregateType, event: { key, type, data, metadata: stamped }, previousLength, size };
}

function timestampOf(metadata: unknown): number | undefined {
  const timestamp = isJsonObject(metadata) ? (metadata.timestamp ?? undefined) : undefined;
  if (timestamp === undefined) return undefined;
  if (typeof timestamp === "number" && Number.isInteger(timestamp) && timestamp >= 0 && timestamp <= MAX_TIMESTAMP)
    return timestamp;
  const message = `'timestamp' must be a whole number of seconds since 1970, not ${quote(timestamp)}`;
  throw new ApiError("invalid_request", message, { path: "metadata.timestamp" });
}

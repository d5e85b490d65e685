// AssemblyScript: a till's handler, and implications of each kind.
import { JSON as Json } from "assemblyscript-json/assembly";

export function malloc(size: i32): i32 {
  return heap.alloc(size) as i32;
}

const read = (pointer: i32, length: i32): Json.Obj => Json.parse(String.UTF8.decodeUnsafe(pointer, length)) as Json.Obj;

function answer(json: string): i64 {
  const bytes = String.UTF8.encode(json);
  return (i64(changetype<u32>(bytes)) << 32) | i64(bytes.byteLength);
}

const at = (object: Json.Obj, key: string): Json.Obj => object.getObj(key) as Json.Obj;
const textAt = (object: Json.Obj, key: string): string => (object.get(key) as Json.Value).stringify();
const countAt = (object: Json.Obj, key: string): i64 =>
  object.has(key) ? (object.getInteger(key) as Json.Integer).valueOf() : 0;

/** It stays 0 only if each call has memory of its own. */
let calls = 0;

function add(pointer: i32, length: i32, factor: i64): i64 {
  const input = read(pointer, length);
  const data = at(at(input, "event"), "data");
  const quantity = countAt(data, "quantity");
  if (quantity < 0)
    return answer(
      `{"error":{"type":"rule","message":"No returns","code":"NEGATIVE","context":{"quantity":${quantity}}}}`,
    );
  if (quantity === 13) throw new Error("unlucky");
  const total = countAt(at(input, "state"), "total") + factor * quantity * countAt(data, "price") + calls++;
  return answer(`{"state":{"total":${total}}}`);
}

export function apply_handler(pointer: i32, length: i32): i64 {
  return add(pointer, length, FACTOR);
}

export function compute_implications(pointer: i32, length: i32): i64 {
  const input = read(pointer, length);
  const data = `{"before":${textAt(at(input, "event"), "state")},"context":${textAt(input, "context")}}`;
  return answer(`{"actions":[{"emit":{"key":"log:global","event_type":"noted","data":${data}}}]}`);
}

export function enrich(pointer: i32, length: i32): i64 {
  return answer(`{"rounds":${countAt(at(read(pointer, length), "context"), "rounds") + 1}}`);
}

/** Array parameters in PostgreSQL's binary format, which neither side has to quote or to scan for quotes. */

const TEXT = 25;
const BIGINT = 20;
const INTEGER = 23;

const HEADER_BYTES = 20;
const NULL_LENGTH = -1;

/** The header has the number of dimensions, flags, the element type, and the length and first index of the dimension. */
function allocate(type: number, length: number, bytes: number): Buffer {
  const buffer = Buffer.allocUnsafe(HEADER_BYTES + bytes);
  for (const [index, field] of [1, 0, type, length, 1].entries()) buffer.writeInt32BE(field, 4 * index);
  return buffer;
}

export function textArray(values: readonly (string | null)[]): Buffer {
  // A UTF-16 code unit takes at most three bytes. Reserving that much is cheaper than measuring each text.
  let room = 0;
  for (const value of values) room += 4 + 3 * (value?.length ?? 0);
  const buffer = allocate(TEXT, values.length, room);
  let offset = HEADER_BYTES;
  for (const value of values) {
    const length = value ? buffer.write(value, offset + 4) : 0;
    offset = buffer.writeInt32BE(value === null ? NULL_LENGTH : length, offset) + length;
  }
  return buffer.subarray(0, offset);
}

export function integerArray(values: readonly number[]): Buffer {
  const buffer = allocate(INTEGER, values.length, 8 * values.length);
  let offset = HEADER_BYTES;
  for (const value of values) offset = buffer.writeInt32BE(value, buffer.writeInt32BE(4, offset));
  return buffer;
}

export function bigintArray(values: readonly (number | null)[]): Buffer {
  const buffer = allocate(BIGINT, values.length, 12 * values.length);
  let offset = HEADER_BYTES;
  for (const value of values) {
    offset = buffer.writeInt32BE(value === null ? NULL_LENGTH : 8, offset);
    if (value === null) continue;
    const high = Math.floor(value / 2 ** 32);
    offset = buffer.writeUInt32BE(value - high * 2 ** 32, buffer.writeInt32BE(high, offset));
  }
  return buffer.subarray(0, offset);
}

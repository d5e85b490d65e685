import { Command } from "ioredis";

/** The most that an argument's marker, length and line ends take. */
const FRAME_BYTES = 16;

/**
 * A command with thousands of arguments, such as a group of commits. ioredis would flatten them, and join them into one
 * string that is then copied twice. This writes each straight into the buffer that is sent.
 */
export class LongCommand extends Command {
  readonly #parts: readonly string[];

  constructor(name: string, args: readonly (string | number)[]) {
    super(name, [], { replyEncoding: "utf8" });
    this.args = args.map(String);
    this.#parts = [name, ...(this.args as string[])];
  }

  override toWritable(): Buffer {
    const sizes = this.#parts.map((part) => Buffer.byteLength(part));
    const buffer = Buffer.allocUnsafe(sizes.reduce((sum, size) => sum + size + FRAME_BYTES, FRAME_BYTES));
    let at = writeShort(buffer, 0, `*${sizes.length}\r\n`);
    for (const [index, part] of this.#parts.entries()) {
      at = writeShort(buffer, at, `$${sizes[index]}\r\n`);
      // Text with a byte for each character is ASCII, which is the same in Latin-1, and that is a plain copy.
      at += buffer.write(part, at, sizes[index] === part.length ? "latin1" : "utf8");
      at = writeShort(buffer, at, "\r\n");
    }
    return buffer.subarray(0, at);
  }
}

/** For a few ASCII characters, a loop costs less than a call of `write`. Returns where they end. */
function writeShort(buffer: Buffer, at: number, text: string): number {
  for (let index = 0; index < text.length; index++) buffer[at + index] = text.charCodeAt(index);
  return at + text.length;
}

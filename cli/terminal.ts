import { once } from "node:events";

/** A user's text on one line. Control characters would move the cursor or restyle the terminal. */
export const printable = (text: string): string =>
  text.replaceAll(/\p{Cc}/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);

export const indented = (text: string, depth: number): string => text.replaceAll(/^(?=.)/gm, " ".repeat(depth));

/** Waits for a slow reader, so that long output does not pile up in memory. */
export async function print(text: string, stream: NodeJS.WriteStream = process.stdout): Promise<void> {
  // A reader that has left never drains, but fails each write.
  if (text !== "" && !stream.write(text)) await once(stream, "drain").catch(() => {});
}

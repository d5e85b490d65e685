/**
 * Splits a text into at most `most` parts, of which the last holds the rest. It is a manual loop, because `String.split`
 * takes a slow path in V8 for a string that it has not seen before.
 */
export function splitAt(text: string, character: string, most = Infinity): string[] {
  const parts: string[] = [];
  let start = 0;
  for (let end = text.indexOf(character); end >= 0 && parts.length < most - 1; end = text.indexOf(character, start)) {
    parts.push(text.slice(start, end));
    start = end + 1;
  }
  parts.push(text.slice(start));
  return parts;
}

/** Apart from the other formats, because the tables of IDNA are large and only specs with hostnames need them. */
import idn from "idn-hostname";
import { isAsciiHostname } from "./formats.js";

export function isHostname(text: string): boolean {
  try {
    return isAsciiHostname(text) && (!/(?:^|\.)xn--/i.test(text) || idn.isIdnHostname(text));
  } catch {
    return false;
  }
}

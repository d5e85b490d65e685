/** JSON Schema's string formats. Every check takes time linear in its input. */

export function isUuid(text: string): boolean {
  return /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);
}

export function isDate(text: string): boolean {
  if (!/^\d{4}-\d\d-\d\d$/.test(text)) return false;
  const [year = 0, month = 0, day = 0] = text.split("-").map(Number);
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const days = [31, isLeap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0;
  return day >= 1 && day <= days;
}

export function isTime(text: string): boolean {
  const match = /^([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.\d+)?(?:z|([+-])([01]\d|2[0-3]):([0-5]\d))$/i.exec(text);
  if (match?.[3] !== "60") return match !== null;
  // A leap second is the last second of a day in UTC.
  const minutes = (hour = "0", minute = "0"): number => Number(hour) * 60 + Number(minute);
  const offset = minutes(match[5], match[6]) * (match[4] === "-" ? -1 : 1);
  return (minutes(match[1], match[2]) - offset + 1440) % 1440 === 1439;
}

export function isDateTime(text: string): boolean {
  return (text[10] === "T" || text[10] === "t") && isDate(text.slice(0, 10)) && isTime(text.slice(11));
}

export function isIpv4(text: string): boolean {
  const octets = text.length <= 15 ? text.split(".") : [];
  return octets.length === 4 && octets.every((octet) => /^(?:0|[1-9]\d{0,2})$/.test(octet) && Number(octet) <= 255);
}

export function isIpv6(text: string): boolean {
  if (text.length > 45) return false;
  const tail = text.lastIndexOf(":") + 1;
  const halves = (isIpv4(text.slice(tail)) ? `${text.slice(0, tail)}0:0` : text).split("::");
  const groups = halves.flatMap((half) => (half === "" ? [] : half.split(":")));
  const complete = halves.length === 1 ? groups.length === 8 : halves.length === 2 && groups.length < 8;
  return complete && groups.every((group) => /^[\da-f]{1,4}$/i.test(group));
}

/** Letters, digits and hyphens, as RFC 1123 has them. */
export function isAsciiHostname(text: string): boolean {
  return text.length <= 253 && text.split(".").every((label) => /^(?!-)[a-z\d-]{1,63}(?<!-)$/i.test(label));
}

/** RFC 5321's mailbox. */
export function isEmail(text: string): boolean {
  const at = text.lastIndexOf("@");
  if (at < 1 || at > 64) return false;
  const [local, domain] = [text.slice(0, at), text.slice(at + 1)];
  if (!/^(?:[\w!#$%&'*+/=?^`{|}~-]+(?:\.[\w!#$%&'*+/=?^`{|}~-]+)*|"(?:[ !#-[\]-~]|\\[ -~])*")$/.test(local))
    return false;
  if (!domain.startsWith("[") || !domain.endsWith("]")) return isAsciiHostname(domain);
  return /^\[ipv6:/i.test(domain) ? isIpv6(domain.slice(6, -1)) : isIpv4(domain.slice(1, -1));
}

/** RFC 3986: split into components, then check each one's characters. */
export function isUriReference(text: string): boolean {
  if (/[^\w.~!$&'()*+,;=:@/?#%[\]-]|%(?![\da-f]{2})/i.test(text)) return false;
  const [, scheme, authority = "", rest = ""] = /^(?:([^:/?#]*):)?(?:\/\/([^/?#]*))?(.*)$/.exec(text) ?? [];
  if (scheme !== undefined && !/^[a-z][a-z\d+.-]*$/i.test(scheme)) return false;
  if (/[[\]]/.test(rest) || rest.indexOf("#") !== rest.lastIndexOf("#")) return false;
  const at = authority.indexOf("@");
  const host = /^(?:\[([^[\]]*)\]|[^[\]:@]*)(?::\d*)?$/.exec(authority.slice(at + 1));
  if (!host || /[[\]]/.test(authority.slice(0, at + 1))) return false;
  return host[1] === undefined || isIpv6(host[1]) || /^v[\da-f]+\.[^%@]+$/i.test(host[1]);
}

export function isUri(text: string): boolean {
  return /^[^:/?#]+:/.test(text) && isUriReference(text);
}

export function isJsonPointer(text: string): boolean {
  return (text === "" || text.startsWith("/")) && !/~(?![01])/.test(text);
}

/** Parsing a regular expression cannot be interrupted, so its length is bounded. */
export function isRegex(text: string): boolean {
  try {
    return text.length <= 4096 && Boolean(new RegExp(text, "u"));
  } catch {
    return false;
  }
}

/** Reads a connection URL, in the form that `psql` takes. No message repeats a part of it that could be a password. */
import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";
import type { ClientConfig } from "pg";
import { messageOf, SetupError } from "../../base/errors.js";

const DEFAULT_CONNECT_SECONDS = "3";

const TLS_FILES = { sslrootcert: "ca", sslcert: "cert", sslkey: "key" } as const;
const TLS_MODES = ["disable", "require", "verify-ca", "verify-full"];
const PARAMETERS = [
  "sslmode",
  ...Object.keys(TLS_FILES),
  "host",
  "port",
  "user",
  "password",
  "application_name",
  "connect_timeout",
  "options",
  "target_session_attrs",
];

const refuse = (reason: string): SetupError => new SetupError(`The PostgreSQL URL is not valid: ${reason}.`);

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw refuse('a "%" must be written as %25');
  }
}

/** Unlike `URLSearchParams`, this leaves a "+" alone, as `psql` does. */
function parseParameters(query: string): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const pair of query.split("&").filter(Boolean)) {
    const [name = "", ...value] = pair.split("=");
    if (!PARAMETERS.includes(name)) throw refuse(`its parameters are ${PARAMETERS.join(", ")}`);
    parameters.set(name, decode(value.join("=")));
  }
  return parameters;
}

/**
 * Returns the driver's settings for each host in the URL. The driver takes what the URL leaves out from the usual
 * variables, such as `PGPASSWORD`. Its own parser is not used, because it takes one host only and ignores what it does
 * not know.
 */
export function parseAddress(url: string): ClientConfig[] {
  const match = /^postgres(?:ql)?:\/\/(?:([^/?#]*)@)?([^/?#@]*)(?:\/([^/?#@]*))?(?:\?([^#]*))?$/.exec(url);
  if (!match)
    throw refuse("it looks like postgres://user:password@host:5432/database, with special characters percent-encoded");
  const [, credentials = "", hostList = "", database = "", query = ""] = match;
  const parameters = parseParameters(query);
  const [user = "", ...password] = credentials.split(":");
  const connectSeconds = parameters.get("connect_timeout") ?? DEFAULT_CONNECT_SECONDS;
  if (!/^[1-9]\d{0,3}$/.test(connectSeconds)) throw refuse("connect_timeout is a number of seconds, at least 1");
  if (!["primary", "read-write"].includes(parameters.get("target_session_attrs") ?? "primary"))
    throw refuse("j17 needs the primary, so target_session_attrs can only be primary or read-write");

  const common: ClientConfig = {
    user: parameters.get("user") ?? decode(user),
    password: parameters.get("password") ?? decode(password.join(":")),
    database: decode(database),
    application_name: parameters.get("application_name"),
    fallback_application_name: "j17",
    options: parameters.get("options"),
    connectionTimeoutMillis: 1000 * Number(connectSeconds),
    ssl: tlsOptions(parameters),
  };
  return hostList.split(",").map((text) => {
    const [whole, host = "", port = parameters.get("port") ?? process.env.PGPORT ?? "5432"] =
      /^([^:[\]]*|\[[\da-f:.]+\])(?::(\d+))?$/i.exec(text) ?? [];
    if (whole === undefined || !/^[1-9]\d*$/.test(port) || Number(port) > 65_535)
      throw refuse("a host is a name or an address, and then a port");
    const name = parameters.get("host") ?? decode(host.replaceAll(/[[\]]/g, ""));
    return { ...common, host: name || process.env.PGHOST || "localhost", port: Number(port) };
  });
}

function tlsOptions(parameters: ReadonlyMap<string, string>): ConnectionOptions | false {
  const files: ConnectionOptions = {};
  for (const [parameter, option] of Object.entries(TLS_FILES)) {
    const file = parameters.get(parameter);
    try {
      if (file && file !== "system") files[option] = readFileSync(file);
    } catch (error) {
      throw new SetupError(`Cannot read the PostgreSQL URL's "${parameter}" file: ${messageOf(error)}`);
    }
  }
  const namesFiles = Object.keys(TLS_FILES).some((parameter) => parameters.has(parameter));
  const mode = parameters.get("sslmode") ?? (process.env.PGSSLMODE || (namesFiles ? "verify-full" : "disable"));
  if (!TLS_MODES.includes(mode)) throw refuse(`sslmode is one of ${TLS_MODES.join(", ")}`);
  if (mode === "disable") {
    if (namesFiles) throw refuse("certificates have no use with sslmode=disable");
    return false;
  }
  if (mode === "verify-full" || parameters.get("sslrootcert") === "system") return files;
  // As in `psql`, "require" checks the certificate's issuer only if it is given one to check against.
  if (files.ca) return { ...files, checkServerIdentity: () => undefined };
  if (mode === "verify-ca") throw refuse("sslmode=verify-ca needs sslrootcert");
  return { ...files, rejectUnauthorized: false };
}

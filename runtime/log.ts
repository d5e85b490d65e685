import { destination, pino, stdTimeFunctions } from "pino";

/** Pino's loggers fit this, and so does `console`. No key, token or payload is ever passed to it. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** JSON lines on stderr. */
export function createLogger(): Logger {
  const options = {
    base: null,
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  return pino(options, destination({ fd: 2, sync: true }));
}

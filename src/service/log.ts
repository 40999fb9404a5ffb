import { type Logger, pino } from "pino";
import type { Config } from "../config/config.js";

export type { Logger };

/** JSON lines on standard error. */
export function createLogger(level: Config["SystemLogs"]["LogLevel"] | "silent"): Logger {
  const destination = pino.destination({ dest: 2, sync: true });
  // A full disk or a closed pipe must not stop the daemon that could free the disk.
  destination.on("error", () => {});
  return pino(
    {
      level: level === "warning" ? "warn" : level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
}

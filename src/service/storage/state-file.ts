import { readFile } from "node:fs/promises";
import { dirname } from "node:path";
import pLimit from "p-limit";
import { ignoring, KeepsweepError, messageOf } from "../../base/error.js";
import { makeFolder, Reserve, replaceFile } from "./disk.js";

const RESERVE_BYTES = 256 * 1024;

/** A small value that survives restarts. */
export interface Remembered<T> {
  readonly value: T;
  /** Why the last update could not be stored. */
  readonly failure?: string;
  /** Takes effect at once, and is durable when it resolves. */
  update(change: Partial<T>): Promise<void>;
}

export function refuseNewerFormat(what: string, found: unknown, supported: number): void {
  if (typeof found === "number" && found >= 1 && found <= supported) return;
  const remedy = typeof found === "number" && found > supported ? "upgrade Keepsweep" : "restore it from a backup";
  throw new KeepsweepError(
    "invalid",
    `${what} has format ${found}, and this release reads up to ${supported}: ${remedy}`,
  );
}

/** Parses `{"format": N, …}`. */
export function parseVersioned<T>(text: string, what: string, supported: number): T {
  let parsed: { format?: unknown } | null;
  try {
    parsed = JSON.parse(text);
  } catch {
    throw new KeepsweepError(
      "invalid",
      `${what} is damaged: restore it from a backup, or move it away to start afresh`,
    );
  }
  refuseNewerFormat(what, parsed?.format, supported);
  return parsed as T;
}

export async function openStateFile<T extends object>(
  path: string,
  format: number,
  initial: T,
): Promise<Remembered<T>> {
  await makeFolder(dirname(path), 0o700);
  const text = await readFile(path, "utf8").catch(ignoring("ENOENT"));
  const reserve = new Reserve(`${path}.reserve`, RESERVE_BYTES);
  const oneAtATime = pLimit(1);
  let value = { ...initial, ...(text === undefined ? {} : parseVersioned<T>(text, path, format)) };
  let failure: string | undefined;
  await reserve.fill();
  return {
    get failure() {
      return failure;
    },
    get value() {
      return value;
    },
    update(change) {
      value = { ...value, ...change };
      return oneAtATime(async () => {
        try {
          await reserve.backing(() => replaceFile(path, `${JSON.stringify({ ...value, format }, null, 2)}\n`));
          failure = undefined;
        } catch (error) {
          failure = messageOf(error);
          throw error;
        }
        await reserve.fill();
      });
    },
  };
}

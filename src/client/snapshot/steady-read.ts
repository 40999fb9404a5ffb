import { type BigIntStats, constants, fstatSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { KeepsweepError } from "../../base/error.js";
import type { BytePath } from "../../format/manifest/path.js";
import { fileError, isSameState, withFile } from "../transfer/local-file.js";

// A link or a named pipe may have taken the file's place since the survey.
const FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const MAX_READS = 2;
/** Two writes this close together may get the same ctime: a tick of the kernel's clock, or of a coarse file system's. */
const TICK_MS = { fine: 20, coarse: 2000 };

export interface Reading<T> {
  readonly content: T;
  /** From before the read. */
  readonly stats: BigIntStats;
  /** Nothing changed while it was read. */
  readonly wasSteady: boolean;
  /** Any change since the read has given it a new ctime. */
  readonly isCurrentWhileSame: boolean;
}

/** Reads a file, and once more if it changes meanwhile. Resolves to an error if the file is gone or can't be read. */
export async function readSteadily<T extends { readonly size: number }>(
  local: BytePath,
  read: (file: number, size: number) => Promise<T>,
): Promise<Reading<T> | KeepsweepError> {
  for (let reads = 1; ; reads++) {
    const reading = await withFile(local, FLAGS, (file) => readOnce(local, file, read)).catch((error) => {
      if (error?.syscall === undefined) throw error;
      return fileError("read", local, error);
    });
    if (reading instanceof KeepsweepError || reading.wasSteady || reads === MAX_READS) return reading;
  }
}

async function readOnce<T extends { readonly size: number }>(
  local: BytePath,
  file: number,
  read: (file: number, size: number) => Promise<T>,
): Promise<Reading<T> | KeepsweepError> {
  const stats = fstatSync(file, { bigint: true });
  if (!stats.isFile()) return fileError("read", local, "it is no longer a regular file: run this again");
  const ageMs = () => Date.now() - Number(stats.ctimeMs);
  if (Math.abs(ageMs()) < TICK_MS.fine) await setTimeout(TICK_MS.fine + 2 - ageMs());
  const isAtRest = ageMs() >= (stats.ctimeNs % 1_000_000_000n === 0n ? TICK_MS.coarse : TICK_MS.fine);
  const content = await read(file, Number(stats.size));
  const wasSteady = content.size === Number(stats.size) && isSameState(stats, fstatSync(file, { bigint: true }));
  return { content, stats, wasSteady, isCurrentWhileSame: wasSteady && isAtRest };
}

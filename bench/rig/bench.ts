import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** A row measures, checks every answer, and prints. It throws if an answer is wrong. */
export type Row = (bench: Bench) => Promise<void>;

/** The command's flags, and what a row needs to make its data and tidy up. */
export interface Bench {
  /** Arvados's programs. */
  readonly keepstore?: string;
  readonly keepBalance?: string;
  /** Another checkout, or a git ref. */
  readonly against?: string;
  readonly profile?: string;
  readonly scale: number;
  readonly seed: number;
  /** The built checkout whose programs are run. */
  readonly tree: string;
  /** Removed when the run ends. */
  readonly scratch: string;
  /** Where seeded data is kept. */
  readonly data: string;
  /** What came after a second `--`, for the row's own `parseArgs`. */
  readonly args: string[];
  scaled(count: number): number;
  rounds(usual: number): number;
  /** Endings run in reverse order, also when the row fails. */
  onRowEnd(ending: () => unknown): void;
}

export const scratchFolder = (bench: Bench) => mkdtempSync(join(bench.scratch, "site-"));

/** A folder of seeded data, which `make` fills unless an earlier run has. */
export async function cached(
  bench: Bench,
  name: string,
  make: (folder: string, bench: Bench) => unknown,
): Promise<string> {
  const folder = join(bench.data, `${name}-seed-${bench.seed}`);
  if (!existsSync(`${folder}.done`)) {
    console.error(`generating ${name}`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    await withEndings(bench, async (making) => make(folder, making));
    writeFileSync(`${folder}.done`, "");
  }
  return folder;
}

/** Runs part of a row, and stops what it started as soon as it is over. */
export async function withEndings<T>(bench: Omit<Bench, "onRowEnd">, work: (bench: Bench) => Promise<T>): Promise<T> {
  const endings: (() => unknown)[] = [];
  try {
    return await work({ ...bench, onRowEnd: (ending) => endings.unshift(ending) });
  } finally {
    for (const ending of endings) await ending();
  }
}

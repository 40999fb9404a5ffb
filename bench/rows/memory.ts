import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Bench, scratchFolder, withEndings } from "../rig/bench.js";
import { type Figures, printTable } from "../rig/measure.js";
import { keepsweep } from "../rig/processes.js";
import { startCluster } from "../rig/site.js";

type Maker = (path: string, amount: number) => void;

const largeFile: Maker = (path, mebibytes) => {
  for (let done = 0; done < mebibytes; done++) appendFileSync(path, randomBytes(2 ** 20));
};

const smallFiles: Maker = (path, count) => {
  for (let at = 0; at < count; at++) {
    if (at % 100 === 0) mkdirSync(join(path, String(at / 100)), { recursive: true });
    writeFileSync(join(path, String(Math.floor(at / 100)), `file-${at}`), randomBytes(1000));
  }
};

async function putAndGet(bench: Bench, make: Maker, amount: number): Promise<Figures> {
  const scratch = scratchFolder(bench);
  bench.onRowEnd(() => rmSync(scratch, { recursive: true }));
  const { catalog, keepstores } = await startCluster({ ...bench, scratch }, 1, {
    Collections: { DefaultReplication: 1 },
  });
  async function run(...args: string[]) {
    const program = keepsweep(bench, [...args, "--config", catalog.config], { env: { XDG_CACHE_HOME: scratch } });
    const figures = await program.finish();
    return { printed: program.stdout.trim(), mib: figures["peak MiB"], seconds: figures.seconds };
  }
  make(join(scratch, "input"), amount);
  const put = await run("put", join(scratch, "input"));
  const get = await run("get", put.printed, join(scratch, "output"));
  const keepstoreMib = Math.max(...keepstores.map(({ program }) => program.usage().mib));
  return {
    "put MiB": put.mib,
    "get MiB": get.mib,
    "keepstore MiB": keepstoreMib,
    "put s": put.seconds,
    "get s": get.seconds,
  };
}

/** Peak memory of the client and a keepstore, and the client's time, at a usual size and at ten times that. */
export async function memory(bench: Bench) {
  for (const [unit, make, amount] of [
    ["MiB in one file", largeFile, bench.scaled(256)],
    ["files of 1 kB", smallFiles, bench.scaled(10_000)],
  ] as const) {
    const usual = await withEndings(bench, (part) => putAndGet(part, make, amount));
    const tenfold = await withEndings(bench, (part) => putAndGet(part, make, 10 * amount));
    const ratios = Object.entries(usual).map(([figure, value]) => [figure, Number(tenfold[figure]) / value]);
    printTable(unit, { [amount]: usual, [10 * amount]: tenfold, ratio: Object.fromEntries(ratios) });
  }
}

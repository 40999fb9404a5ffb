import { hash } from "node:crypto";
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join, relative, resolve } from "node:path";
import { build } from "esbuild";
import { Dice } from "../simulation/dice.js";
import { planCluster, volumeUuid } from "../support/cluster.js";
import { tempFolder } from "../support/folders.js";
import { checkRemains } from "./check.js";
import { historyOf } from "./history.js";
import { type Cut, writeRemains } from "./remains.js";
import { traceProgram } from "./trace.js";

const LOSSES = [0, 0.2, 0.5, 0.5, 1];

/** One replica, so that no second one hides a loss. */
const settingsFor = (disk: string, Fsync: boolean) => ({
  Collections: {
    DefaultReplication: 1,
    CollectionVersioning: false,
    BlobSigningTTL: "10h",
    BlobTrashLifetime: "5h",
    DefaultTrashLifetime: "5h",
    BlobTrashCheckInterval: "1h",
    TrashSweepInterval: "1h",
    BalancePeriod: "50000w",
    BalanceTimeout: "50000w",
  },
  Volumes: { [volumeUuid(0)]: { DriverParameters: { Root: join(disk, "volumes/0") } } },
  Keepsweep: { Fsync, DataDir: join(disk, "state/data"), ScrubInterval: "0" },
});

/** Records one life of a cluster, which can then be cut at any moment, any number of times. */
export async function recordLife(seed: number, { fsync = true } = {}) {
  const folder = realpathSync(tempFolder());
  const [disk, ledgerPath, dice] = [join(folder, "disk"), join(folder, "ledger"), new Dice(seed)];
  const plan = await planCluster({ keepstores: 1, settings: settingsFor(disk, fsync) });
  const { configPath, url, balancerUrl, keepstoreUrls } = plan;
  const site = { configPath, url, balancerUrl, keepstoreUrl: keepstoreUrls[0] };
  mkdirSync(disk);
  const command = [process.execPath, await bundleWorkload(folder), JSON.stringify({ site, seed, ledgerPath })];
  const history = historyOf(await traceProgram(command, join(folder, "trace")), disk, ledgerPath);

  function leave(cut: Cut): void {
    rmSync(disk, { recursive: true });
    writeRemains(disk, history, cut, dice);
  }
  const real = digestsIn(disk);
  leave({ moment: Number.MAX_SAFE_INTEGER, entryLoss: 0, dataLoss: 0 });
  const replayed = digestsIn(disk);
  const unseen = [...real, ...replayed].filter((file) => !real.has(file) || !replayed.has(file));
  if (unseen.length > 0) throw new Error(`the trace misses changes to ${unseen.join(", ")}`);

  // Just after a name has changed, or a promise was made, or any change at all.
  const renames = history.changes.filter(({ effect }) => effect.kind === "entries");
  const moments = [renames, renames, history.lines, history.changes];
  return {
    history,
    randomCut: (): Cut => ({
      moment: dice.pick(dice.pick(moments)).madeAt,
      entryLoss: dice.pick(LOSSES),
      dataLoss: dice.pick(LOSSES),
    }),
    /** The promises that are broken after this cut. */
    async problemsAfter(cut: Cut): Promise<string[]> {
      leave(cut);
      const ledger = history.lines.filter(({ madeAt }) => madeAt <= cut.moment).map(({ text }) => JSON.parse(text));
      const last = history.changes.findLast(({ madeAt }) => madeAt <= cut.moment);
      const when = `${JSON.stringify(cut)}, after ${relative(disk, last?.path ?? disk)}`;
      return (await checkRemains(site, join(disk, "volumes/0"), ledger)).map((problem) => `${problem} (${when})`);
    },
  };
}

/** Node can't run TypeScript, so it becomes a small package that borrows our dependencies and built threads. */
async function bundleWorkload(folder: string): Promise<string> {
  for (const name of ["node_modules", "dist"]) symlinkSync(resolve(name), join(folder, name));
  writeFileSync(join(folder, "package.json"), readFileSync("package.json"));
  const [entryPoints, outfile] = [["test/power-cut/workload.ts"], join(folder, "workload.js")];
  await build({ entryPoints, outfile, bundle: true, packages: "external", platform: "node", format: "esm" });
  return outfile;
}

function digestsIn(folder: string): Set<string> {
  const digest = (path: string) => (statSync(path).isFile() ? hash("md5", readFileSync(path)) : "folder");
  return new Set(readdirSync(folder, { recursive: true }).map((name) => `${name} (${digest(join(folder, name))})`));
}

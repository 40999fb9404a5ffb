import { formatBytes } from "../../src/base/bytes.js";
import { type BlockPlan, planBlocks, type SourceFile } from "../../src/client/put/packing.js";
import { surveySources } from "../../src/client/put/sources.js";
import { bytePath } from "../../src/format/manifest/path.js";
import type { Bench } from "../rig/bench.js";
import { type Figures, highest, printTable, sum } from "../rig/measure.js";

const bytesOf = (items: readonly { size: number }[]) => sum(items.map(({ size }) => size));
const keyOf = ({ pieces }: BlockPlan) =>
  pieces.map(({ file, position, size }) => `${file.path}:${position}:${size}`).join("/");

/** What storing a tree again adds after one small file has changed. Its own argument: the folder. */
export async function packing(bench: Bench) {
  const { files } = await surveySources([bench.args[0] ?? "node_modules"]);
  const stored = new Set([...planBlocks(files)].map(keyOf));
  const small = [...files.entries()].filter(([, { size }]) => size < 2 ** 20);
  const count = bench.scaled(200);
  const trials = Array.from({ length: count }, (_, trial) => small[Math.floor((trial * small.length) / count)]);

  function addedBy(edit: (at: number, file: SourceFile) => SourceFile[]): Figures {
    const added = trials
      .filter((trial) => trial !== undefined)
      .map((trial) => [...planBlocks(edit(...trial))].filter((plan) => !stored.has(keyOf(plan))));
    const [mean, most] = [sum(added.map(bytesOf)) / count, highest(added.map(bytesOf))];
    return {
      ...{ "mean MiB": mean / 2 ** 20, "mean %": (100 * mean) / bytesOf(files) },
      ...{ "most MiB": most / 2 ** 20, "most %": (100 * most) / bytesOf(files) },
      "most blocks": highest(added.map(({ length }) => length)),
    };
  }
  printTable(`Added to ${files.length} files, ${formatBytes(bytesOf(files))}, ${stored.size} blocks`, {
    "one file changed": addedBy((at, file) => files.with(at, { ...file, size: file.size + 100 })),
    "one file added": addedBy((at, file) => {
      const path = bytePath(`new-${at}`);
      return files.toSpliced(at, 0, { ...file, path, packingName: path, size: 2000 });
    }),
    "one file removed": addedBy((at) => files.toSpliced(at, 1)),
  });
}

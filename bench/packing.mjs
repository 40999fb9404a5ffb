// What storing a tree again adds after one small file has changed: node bench/packing.mjs [FOLDER]

import { formatBytes } from "#built/base/bytes.js";
import { planBlocks } from "#built/client/put/packing.js";
import { surveySources } from "#built/client/put/sources.js";

const TRIALS = 200;

const { files } = await surveySources([process.argv[2] ?? "node_modules"]);
const keyOf = ({ pieces }) => pieces.map(({ file, position, size }) => `${file.path}:${position}:${size}`).join("/");
const stored = new Set([...planBlocks(files)].map(keyOf));
const total = files.reduce((sum, { size }) => sum + size, 0);
const small = [...files.keys()].filter((at) => files[at].size < 2 ** 20);
console.log(`${files.length} files, ${formatBytes(total)}, ${stored.size} blocks`);

const EDITS = {
  changed: (at) => files.with(at, { ...files[at], size: files[at].size + 100 }),
  added: (at) => files.toSpliced(at, 0, { path: `new-${at}`, packingName: `new-${at}`, size: 2000 }),
  removed: (at) => files.toSpliced(at, 1),
};
for (const [name, edit] of Object.entries(EDITS)) {
  const added = Array.from({ length: TRIALS }, (_, trial) =>
    [...planBlocks(edit(small[Math.floor((trial * small.length) / TRIALS)]))].filter(
      (plan) => !stored.has(keyOf(plan)),
    ),
  );
  const bytes = added.map((plans) => plans.reduce((sum, { size }) => sum + size, 0));
  const share = (amount) => `${formatBytes(Math.round(amount))} (${((100 * amount) / total).toFixed(2)}%)`;
  const [mean, most] = [bytes.reduce((sum, one) => sum + one) / TRIALS, Math.max(...bytes)];
  const blocks = Math.max(...added.map(({ length }) => length));
  console.log(`one file ${name}: mean ${share(mean)}, most ${share(most)}, in at most ${blocks} blocks`);
}

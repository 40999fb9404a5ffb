// npm run mutate -- [--invariant N] [GUARD…]
import { Command } from "commander";
import { count } from "../support/count-option.mjs";
import { ScratchTree } from "./scratch-tree.mjs";
import { MUTATIONS, whyStale } from "./table.mjs";

const command = new Command("npm run mutate --")
  .description("Remove each guard of an invariant in turn, and check that a test fails.")
  .argument("[guard...]", "only the guards whose names contain one of these texts")
  .option("--invariant <number>", "only the guards of this invariant", count)
  .addHelpText("after", '\nExample:\n  npm run mutate -- "the margin"')
  .parse();
const { invariant } = command.opts();
const chosen = MUTATIONS.filter(
  (mutation) =>
    (!invariant || mutation.invariant === Number(invariant)) &&
    (command.args.length === 0 || command.args.some((text) => mutation.guard.includes(text))),
);
if (chosen.length === 0) command.error("No mutation matches: see test/mutations/table.mjs.", { exitCode: 2 });

const tree = new ScratchTree();
process.on("exit", () => tree.remove());
const unmutated = new Map();

/** A test proves nothing by failing unless it passes with the guard. */
function passesUnmutated({ tests, title }) {
  if (!unmutated.has(tests)) {
    const titles = chosen.filter((mutation) => mutation.tests === tests).map((mutation) => mutation.title);
    unmutated.set(tests, tree.runTests(tests, titles));
  }
  const results = unmutated.get(tests).filter((result) => result.title.includes(title));
  return results.length > 0 && results.every(({ failure }) => !failure);
}

function verdictOn(mutation) {
  const { tests, title } = mutation;
  const stale = whyStale(mutation);
  if (stale) return ["STALE", stale];
  if (!passesUnmutated(mutation)) return ["UNTESTED", `"${title}" in ${tests} is missing, or fails with the guard`];
  const failed = tree.mutated(mutation, () => tree.runTests(tests, [title])).find(({ failure }) => failure);
  return failed ? ["caught", failed.failure.slice(0, 120)] : ["SURVIVED", `no "${title}" in ${tests} failed`];
}

let caught = 0;
for (const mutation of chosen) {
  const [verdict, detail] = verdictOn(mutation);
  if (verdict === "caught") caught++;
  console.log(`${verdict.padEnd(8)} ${String(mutation.invariant).padStart(2)}  ${mutation.guard}: ${detail}`);
}
console.log(`${caught} of ${chosen.length} mutations were caught.`);
process.exitCode = caught === chosen.length ? 0 : 1;

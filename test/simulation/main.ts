import { setImmediate } from "node:timers/promises";
import { Command, InvalidArgumentError } from "commander";
import { simulate } from "./simulate.js";

function whole(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number.");
}

const { seeds, from, seed } = new Command("npm run simulate --")
  .description("Run the cluster's logic under faults, and check that no wanted block is lost.")
  .option("--seeds <count>", "how many seeds to run", whole, 1000)
  .option("--from <seed>", "the first of them", whole, 1)
  .option("--seed <seed>", "replay one, and print its trace", whole)
  .addHelpText("after", "\nExample:\n  npm run simulate -- --seeds 10000")
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse()
  .opts();

const [first, count] = seed === undefined ? [from, seeds] : [seed, 1];
// Most errors are injected, and their stacks would take much of the time.
if (seed === undefined) Error.stackTraceLimit = 0;
const branches = new Map<string, number>();
let failures = 0;
for (let done = 1; done <= count; done++) {
  const world = await simulate(first + done - 1);
  if (seed !== undefined) console.log(world.trace.join("\n"));
  for (const [branch, times] of world.branches) branches.set(branch, (branches.get(branch) ?? 0) + times);
  if (world.violation) {
    failures++;
    console.log(`Seed ${first + done - 1} failed: ${world.violation}`);
  }
  if (done % 500 === 0) console.error(`${done} of ${count} seeds`);
  await setImmediate();
}
for (const branch of [...branches.keys()].sort()) console.log(`${String(branches.get(branch)).padStart(9)}  ${branch}`);
const cpuSeconds = (process.cpuUsage().user + process.cpuUsage().system) / 1e6;
console.log(`${count - failures} of ${count} seeds passed, in ${cpuSeconds.toFixed(1)} s of CPU time.`);
process.exitCode = failures > 0 ? 1 : 0;

import { chmodSync, existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir, totalmem } from "node:os";
import { join, resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { type Bench, withEndings } from "./rig/bench.js";
import { COMPARING_ROWS, ROWS, USUAL_ROWS } from "./rows.js";

const checked =
  <T>(test: (text: string) => boolean, problem: string, convert: (text: string) => T) =>
  (text: string) => {
    if (test(text)) return convert(text);
    throw new InvalidArgumentError(problem);
  };
const positive = checked((text) => Number(text) > 0, "It must be a number over 0.", Number);
const whole = checked((text) => /^[1-9]\d{0,8}$/.test(text), "It must be a whole number over 0.", Number);
const program = checked(existsSync, "There is no such file.", resolve);

const dashes = process.argv.includes("--") ? process.argv.indexOf("--") : process.argv.length;
const command = new Command("npm run bench --")
  .description("Measures Keepsweep on seeded data, beside Arvados or plain baselines, and checks every answer.")
  .argument("[rows...]", `of ${Object.keys(ROWS).join(", ")} (default: those up to sweep)`)
  .option("--keepstore <path>", "Arvados's keepstore", program)
  .option("--keep-balance <path>", "Arvados's keep-balance", program)
  .option("--against <tree>", "a built checkout or a git ref to compare with; the default rows are then *-against")
  .option("--scale <factor>", "multiplies the amount of data", positive, 1)
  .option("--rounds <count>", "how often each contender runs (default: 1 to 9, by row)", whole)
  .option("--seed <number>", "fixes the data", whole, 1)
  .option("--data <folder>", "keep the generated data here for later runs; it is also the disk that is measured")
  .option("--profile <folder>", "write a CPU profile of each Keepsweep process here")
  .addHelpText(
    "after",
    "\nExamples:\n  npm run bench -- pass small --scale 0.1\n  npm run bench -- catalog -- --collections 100000",
  )
  .parse(process.argv.slice(0, dashes));
const flags = command.opts<Pick<Bench, "scale" | "seed" | "against"> & { rounds?: number; data?: string }>();
const rows = (command.args.length > 0 ? command.args : Object.keys(flags.against ? COMPARING_ROWS : USUAL_ROWS)).map(
  (name) =>
    Object.entries(ROWS).find(([known]) => known === name) ??
    command.error(`error: there is no row ${name}: see --help`, { exitCode: 2 }),
);

if (flags.data) mkdirSync(flags.data, { recursive: true });
const scratch = mkdtempSync(join(resolve(flags.data ?? tmpdir()), "keepsweep-bench-"));
// PostgreSQL runs as another user when we are root.
chmodSync(scratch, 0o755);
process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const bench = {
  ...flags,
  tree: resolve(import.meta.dirname, "../.."),
  scratch,
  data: resolve(flags.data ?? scratch),
  args: process.argv.slice(dashes + 1),
  scaled: (count: number) => Math.ceil(count * flags.scale),
  rounds: (usual: number) => flags.rounds ?? usual,
};
const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${cpus().length} × ${cpus()[0]?.model}, ${memory}, Node ${process.version}, scale ${flags.scale}`);
for (const [name, row] of rows) {
  console.error(`${new Date().toLocaleTimeString("en-GB")} ${name}`);
  try {
    await withEndings(bench, row);
  } catch (error) {
    console.error(`${name} failed:`, error);
    process.exitCode = 1;
  }
}
process.exit();

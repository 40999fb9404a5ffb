import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { cpus, tmpdir, totalmem } from "node:os";
import { join, parse, resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { crowd, large, small } from "./rows/blocks.js";
import { manifest } from "./rows/manifest.js";
import { pass, passHuge, passSmall } from "./rows/passes.js";
import { index, latency, sweep, trash } from "./rows/volumes.js";

const USUAL = { pass, "pass-1m": passSmall, index, trash, large, small, latency, crowd, manifest, sweep };
/** Each of the other files here is a benchmark of its own, which prints its own figures. */
const SCRIPTS = readdirSync(import.meta.dirname)
  .filter((file) => /\.m?js$/.test(file) && file !== "run.js")
  .map((file) => [parse(file).name, (bench) => runScript(file, bench)]);
const ROWS = { ...USUAL, "pass-50m": passHuge, ...Object.fromEntries(SCRIPTS) };

function runScript(file, { scriptArgs }) {
  const { status } = spawnSync(process.execPath, [join(import.meta.dirname, file), ...scriptArgs], {
    stdio: "inherit",
  });
  if (status !== 0) throw new Error(`bench/${file} failed`);
}

const checked = (test, problem, convert) => (text) => {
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
  .option("--scale <factor>", "multiplies the number of blocks", positive, 1)
  .option("--rounds <count>", "how often each contender runs (default: 1 to 5, by row)", whole)
  .option("--seed <number>", "fixes the data", whole, 1)
  .option("--data <folder>", "keep the generated data here for later runs; it is also the disk that is measured")
  .option("--profile <folder>", "write a CPU profile of each Keepsweep process here")
  .addHelpText(
    "after",
    "\nExamples:\n  npm run bench -- pass small --scale 0.1\n  npm run bench -- catalog -- --collections 100000",
  )
  .parse(process.argv.slice(0, dashes));
const [flags, rows] = [command.opts(), command.args.length > 0 ? command.args : Object.keys(USUAL)];
const unknown = rows.find((row) => !Object.hasOwn(ROWS, row));
if (unknown) command.error(`error: there is no row ${unknown}: see --help`, { exitCode: 2 });

if (flags.data) mkdirSync(flags.data, { recursive: true });
const scratch = mkdtempSync(join(resolve(flags.data ?? tmpdir()), "keepsweep-bench-"));
// PostgreSQL runs as another user when we are root.
chmodSync(scratch, 0o755);
process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const endings = [];
const bench = {
  ...flags,
  scratch,
  data: resolve(flags.data ?? scratch),
  scriptArgs: process.argv.slice(dashes + 1),
  scaled: (count) => Math.ceil(count * flags.scale),
  rounds: (usual) => flags.rounds ?? usual,
  onRowEnd: (ending) => endings.unshift(ending),
  /** What earlier rows measured, for those that compare with them. */
  earlier: {},
};
const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${cpus().length} × ${cpus()[0]?.model}, ${memory}, Node ${process.version}, scale ${flags.scale}`);
for (const row of rows) {
  console.error(`${new Date().toLocaleTimeString("en-GB")} ${row}`);
  try {
    await ROWS[row](bench);
  } catch (error) {
    console.error(`${row} failed:`, error);
    process.exitCode = 1;
  }
  for (const ending of endings.splice(0)) await ending();
}
process.exit();

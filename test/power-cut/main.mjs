// npm run power-cut -- --cuts N
import { spawnSync } from "node:child_process";
import { Command } from "commander";
import { count } from "../support/count-option.mjs";

const { cuts, seed } = new Command("npm run power-cut --")
  .description("Start a throwaway cluster from what power cuts could leave, and check that nothing is lost.")
  .option("--cuts <count>", "how many", count, "500")
  .option("--seed <number>", "of the first workload", count, "1")
  .parse()
  .opts();
const env = { ...process.env, POWER_CUTS: cuts, POWER_CUT_SEED: seed };
const vitest = ["vitest", "run", "test/power-cut/power-cut.test.ts"];
process.exitCode = spawnSync("npx", vitest, { env, stdio: "inherit" }).status ?? 1;

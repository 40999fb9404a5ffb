// npm run soak -- --kills N
import { spawnSync } from "node:child_process";
import { Command } from "commander";
import { count } from "../support/count-option.mjs";

const { kills } = new Command("npm run soak --")
  .description("Kill the daemons of a throwaway cluster under load, and check that nothing is lost.")
  .option("--kills <count>", "how many times", count, "200")
  .parse()
  .opts();
const env = { ...process.env, SOAK_KILLS: kills };
process.exitCode = spawnSync("npx", ["vitest", "run", "test/soak"], { env, stdio: "inherit" }).status ?? 1;

import { ok } from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { type Bench, cached } from "./bench.js";

/** The built checkout that `--against` names. A git ref is unpacked and built among the seeded data. */
export async function otherTree(bench: Bench): Promise<string> {
  const { against, tree } = bench;
  ok(against, "this row needs --against, with another checkout or a git ref");
  if (existsSync(join(against, "package.json"))) {
    ok(existsSync(join(against, "dist")), `${against} is not built: run \`npm ci\` there`);
    return resolve(against);
  }
  const git = (...args: string[]) => execFileSync("git", args, { cwd: tree, maxBuffer: 2 ** 30 });
  const commit = String(git("rev-parse", "--verify", "--end-of-options", `${against}^{commit}`)).trim();
  return cached(bench, `tree-${commit.slice(0, 12)}`, (cwd) => {
    execFileSync("tar", ["-x"], { cwd, input: git("archive", commit) });
    for (const command of ["ci --ignore-scripts --prefer-offline --no-audit --no-fund", "run build"])
      execFileSync("npm", [...command.split(" "), "--prefix", cwd], { cwd, stdio: ["ignore", 2, 2] });
  });
}

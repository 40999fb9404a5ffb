import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { buildSync } from "esbuild";

const COPIED = ["cmd", "src", "test", "package.json", "tsconfig.json", "vitest.config.ts"];

/** A built copy of the tree, so that a check that is interrupted can't leave a guard out of the real one. */
export class ScratchTree {
  #root = mkdtempSync(join(tmpdir(), "keepsweep-mutate-"));

  constructor() {
    for (const name of COPIED) cpSync(name, join(this.#root, name), { recursive: true });
    symlinkSync(resolve("node_modules"), join(this.#root, "node_modules"));
    const sources = ["cmd", "src"].flatMap((top) =>
      readdirSync(top, { recursive: true }).map((name) => join(top, name)),
    );
    this.#build(sources.filter((path) => path.endsWith(".ts") && !path.startsWith("src/console/")));
  }

  /** Runs the tests of a file whose titles contain one of these texts. Those that never ran are left out. */
  runTests(file, titles) {
    const report = join(this.#root, "report.json");
    const pattern = titles.map((title) => title.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")).join("|");
    const flags = ["-t", pattern, "--bail=1", "--reporter=json", `--outputFile=${report}`];
    rmSync(report, { force: true });
    spawnSync("node_modules/.bin/vitest", ["run", file, ...flags], { cwd: this.#root, stdio: "ignore" });
    return JSON.parse(readFileSync(report, "utf8"))
      .testResults.flatMap(({ assertionResults }) => assertionResults)
      .filter(({ status }) => status === "passed" || status === "failed")
      .map(({ fullName, failureMessages }) => ({ title: fullName, failure: failureMessages[0]?.split("\n")[0] }));
  }

  /** Runs `work` without the guard. */
  mutated({ file, from, to }, work) {
    const original = readFileSync(join(this.#root, file), "utf8");
    try {
      this.#write(file, original.split(from).join(to));
      return work();
    } finally {
      this.#write(file, original);
    }
  }

  remove() {
    rmSync(this.#root, { recursive: true, force: true });
  }

  #write(file, text) {
    writeFileSync(join(this.#root, file), text);
    this.#build([file]);
  }

  /** Worker threads and processes run `dist/`. */
  #build(entryPoints) {
    const output = { outdir: "dist", outbase: ".", format: "esm", platform: "node", target: "es2023" };
    buildSync({ absWorkingDir: this.#root, entryPoints, logLevel: "error", ...output });
  }
}

import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

/** Vitest's global setup: a folder for what every worker of one run shares. */
export function setup() {
  const folder = mkdtempSync(join(tmpdir(), "keepsweep-test-run-"));
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"));
  process.env.KEEPSWEEP_TEST_RUN_FOLDER = folder;
  return () => rmSync(folder, { recursive: true, force: true });
}

import { readdirSync, readFileSync } from "node:fs";
import { configDefaults, defineConfig } from "vitest/config";

// The vectors are not ours to ship.
const VECTORS_TEST = "test/format/arvados-vectors.test.ts";
const leftOut = process.env.ARVADOS_VECTORS ? [] : [VECTORS_TEST];
if (leftOut.length > 0) console.warn(`${VECTORS_TEST} is left out: set ARVADOS_VECTORS to a vector file to run it.`);

const files = readdirSync("test", { recursive: true, encoding: "utf8" })
  .map((name) => `test/${name}`)
  .filter((path) => path.endsWith(".test.ts"));
const mocking = files.filter((path) => readFileSync(path, "utf8").includes("vi.mock("));

const everyFile = {
  // Generous, because many tests start real processes and no test is about speed.
  testTimeout: 120_000,
  hookTimeout: 120_000,
  setupFiles: ["test/support/setup.ts"],
  env: { AWS_EC2_METADATA_DISABLED: "true" },
};

/** A worker keeps its modules from file to file: loading them anew costs seconds each time. */
export const sharingModules = {
  ...everyFile,
  isolate: false,
  include: ["test/**/*.test.ts"],
  exclude: [...configDefaults.exclude, ...leftOut, ...mocking],
};

export default defineConfig({
  test: {
    // One more than two cores need, since many tests wait for real processes.
    maxWorkers: 3,
    globalSetup: ["test/support/run-folder.ts"],
    projects: [
      { test: { ...sharingModules, name: "shared" } },
      { test: { ...everyFile, name: "mocking", include: mocking } },
    ],
  },
});

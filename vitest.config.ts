import { configDefaults, defineConfig } from "vitest/config";

// The vectors are not ours to ship.
const VECTORS_TEST = "test/format/arvados-vectors.test.ts";
const leftOut = process.env.ARVADOS_VECTORS ? [] : [VECTORS_TEST];
if (leftOut.length > 0) console.warn(`${VECTORS_TEST} is left out: set ARVADOS_VECTORS to a vector file to run it.`);

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: [...configDefaults.exclude, ...leftOut],
    // Generous, because many tests start real processes and no test is about speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    setupFiles: ["test/support/setup.ts"],
    env: { AWS_EC2_METADATA_DISABLED: "true" },
  },
});

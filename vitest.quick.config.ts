import { defineConfig } from "vitest/config";
import { sharingModules } from "./vitest.config.js";

/** Some of every part, in under a minute. None of these may need a system package. */
export default defineConfig({
  test: {
    ...sharingModules,
    maxWorkers: 2,
    include: [
      "test/{base,format,config,retention,mutations}/*.test.ts",
      "test/balancer/{placement,planner,md5-lanes,progress}.test.ts",
      "test/catalog/{download,explain/why,retention/holds,retention/policy,retention/bundles}.test.ts",
      "test/client/{library,packing}.test.ts",
      "test/keepstore/{protocol,bulk-trash,large-blocks}.test.ts",
      "test/simulation/stories.test.ts",
    ],
  },
});

import { defineConfig } from "vitest/config";
import { sharingModules } from "./vitest.config.js";

/** Some of every part, in under a minute. None of these may need a system package. */
export default defineConfig({
  test: {
    ...sharingModules,
    maxWorkers: 2,
    include: [
      "test/{base,format,mutations}/*.test.ts",
      "test/config/{config,manual}.test.ts",
      "test/retention/{rules,calendar}.test.ts",
      "test/balancer/{placement,md5-lanes,progress}.test.ts",
      "test/catalog/retention/{holds,policy,bundles}.test.ts",
      "test/client/packing.test.ts",
      "test/keepstore/{protocol,bulk-trash,large-blocks}.test.ts",
      "test/simulation/stories.test.ts",
    ],
  },
});

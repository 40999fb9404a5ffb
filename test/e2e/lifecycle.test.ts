import { it, onTestFinished } from "vitest";
import { startProcessCluster } from "../support/processes.js";
import { replicasInFolders } from "../support/trees.js";
import { LIFETIMES, playLifecycle } from "./lifecycle-scenario.js";

it("carries real data through its whole life, and keeps what another collection shares", {
  timeout: 400_000,
}, async () => {
  const cluster = await startProcessCluster({ settings: { Collections: LIFETIMES } });
  onTestFinished(cluster.stop);
  await playLifecycle(cluster, {
    replicas: async () => replicasInFolders([cluster.volumeRoot(0), cluster.volumeRoot(1)]),
  });
});

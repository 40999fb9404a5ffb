import { describeVolumeContract } from "../keepstore/volumes/conformance.js";
import { Disk } from "./disk.js";
import { MemoryVolume } from "./memory-volume.js";

describeVolumeContract("the simulation's volume", async () => {
  let [nowMs, disconnected, obstructed] = [Date.UTC(2030, 0, 1), false, ""];
  const disk = new Disk(() => nowMs);
  const bay = { mounted: disk, fails: (hex) => disconnected || hex === obstructed };
  return {
    lifetimeMs: 100_000,
    open: async () => new MemoryVolume(bay, async () => {}),
    now: () => nowMs,
    async advance(ms) {
      nowMs += ms;
    },
    overwrite: async ({ hex }, bytes) => disk.plant(hex, bytes, BigInt(nowMs) * 1_000_000n),
    remove: async ({ hex }) => disk.files.delete(hex),
    async obstruct({ hex }) {
      obstructed = hex;
    },
    async disconnect() {
      disconnected = true;
    },
  };
});

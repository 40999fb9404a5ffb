import { setTimeout } from "node:timers/promises";
import { expect, it } from "vitest";
import { useCluster } from "./cluster-user.js";

const TTL_MS = 4000;
const user = useCluster({ BlobSigningTTL: `${TTL_MS}ms` });

it("finishes an upload from pipes that lasts several signature lifetimes, and sends nothing twice", async () => {
  const filters = [["category", "=", "upload-checkpoint"]];
  const checkpoints = async () => (await user.keep.collections.list({ filters, include_trash: true })).items;
  // The cluster's clock moves only once the blocks so far are in the checkpoint, so the machine's speed doesn't matter.
  async function* part(earlierParts: number) {
    while (((await checkpoints())[0]?.file_size_total ?? 0) < earlierParts) await setTimeout(50);
    await user.cluster.clock.advance(TTL_MS * 0.7);
    yield Buffer.from(String(earlierParts));
  }
  const sources = [0, 1, 2, 3].map((at) => ({ name: `part-${at}`, content: part(at) }));
  const { collection, sentBytes } = await user.keep.put(sources);
  expect([collection.file_count, sentBytes]).toEqual([4, 4]);
  expect(String(await user.keep.readFile(collection.uuid, "part-0"))).toBe("0");
  expect(await checkpoints()).toEqual([]);
});

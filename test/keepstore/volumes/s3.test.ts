import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll } from "vitest";
import { BucketVolume } from "../../../src/keepstore/volumes/s3/bucket-volume.js";
import { keysOf } from "../../../src/keepstore/volumes/s3/layout.js";
import { MemoryBucket } from "../../support/memory-bucket.js";
import { startS3 } from "../../support/s3.js";
import { refusal, startS3Proxy } from "../../support/s3-proxy.js";
import { openS3, quietRuntime } from "../../support/volumes.js";
import { describeVolumeContract } from "./conformance.js";

// Another server's clock can't be moved, so its lifetimes are waited out.
const lifetimeMs = process.env.KEEPSWEEP_TEST_S3 ? 8000 : 120_000;
const lifetimes = { blobSigningTtlMs: lifetimeMs, blobTrashLifetimeMs: lifetimeMs };
const proxies = [];
let s3: Awaited<ReturnType<typeof startS3>>;
let spoolFolder: string;

beforeAll(async () => {
  s3 = await startS3();
  spoolFolder = await mkdtemp(join(tmpdir(), "keepsweep-spool-"));
});

afterAll(async () => {
  for (const proxy of proxies) await proxy.stop();
  await s3.stop();
  await rm(spoolFolder, { recursive: true });
});

for (const PrefixLength of [0, 3]) {
  describeVolumeContract(`an S3 volume with PrefixLength ${PrefixLength}`, async () => {
    const bucket = await s3.createBucket();
    const proxy = await startS3Proxy(s3.endpoint);
    proxies.push(proxy);
    const settings = { Endpoint: proxy.endpoint, PrefixLength, IndexPageSize: 3, UnsafeDelete: true };
    const { clock } = quietRuntime;
    const runtime = { ...quietRuntime, clock: { ...clock, now: bucket.now, uptime: bucket.now } };
    return {
      lifetimeMs,
      now: bucket.now,
      advance: bucket.advance,
      open: () => openS3({ ...bucket.parameters, ...settings }, { ...lifetimes, spoolFolder }, runtime),
      overwrite: (id, bytes) => bucket.put(keysOf(id, PrefixLength).data, bytes),
      remove: (id) => bucket.delete(keysOf(id, PrefixLength).data),
      obstruct: (id) => proxy.fault(new RegExp(id.hex), refusal(403, "AccessDenied")),
      disconnect: () => proxy.fault(/./, refusal(403, "AccessDenied")),
    };
  });
}

describeVolumeContract("a volume on the simulation's bucket", async () => {
  let nowMs = 1_800_000_000_500;
  let broken: RegExp | undefined;
  const now = () => nowMs;
  const bucket = new MemoryBucket(now, 3);
  const network = async ({ key }, apply) => (broken?.test(key) ? Promise.reject(new Error("no route")) : apply());
  const settings = { ...lifetimes, raceWindowMs: 1000, prefixLength: 0, unsafeDelete: true };
  const runtime = { ...quietRuntime, clock: { ...quietRuntime.clock, now, uptime: now } };
  return {
    lifetimeMs,
    now,
    advance: async (ms) => {
      nowMs += ms;
    },
    open: async () => new BucketVolume(bucket.connect(network), settings, runtime),
    overwrite: async (id, bytes) => bucket.store(id.hex, bytes),
    remove: async (id) => bucket.objects.delete(id.hex),
    obstruct: async (id) => {
      broken = new RegExp(id.hex);
    },
    disconnect: async () => {
      broken = /^/;
    },
  };
});

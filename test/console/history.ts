import { createCipheriv, hash } from "node:crypto";
import { Keepsweep } from "../../src/client/index.js";
import { startTestCluster } from "../support/cluster.js";

const SHORT = { BlobSigningTTL: "4d", BlobTrashLifetime: "4d", DefaultTrashLifetime: "7d" };
const POLICIES = {
  Sequencing: {
    categories: { scratch: { max_age: "6d", noncurrent_age: "3d" }, export: { max_age: "45d", max_count: 8 } },
  },
  "Machine images": {
    categories: { image: { revisions: { never_used: "20d", unused: "60d", notice: "14d", remind_every: "3d" } } },
  },
};

/** The same name always gives the same bytes. */
const contentOf = (name: string, size: number) =>
  createCipheriv("aes-128-ctr", hash("md5", name, "buffer"), Buffer.alloc(16)).update(Buffer.alloc(Math.round(size)));

/** A cluster after six weeks of a small lab's work. Files measure a few `unit`s. */
export async function clusterWithHistory(unit: number, daysPerStep: number) {
  const settings = { Collections: SHORT, Keepsweep: { Retention: { Interval: "50000w" } } };
  const cluster = await startTestCluster({ keepstores: 3, settings });
  const [operator, analyst] = [await cluster.user("operator"), await cluster.user("analyst")];
  await cluster.root.call("PATCH", `users/${operator.uuid}`, { json: { is_admin: true } });
  const workspaces = [];
  for (const [name, policy] of Object.entries(POLICIES)) {
    const { uuid } = await operator.call("POST", "workspaces", { json: { name } });
    await operator.call("PUT", `workspaces/${uuid}/policy`, { json: { policy } });
    workspaces.push(uuid);
  }
  const [sequencing, images] = workspaces;
  await operator.call("PUT", `workspaces/${sequencing}/members/analyst`, { json: { role: "writer" } });

  const client = new Keepsweep({ url: cluster.url, token: operator.token });
  async function put(name: string, files: Record<string, number>, options: object) {
    const sources = Object.entries(files).map(([path, units]) => ({
      name: path,
      content: contentOf(`${name} ${path} ${cluster.clock.now()}`, units * unit),
    }));
    return (await client.put(sources, { name, workspace: sequencing, ...options })).collection;
  }
  const putImage = (units: number, update?: string) =>
    put("debian-12-workstation", { "disk.qcow2": units }, { workspace: images, category: "image", update });

  const reference = await put(
    "GRCh38 reference",
    { "genome.fa": 30, "index/genome.fa.fai": 0.02, "index/genome.bwt": 22, README: 0.002 },
    {
      category: "reference",
      properties: { assembly: "GRCh38.p14", masked: false },
    },
  );
  const image = await putImage(9);
  const bundle = await operator.call("POST", "bundles", {
    json: { name: "Published results", workspace: sequencing, full_history_retention_period: "30d" },
  });
  const exports = [];
  for (let day = 0; day < 42; day += daysPerStep) {
    const during = (every: number, offset = 0) => (day + offset) % every < daysPerStep;
    const batch = String(day + 101);
    const scratch = await put(
      `Alignment scratch ${batch}`,
      { "sorted.bam": 3 + ((day * 7) % 5) + (day > 14 && day < 22 ? 9 : 0) },
      { category: "scratch" },
    );
    if (during(7))
      await put(
        `Flow cell ${batch} raw reads`,
        { "lane1/R1.fastq.gz": 5, "lane1/R2.fastq.gz": 5, "samples.csv": 0.01 },
        { category: "raw" },
      );
    if (during(4)) {
      const made = await put(
        `Variant calls, batch ${batch}`,
        { "calls.vcf.gz": 2.5, "report.html": 0.1 },
        { category: "export" },
      );
      const json = {
        name: `Variant calling ${batch}`,
        workspace: sequencing,
        outputs: [made.uuid, scratch.uuid],
        expiration_delay: "20d",
      };
      await operator.call("POST", "runs", { json });
      if (exports.push(made) === 1) {
        await operator.call("POST", `bundles/${bundle.uuid}/items`, {
          json: { name: "cohort-a", collection_uuid: made.uuid },
        });
        await operator.call("PUT", `collections/${made.uuid}/links/${reference.uuid}`);
      }
    }
    if (day > 0 && during(9)) await putImage(9 + day / 20, image.uuid);
    await cluster.clock.advance(`${daysPerStep}d`);
    await operator.call("POST", "retention/run", { json: {} });
    await cluster.sweep();
    await cluster.gc();
  }
  await operator.call("PUT", `collections/${reference.uuid}/pin`, { json: { reason: "Cited by the cohort study" } });
  await client.putBlock(contentOf("an upload that was given up", 6 * unit));
  await client.close();

  // From here on, the catalog shows the usual schedule.
  cluster.reconfigure({
    Collections: {
      BalancePeriod: "6h",
      BalanceTimeout: "6h",
      BlobTrashCheckInterval: "24h",
      TrashSweepInterval: "60s",
    },
    Keepsweep: { Retention: { Interval: "12h" } },
  });
  await cluster.restartCatalog();
  await cluster.clock.advance("6h");
  await cluster.gc();
  await cluster.clock.advance("95m");
  return { cluster, operator, analyst, sequencing, images, reference, image, exports };
}

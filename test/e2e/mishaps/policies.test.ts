import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { it } from "vitest";
import { eventually } from "../../support/processes.js";
import { startSite } from "./site.js";

it.concurrent("an update of a pinned collection leaves a version, with CollectionVersioning off", async (test) => {
  const site = await startSite(test, {
    keepstores: 1,
    settings: { Collections: { CollectionVersioning: false, DefaultReplication: 1 } },
  });
  const source = join(site.folder, "f");
  const { uuid } = await site.saveOld("pinned");
  await site.output("pin", uuid);
  writeFileSync(source, "newer");
  await site.output("put", source, "--update", uuid);
  const { items } = await site.root.list({ include_old_versions: true, order: ["version"] });
  test.expect(items.map(({ version }) => version)).toEqual([1, 2]);
  test.expect((await site.gc()).sent.trash).toBe(0);
  test.expect(String(await site.client.readFile(items[0].uuid, "f"))).toBe("pinned");
});

it.concurrent.for(["a workspace's policy", "the config"])(
  "taking revisions out of %s makes no purge due at once",
  async (where, test) => {
    const withRevisions = { noncurrent_age: "3s", revisions: { never_used: "30d" } };
    const inConfig = (image) => ({ Keepsweep: { Retention: { Categories: { image } } } });
    const Collections = { CollectionVersioning: true, PreserveVersionIfIdle: "0", DefaultReplication: 1 };
    const site = await startSite(test, { keepstores: 1, settings: { Collections, ...inConfig(withRevisions) } });
    const { uuid } = await site.saveOld("old", { category: "image" });
    const { owner_uuid } = await site.root.update(uuid, { manifest_text: "" });
    const versions = async () => {
      await site.client.retention.run();
      return (await site.root.list({ include_old_versions: true })).items.length;
    };
    await setTimeout(3000);
    const changedAt = Date.now();
    if (where === "the config")
      await site.restart(() => site.reconfigure(inConfig({ revisions: undefined })), [site.url]);
    else await site.client.retention.setPolicy(owner_uuid, "categories: {image: {noncurrent_age: 3s}}");

    await eventually("the old version is purged", async () => (await versions()) === 1);
    test.expect(Date.now() - changedAt).toBeGreaterThanOrEqual(3000);
  },
);

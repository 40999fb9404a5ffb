import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "vitest";
import { openLevel } from "../../../src/service/storage/level.js";
import { flipBit } from "../../support/blocks.js";
import { startSite } from "./site.js";

const levelOf = (site) => join(site.dataDir, "catalog/level");
const ONE = { keepstores: 1, settings: { Collections: { DefaultReplication: 1 } } };

it.concurrent("a flipped bit in Level's log holds collection, and salvage keeps every sound row (invariant 15)", async (test) => {
  const { expect } = test;
  const site = await startSite(test, ONE);
  for (let at = 0; at < 300; at++) await site.saveOld(`block ${at}`, { name: `collection ${at}` });
  const log = () =>
    join(
      levelOf(site),
      readdirSync(levelOf(site)).findLast((name) => name.endsWith(".log")),
    );
  await site.restart(() => flipBit(log(), statSync(log()).size >> 1), [site.url]);
  const { items_available: left } = await site.root.list({ limit: 0 });
  expect(left).toBeLessThan(300);

  expect(await site.doubts({ accept: ["unknown_catalog", "damaged_catalog"] })).toEqual(["damaged_catalog"]);
  expect(site.filesOn(0).filter((name) => !name.includes("."))).toHaveLength(300);
  expect(await site.problems()).toMatch(/The catalog is damaged.*`keepsweep check`/);
  const checked = await site.run("check");
  expect(checked.status).toBe(1);
  expect(checked.stdout).toContain(`collections: ${left} entries, where 300 were committed`);

  const file = join(site.folder, "salvaged.backup");
  await site.output("backup", "--salvage", file);
  await site.output("restore", "--replace", file);
  expect((await site.run("check")).stdout).toContain("The catalog is whole");
  expect((await site.root.list({ limit: 0 })).items_available).toBe(left);
  expect(await site.doubts()).toEqual(["unknown_catalog"]);
});

it.concurrent("a damaged manifest is never served or backed up, stops no healing, and a new save mends it (invariant 15)", async (test) => {
  const { expect } = test;
  const site = await startSite(test);
  const [source, backup] = [join(site.folder, "f"), join(site.folder, "catalog.backup")];
  writeFileSync(source, "0123456789");
  const { uuid } = JSON.parse(await site.output("put", source, "--name", "first", "--json"));
  const thin = await site.saveOld("one replica", {}, [0]);
  await site.output("backup", backup);
  const good = readFileSync(backup);
  await site.restart(async () => {
    const level = await openLevel(levelOf(site));
    for await (const [key, value] of level.iterator({ gte: "manifests\0", lt: "manifests\u0001" })) {
      await level.put(key, Buffer.from(String(value).replace(" 0:10:f", " 1:10:f")));
    }
    await level.close();
  }, [site.url]);

  expect(await site.run("get", `${uuid}/f`, "-")).toMatchObject({ status: 1, stdout: "" });
  expect(await site.run("backup", backup)).toMatchObject({ status: 1, stderr: expect.stringContaining(uuid) });
  expect(readFileSync(backup)).toEqual(good);
  expect(await site.doubts()).toEqual(["damaged_catalog"]);
  expect(site.liveOn(thin.locator)).toEqual([0, 1]);

  await site.output("put", source, "--name", "second");
  expect(await site.output("get", `${uuid}/f`, "-")).toBe("0123456789");
  expect(await site.doubts()).toEqual([]);
});

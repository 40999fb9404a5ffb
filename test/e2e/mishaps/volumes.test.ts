import { cpSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { it } from "vitest";
import { volumeUuid } from "../../support/cluster.js";
import { eventually } from "../../support/processes.js";
import { startSite } from "./site.js";

const ONCE = { replication_desired: 1 };

it.concurrent("a surplus replica comes back from the trash if the other is lost, with no balancer (invariant 13)", async (test) => {
  const site = await startSite(test, { settings: { Collections: { BlobTrashLifetime: "1h" } } });
  const [last, spare] = [await site.saveOld("last copy", ONCE), await site.saveOld("spare", ONCE)];
  test.expect((await site.gc()).plan.surplus).toBe(2);
  await site.daemons.get(site.balancerUrl).stop();
  const [kept] = site.liveOn(last.locator);
  rmSync(site.pathOf(kept, last.locator));
  await site.makeTrashDue();

  await eventually(
    "the trash is dealt with",
    () => ![0, 1].flatMap(site.filesOn).some((name) => name.includes(".trash.")),
  );
  test.expect(site.liveOn(last.locator)).toEqual([1 - kept]);
  test.expect(site.liveOn(spare.locator)).toHaveLength(1);
  test.expect(String(await site.client.readFile(last.uuid, "f"))).toBe("last copy");
});

it.concurrent("a file that two volumes reach through links counts once (invariant 16)", async (test) => {
  const { expect } = test;
  const site = await startSite(test);
  const elsewhere = join(site.folder, "elsewhere");
  mkdirSync(elsewhere);
  const [byFolder, byFile, byBoth] = await Promise.all(
    ["folder", "file", "both"].map((body) => site.saveOld(body, ONCE, [0])),
  );
  const folderOf = (at: number, { locator }) => dirname(site.pathOf(at, locator));
  function moveAndLink(from: string, to: string): void {
    mkdirSync(dirname(to), { recursive: true });
    renameSync(from, to);
    symlinkSync(to, from);
  }
  moveAndLink(folderOf(0, byFolder), folderOf(1, byFolder));
  moveAndLink(site.pathOf(0, byFile.locator), site.pathOf(1, byFile.locator));
  // No listing can tell that this folder is shared. The look before a replica goes can.
  moveAndLink(folderOf(0, byBoth), join(elsewhere, "moved"));
  symlinkSync(join(elsewhere, "moved"), folderOf(1, byBoth));

  const report = await site.gc();
  expect(report.statistics.total.replicas).toBe(4);
  expect(report.sent.trash).toBe(0);
  for (const { locator } of [byFolder, byFile, byBoth]) expect(site.liveOn(locator)).toEqual([0, 1]);
  expect(await site.problems()).toMatch(/links into another volume .*: remove them/);
});

it.concurrent("a draining volume is not safe to remove while the other replicas have rotted (invariant 16)", async (test) => {
  const site = await startSite(test);
  const { locator } = await site.saveOld("wanted", ONCE);
  writeFileSync(site.pathOf(1, locator), "ROTTEN");
  site.age(locator);
  await site.output("pause");
  await site.restart(() => site.reconfigure({ Volumes: { [volumeUuid(0)]: { ReadOnly: true } } }));
  await site.output("volume", "drain", volumeUuid(0));
  const isSafe = async () => (await site.gc()).mounts[0].drain.safe_to_remove;

  test.expect(await isSafe()).toBe(false);
  await eventually("it is safe", isSafe);
  rmSync(site.pathOf(0, locator));
  test.expect(String(await site.client.getBlock(locator))).toBe("wanted");
});

it.concurrent("a corrupt replica that was set aside goes with its block", async (test) => {
  const site = await startSite(test);
  const [wanted, garbage] = [await site.saveOld("wanted"), { locator: await site.write("garbage") }];
  for (const { locator } of [wanted, garbage]) {
    writeFileSync(site.pathOf(0, locator), "ROTTEN");
    site.age(locator);
    await site.keepstore(0).send("HEAD", `/${locator}`);
    test.expect(existsSync(`${site.pathOf(0, locator)}.corrupt`)).toBe(true);
  }
  await site.gc();
  await eventually("it is gone", () => !existsSync(`${site.pathOf(0, garbage.locator)}.corrupt`));
  test.expect(existsSync(`${site.pathOf(0, wanted.locator)}.corrupt`)).toBe(true);
});

it.concurrent("a disk that is mounted over blocks is noticed, and they are not forgotten", async (test) => {
  const { expect } = test;
  const site = await startSite(test, { keepstores: 1 });
  const { uuid } = await site.saveOld("written meanwhile", ONCE);
  // Another filesystem, reached as a mount would be but with no need for root.
  const [root, disk] = [site.volumeRoot(0), join("/dev/shm", basename(site.folder))];
  mkdirSync(disk);
  test.onTestFinished(() => rmSync(disk, { recursive: true }));
  renameSync(root, `${root}.bare`);
  symlinkSync(disk, root);

  expect(await site.problems()).toContain(
    "a disk has been mounted at /dev/shm, over the folder to which blocks were written",
  );
  expect(await site.run("volume", "accept", volumeUuid(0))).toMatchObject({ status: 1 });
  expect(readdirSync(disk)).toEqual([]);
  await site.restart(() => cpSync(`${root}.bare`, disk, { recursive: true }), site.keepstoreUrls);
  expect(String(await site.client.readFile(uuid, "f"))).toBe("written meanwhile");
});

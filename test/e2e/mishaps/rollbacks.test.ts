import { cpSync, existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { it } from "vitest";
import { freeUrl, writeTestConfig } from "../../support/config.js";
import { eventually, spawnDaemon } from "../../support/processes.js";
import { startSite } from "./site.js";

function putBack(folder: string): void {
  rmSync(folder, { recursive: true });
  renameSync(`${folder}.copy`, folder);
}

it.concurrent("a copy of DataDir that is put back holds collection, and ends no pause (invariant 14)", async (test) => {
  const site = await startSite(test);
  await site.restart(() => cpSync(site.dataDir, `${site.dataDir}.copy`, { recursive: true }));
  const { locator } = await site.saveOld("wanted");
  await site.gc();
  await site.output("pause");
  await site.restart(() => putBack(site.dataDir));

  test.expect(await site.doubts()).toEqual(["unknown_catalog"]);
  test.expect(await site.problems()).toMatch(/restored from an older backup.*`keepsweep gc --accept`/);
  test.expect((await site.gc({ accept: ["unknown_catalog"] })).outcome).toBe("paused");
  test.expect(site.liveOn(locator)).toEqual([0, 1]);
  await site.output("resume");
  test.expect(await site.gc()).toMatchObject({ outcome: "done", sent: { trash: 2 } });
});

it.concurrent("a copy of the catalog from after the last pass holds collection (invariant 14)", async (test) => {
  const site = await startSite(test);
  const folder = join(site.dataDir, "catalog");
  await site.gc();
  // As a snapshot is taken and restored: while it runs, and with no orderly stop.
  cpSync(folder, `${folder}.copy`, { recursive: true });
  const { locator } = await site.marked(() => site.saveOld("wanted"));
  await site.restart(() => putBack(folder), [site.url], "SIGKILL");

  test.expect(await site.doubts()).toEqual(["unknown_catalog"]);
  test.expect(site.liveOn(locator)).toEqual([0, 1]);
});

it.concurrent("a second catalog that starts from a copy holds collection in both (invariant 14)", async (test) => {
  const site = await startSite(test, { keepstores: 1 });
  await site.restart(() => cpSync(site.dataDir, `${site.dataDir}.copy`, { recursive: true }), [site.url]);
  const { locator } = await site.marked(() => site.saveOld("wanted", { replication_desired: 1 }));
  const url = await freeUrl();
  const config = writeTestConfig({
    Services: {
      Controller: { InternalURLs: { [url]: {} } },
      Keepstore: { InternalURLs: { [site.keepstoreUrls[0]]: {} } },
    },
    Keepsweep: { DataDir: `${site.dataDir}.copy` },
  });
  const clone = await spawnDaemon(["catalog", "--config", config]);
  test.onTestFinished(() => clone.stop());
  await eventually("the clone doubts itself", () => clone.stderr.includes("the volumes know another catalog"));
  test.expect(await site.doubts()).toEqual([]);

  await site.marked(() => site.root.call("POST", `${url}arvados/v1/collections`, { json: {} }));
  test.expect(await site.doubts()).toEqual(["unknown_catalog"]);
  test.expect(JSON.parse(site.note()).marks.length, "the marks of both").toBeGreaterThan(1);
  test.expect(site.liveOn(locator)).toEqual([0]);
});

it.concurrent("sweepers wait for a lost catalog and for an empty one, with no balancer (invariant 13)", async (test) => {
  const site = await startSite(test, { keepstores: 1, settings: { Collections: { BlobTrashLifetime: "1h" } } });
  const folder = join(site.dataDir, "catalog");
  const backup = join(site.folder, "nightly.backup");
  await site.output("backup", backup);
  const garbage = await site.write("garbage");
  site.age(garbage);
  await site.gc();
  await site.daemons.get(site.balancerUrl).stop();
  const waiting = async () => (await site.keepstore(0).call("GET", "state")).sweep_waiting;
  await site.restart(async () => {
    renameSync(folder, `${folder}.copy`);
    await site.makeTrashDue();
    test.expect(await eventually("the sweep waits", waiting)).toContain("the catalog has not said");
  }, [site.url]);
  await eventually("the sweep doubts the catalog", async () => /replaced/.test(await waiting()));
  test.expect(site.filesOn(0)).toEqual([test.expect.stringContaining(".trash.")]);
  test.expect(await site.problems()).toContain("Nothing is trashed");
  test
    .expect(await site.run("backup", backup))
    .toMatchObject({ status: 1, stderr: test.expect.stringContaining("is as it was") });

  await site.restart(() => putBack(folder), [site.url]);
  await eventually("the garbage goes, with no approval", () => site.filesOn(0).length === 0);
});

it.concurrent("a signature stays dead when a lowered TTL is put back", async (test) => {
  const site = await startSite(test, { keepstores: 1, settings: { Collections: { DefaultReplication: 1 } } });
  const { token } = await site.root.call("POST", "tokens", {
    json: { user: (await site.root.call("POST", "users", { json: { username: "ann" } })).uuid },
  });
  const headers = { authorization: `Bearer ${token}` };
  const write = async (body: string) => (await site.keepstore(0).call("POST", "/", { body, headers })).trim();
  const save = (locator: string) =>
    site.root.send("POST", "/arvados/v1/collections", { json: { manifest_text: `. ${locator} 0:1:f\n` }, headers });
  const [lost, kept] = [await write("slow upload"), await write("another")];
  await save(kept);
  const setTtl = (BlobSigningTTL: string) => site.restart(() => site.reconfigure({ Collections: { BlobSigningTTL } }));
  await setTtl("4s");
  await eventually("the block is collected", async () => {
    await site.gc({ accept: ["clock_skew", "clock_jump"] });
    return !site.filesOn(0).some((name) => site.pathOf(0, lost).endsWith(name.split(".")[0]));
  });
  await setTtl("1h");

  const { status, body } = await save(lost);
  test.expect([status, body.missing_blocks]).toEqual([422, [lost.split("+")[0]]]);
  test.expect((await save(kept)).status).toBe(200);
  test.expect((await save(await write("slow upload"))).status).toBe(200);
  test.expect(existsSync(site.pathOf(0, lost))).toBe(true);
});

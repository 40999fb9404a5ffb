import { appendFileSync, cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { markKeepstores } from "../../src/catalog/cluster/marks.js";
import { removeAbandonedDrafts } from "../../src/keepstore/collect/sweep.js";
import { scrubVolumes } from "../../src/keepstore/repair/scrub.js";
import { clusterForTest, flipBit, startBlockCluster } from "../support/blocks.js";
import { planCluster, volumeUuid } from "../support/cluster.js";
import { commandAs } from "../support/command.js";
import { MANAGEMENT_TOKEN, ROOT_TOKEN } from "../support/config.js";
import { spawnDaemon } from "../support/processes.js";

const ALONE = { keepstores: 1, settings: { Collections: { DefaultReplication: 1 } } };

describe("status names the volume and the cause", () => {
  let cluster: Awaited<ReturnType<typeof startBlockCluster>>;
  let count = 0;
  beforeAll(async () => {
    cluster = await startBlockCluster(ALONE);
  });
  afterAll(() => cluster.stop());
  afterEach(() => vi.restoreAllMocks());

  const fresh = () => cluster.put(`block ${++count}`);
  const later = async (time: string, locator: string) => cluster.clock.advance(time).then(() => locator);
  const old = async () => later("15d", await fresh());
  async function inTrash() {
    const locator = await old();
    await cluster.send(0, "DELETE", `/${locator}`);
    return locator;
  }
  async function rotten() {
    const locator = await fresh();
    flipBit(cluster.pathOf(0, locator));
    return locator;
  }
  const request =
    (method: string, prefix = "") =>
    (locator: string) =>
      cluster.send(0, method, `${prefix}/${locator}`);
  const keepstore = () => cluster.keepstores[0].keepstore;
  const write = () => cluster.send(0, "POST", "/", { body: `block ${++count}` });
  const nothing = async () => "";

  /** For each operation of a volume: what has to be there, and what then makes a keepstore do it. */
  const OPERATIONS = {
    readMarker: [nothing, nothing],
    readNote: [nothing, nothing],
    writeNote: [() => cluster.root.create(), () => markKeepstores(cluster.catalog)],
    attach: [nothing, nothing],
    usage: [nothing, nothing],
    draft: [nothing, write],
    "draft.write": [nothing, write],
    "draft.commit": [nothing, write],
    read: [fresh, request("GET")],
    stat: [fresh, request("DELETE")],
    touch: [fresh, request("POST", "/keepsweep/v1/touch")],
    list: [fresh, () => cluster.gc()],
    trash: [old, () => cluster.gc()],
    untrash: [inTrash, request("PUT", "/untrash")],
    dueTrash: [nothing, () => cluster.sweep()],
    deleteTrashed: [async () => later("15d", await inTrash()), () => cluster.sweep()],
    setAside: [rotten, request("HEAD")],
    remove: [async () => (await cluster.save([await fresh()])).uuid, (uuid) => cluster.client.space.erase(uuid)],
    removeDrafts: [nothing, () => removeAbandonedDrafts(keepstore(), 0)],
  };

  it.each(Object.keys(OPERATIONS))("when %s fails", async (operation) => {
    const [prepare, provoke] = OPERATIONS[operation];
    const { volume } = keepstore().mounts[0];
    for (const code of ["EACCES", "EIO", "ENOSPC", "EROFS"]) {
      const subject = await prepare();
      const error = Object.assign(new Error(`${code} in ${operation}`), { code });
      const [name, step] = operation.split(".");
      const real = volume[name].bind(volume);
      vi.spyOn(volume, name).mockImplementation(() => {
        if (step) return real().then((draft) => Object.assign(draft, { [step]: () => Promise.reject(error) }));
        if (name === "list" || name === "dueTrash") throw error;
        return Promise.reject(error);
      });
      await provoke(subject);
      const problems = (await cluster.problems()).split("\n");
      expect(problems.filter((line) => line.includes(error.message)).join()).toContain(volumeUuid(0));
      vi.restoreAllMocks();
    }
  });
});

it("a folder that can't be listed, and a replica that can't be trashed, are named with their causes", async () => {
  const cluster = await clusterForTest(ALONE);
  const locator = await cluster.put("foo");
  const loop = `${cluster.volumeRoot(0)}/fff`;
  symlinkSync(loop, loop);
  expect((await cluster.gc()).warnings.join()).toMatch(/ELOOP.*\/fff/);
  expect(await cluster.problems()).toMatch(new RegExp(`${volumeUuid(0)}.*ELOOP.*/fff`));
  rmSync(loop);

  await cluster.clock.advance("15d");
  const deadline = Math.ceil(cluster.clock.now() / 1000) + 14 * 86_400;
  mkdirSync(`${cluster.pathOf(0, locator)}.trash.${deadline}`);
  await cluster.gc();
  expect(await cluster.problems()).toMatch(/had 1 failed request, which the next pass repeats: volume .*EISDIR/);
});

it("a replica that the scrub finds corrupt is a problem until a pass has replaced it, in every view", async () => {
  const cluster = await clusterForTest({ settings: { Keepsweep: { ScrubBytesPerSecond: 0 } } });
  const locator = await cluster.put("foo", [0, 1]);
  await cluster.save([locator]);
  const command = commandAs(cluster.url, ROOT_TOKEN);
  async function views() {
    const { body } = await cluster.root.send("GET", "/metrics", {
      headers: { authorization: `Bearer ${MANAGEMENT_TOKEN}` },
    });
    return [(await command.run("status", "--check")).status, /^keepsweep_healthy (\d)/m.exec(body)[1]];
  }
  await cluster.clock.advance("1m");
  flipBit(cluster.pathOf(0, locator));
  await scrubVolumes(cluster.keepstores[0].keepstore);
  expect(await views()).toEqual([1, "0"]);
  expect((await command.run("doctor")).stdout).toContain("has found a corrupt replica");
  await cluster.gc();
  await cluster.gc();
  expect(await views()).toEqual([0, "1"]);
});

it("a volume is called safe to remove only while the others are as the pass saw them", async () => {
  const cluster = await clusterForTest({ settings: ALONE.settings });
  await cluster.save([await cluster.put("foo", [0, 1])]);
  await cluster.root.call("PUT", `volumes/${volumeUuid(0)}/drain`);
  await cluster.gc();
  const isSafe = async () => (await cluster.root.call("GET", "status")).last_pass.mounts[0].drain?.safe_to_remove;
  expect(await isSafe()).toBe(true);
  await cluster.stopKeepstore(1);
  expect(await isSafe()).toBe(false);
});

it("a slip in the config is in the log and in status", async () => {
  const { configPath, url } = await planCluster({ keepstores: 1 });
  appendFileSync(configPath, "Keepsweep:\n  HoldTrashBlocks: 1\n");
  const daemon = await spawnDaemon(["up", "--config", configPath]);
  onTestFinished(() => daemon.stop());
  expect(daemon.stderr).toContain("is ignored here");
  const { warnings } = await commandAs(url, ROOT_TOKEN).json("status");
  expect(warnings).toEqual([
    expect.stringMatching(/line \d+: Keepsweep: is ignored here: move it to Clusters.zzzzz.Keepsweep/),
  ]);
});

it("a damaged note and a copied disk are named, with remedies that work", async () => {
  const cluster = await clusterForTest();
  await cluster.save([await cluster.put("foo", [0, 1])]);
  await markKeepstores(cluster.catalog);
  writeFileSync(join(cluster.volumeRoot(1), "keepsweep-marks.json"), "junk");
  expect((await cluster.gc()).holds[0].message).toContain(`marks on volume ${volumeUuid(1)} was damaged`);
  expect((await cluster.gc({ accept: ["unknown_catalog"] })).outcome).toBe("done");

  cpSync(cluster.volumeRoot(1), cluster.volumeRoot(0), { recursive: true });
  const accept = () => cluster.root.call("POST", `volumes/${volumeUuid(0)}/accept`);
  await expect(accept()).rejects.toThrow("delete the copy's keepsweep-volume.json");
  rmSync(join(cluster.volumeRoot(0), "keepsweep-volume.json"));
  await accept();
  await cluster.gc({ accept: ["adopted_volume"] });
  expect(await cluster.problems()).toBe("");
});

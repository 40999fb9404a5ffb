import { hash } from "node:crypto";
import { readFileSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { request } from "undici";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { startBalancer } from "../../src/balancer/daemon.js";
import { startCatalog } from "../../src/catalog/daemon.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { volumeUuid } from "../support/cluster.js";
import { freeUrl, MANAGEMENT_TOKEN, ROOT_TOKEN } from "../support/config.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { keepsweep } from "../support/processes.js";
import { OLD_MTIME, startArvadosKeepstore } from "./arvados-keepstore.js";
import { locatorOf, manifestOf, startSite } from "./site.js";

let postgres: TestPostgres;
beforeAll(async () => {
  postgres = await startPostgres();
}, 120_000);
afterAll(() => postgres.stop());

async function newSite(options = {}) {
  const site = await startSite(postgres, options);
  onTestFinished(() => site.stop());
  return site;
}

async function send(method: string, url: string, body?: string, token = ROOT_TOKEN) {
  const reply = await request(url, { method, body, reset: true, headers: { authorization: `Bearer ${token}` } });
  return { status: reply.statusCode, text: await reply.body.text() };
}

/** Two Arvados keepstores, in the rendezvous order of the block "data". The first has volumes 0 and 2, the second 1. */
async function siteOfTheirs() {
  const site = await newSite();
  const order = rendezvousOrder(BlockId.of("data", "md5"), site.runtime().config.keepstores);
  const first = await startArvadosKeepstore(order[0].url, [volumeUuid(0), volumeUuid(2)]);
  const second = await startArvadosKeepstore(order[1].url, [volumeUuid(1)]);
  onTestFinished(() => [first.stop(), second.stop()]);
  const put = (data: string, ...volumes: number[]) => {
    for (const at of volumes) (at === 1 ? second : first).mounts.get(volumeUuid(at)).add(data);
  };
  return { ...site, first, second, put, order };
}

/** Puts our own, empty catalog in charge of the site's volumes. */
async function underOwnCatalog(site) {
  const url = await freeUrl();
  rmSync(join(site.folder, "keepsweep-data/catalog"), { recursive: true, force: true });
  site.reconfigure({ Services: { Controller: "" } });
  site.reconfigure({ Services: { Controller: { InternalURLs: { [url]: {} } } }, Keepsweep: { Catalog: "level" } });
  const catalog = await startCatalog(site.runtime(), url);
  onTestFinished(catalog.stop);
  return catalog;
}

describe("Arvados keepstores under our balancer", () => {
  it("get lists in their own form, with mtimes to the nanosecond, after their old trash list is cleared", async () => {
    const site = await siteOfTheirs();
    site.put("data", 0);
    site.put("garbage", 1);
    await site.addCollection(manifestOf("data"));
    expect(await site.pass()).toMatchObject({ outcome: "done", warnings: [] });
    expect(site.second.trash.map((list) => JSON.parse(list).length)).toEqual([0, 1]);
    expect(site.second.trash[1]).toContain(`"block_mtime":${OLD_MTIME}`);
    expect(JSON.parse(site.second.trash[1])).toMatchObject([
      { locator: locatorOf("garbage"), mount_uuid: volumeUuid(1) },
    ]);
    const [pull] = JSON.parse(site.second.pull[0]);
    expect(pull).toMatchObject({ locator: locatorOf("data"), mount_uuid: volumeUuid(1) });
    expect(pull.servers.map((server) => new URL(server).href)).toEqual([site.order[0].url]);
  });

  it("are pulled to on the volume that keep-balance would choose", async () => {
    const site = await siteOfTheirs();
    const blocks = Array.from({ length: 20 }, (_, at) => `block ${at}`);
    for (const data of blocks) site.put(data, 1);
    await site.addCollection(manifestOf(...blocks));
    await site.pass();
    const lot = (data: string, at: number) => hash("md5", hash("md5", data) + volumeUuid(at));
    expect(new Map(JSON.parse(site.first.pull[0]).map(({ locator, mount_uuid }) => [locator, mount_uuid]))).toEqual(
      new Map(blocks.map((data) => [locatorOf(data), volumeUuid(lot(data, 0) < lot(data, 2) ? 0 : 2)])),
    );
  });

  it.each([
    ["goes once the other is verified", [0, 1], false, [volumeUuid(1)]],
    ["stays if the other is corrupt", [0, 1], true, []],
    ["stays if a HEAD could be answered from another mount than the keeper's", [0, 1, 2], false, []],
  ])("a surplus replica %s", async (_, volumes, corrupt, trashed) => {
    const site = await siteOfTheirs();
    site.put("data", ...volumes);
    site.first.corrupt = corrupt;
    await site.addCollection(manifestOf("data"), { replication_desired: 1 });
    await site.pass();
    expect([...site.first.trashing(), ...site.second.trashing()]).toEqual(trashed);
  });

  it("count as unknown when their index is cut short, while collection goes on at the others", async () => {
    const site = await siteOfTheirs();
    site.put("garbage", 0, 1);
    site.first.cutIndexShort = true;
    await site.addCollection(manifestOf("data"));
    expect((await site.pass()).statistics).toMatchObject({ lost: { blocks: 0 }, unknown: { blocks: 1 } });
    expect([site.first.trashing(), site.second.trashing()]).toEqual([[], [volumeUuid(1)]]);
  });

  it("are balanced by keep-balance's command line", async () => {
    const site = await siteOfTheirs();
    site.reconfigure({ Keepsweep: null });
    site.put("garbage", 1);
    await site.addCollection("");
    const flags = ["-once", `-config=${site.configPath}`, "-commit-confirmed-fields=false"];
    await expect(site.pass()).rejects.toThrow(/is not a Keepsweep catalog.*--catalog arvados/);
    expect(await keepsweep(["balancer", ...flags, "--catalog", "arvados"])).toMatchObject({ status: 0 });
    expect(site.second.trashing()).toEqual([volumeUuid(1)]);
    expect(await site.sql("SELECT replication_confirmed FROM collections")).toEqual([{ replication_confirmed: null }]);
  });

  it("show in keep-balance's metrics", async () => {
    const site = await siteOfTheirs();
    site.put("garbage", 1);
    await site.addCollection(manifestOf("lost"));
    const service = await startBalancer(site.runtime(), site.balancerUrl);
    onTestFinished(service.stop);
    await service.runNow();
    const { text } = await send("GET", `${site.balancerUrl}metrics`, undefined, MANAGEMENT_TOKEN);
    for (const name of ["garbage_blocks", "lost_blocks", "trash_entries_sent_count", "reference_count"])
      expect(text).toContain(`\narvados_keep_${name} 1\n`);
    for (const step of ["sweep", "get_state", "changeset_compute", "send_trash_lists", "update_collections"])
      expect(text).toMatch(new RegExp(`^arvados_keepbalance_${step}_seconds_count [12]$`, "m"));
  });
});

describe("our own catalog collects nothing that may be a site's", () => {
  it("on an Arvados keepstore until a person accepts, and asks again when the catalog is emptied", async () => {
    const site = await siteOfTheirs();
    site.put("data", 1);
    const catalog = await underOwnCatalog(site);
    const held = { outcome: "held", holds: [{ kind: "adopted_volume" }], sent: { trash: 0 } };
    expect([await site.pass(), await site.pass()]).toMatchObject([held, held]);
    expect((await site.pass({ accept: ["adopted_volume"] })).sent.trash).toBe(1);
    site.put("more", 0);
    expect(await site.pass()).toMatchObject({ outcome: "done", sent: { trash: 2 } });
    await catalog.stop();
    await underOwnCatalog(site);
    expect(await site.pass()).toMatchObject({ outcome: "held", sent: { trash: 0 } });
  });

  it("on our keepstore either, though the volume was empty when that first opened it", async () => {
    const site = await newSite({
      settings: { Services: { RailsAPI: { InternalURLs: { "http://localhost:8004": {} } } } },
    });
    await site.startKeepstores();
    await underOwnCatalog(site);
    expect((await site.pass()).outcome).toBe("done");
    site.place("written through the site's API", [0]);
    expect(await site.pass()).toMatchObject({ outcome: "held", plan: { trash: { replicas: 1 } } });
    expect(site.holders("written through the site's API")).toEqual([0]);
  });
});

describe("our keepstore on an Arvados volume", () => {
  const lineOf = (site, data: string) =>
    `${locatorOf(data)} ${statSync(site.pathOf(0, locatorOf(data)), { bigint: true }).mtimeNs}`;
  const indexOf = async (site) =>
    (await send("GET", `${site.keepstoreUrls[0]}mounts/${volumeUuid(0)}/blocks?prefix=`)).text.split("\n").sort();
  function trashAsArvados(site, data: string) {
    const path = site.pathOf(0, locatorOf(data));
    renameSync(path, `${path}.trash.${Math.floor(Date.now() / 1000) + 3600}`);
  }

  it("obeys keep-balance's lists, even after one of our passes was held", async () => {
    const site = await newSite();
    site.place("garbage", [0]);
    site.place("short", [1]);
    await site.startKeepstores();
    const [url, { keepstore }] = [site.keepstoreUrls[0], site.keepstores[0]];
    await send("PUT", `${url}keepsweep/v1/hold`, '{"reason": "held"}');
    expect((await send("PUT", `${url}trash`, "null")).status).toBe(200);
    const [locator, mtime] = lineOf(site, "garbage").split(" ");
    const mount = `"mount_uuid":"${volumeUuid(0)}"`;
    await send("PUT", `${url}trash`, `[{"locator":"${locator}","block_mtime":${mtime},${mount}}]`);
    const servers = JSON.stringify([site.keepstoreUrls[1].slice(0, -1)]);
    await send("PUT", `${url}pull`, `[{"locator":"${locatorOf("short")}","servers":${servers},${mount}}]`);
    await Promise.all([keepstore.trashList.settled(), keepstore.pullList.settled()]);
    expect(site.holders("short")).toEqual([0, 1]);
    expect(site.filesOn(0)).toContainEqual(expect.stringMatching(`^${locator.slice(0, 32)}\\.trash\\.\\d{10}$`));
  });

  it("serves its blocks and its trash, and notices what an Arvados keepstore changed in between", async () => {
    const site = await newSite({ keepstores: 1 });
    for (const data of ["touched", "trashed before", "trashed between"]) site.place(data, [0]);
    trashAsArvados(site, "trashed before");
    writeFileSync(join(site.pathOf(0, locatorOf("touched")), "../tmp123"), "a write that was interrupted");
    await site.startKeepstores();
    expect(await indexOf(site)).toEqual(["", "", lineOf(site, "touched"), lineOf(site, "trashed between")].sort());
    const untrash = await send("PUT", `${site.keepstoreUrls[0]}untrash/${hash("md5", "trashed before")}`);
    expect([untrash.status, readFileSync(site.pathOf(0, locatorOf("trashed before")), "utf8")]).toEqual([
      200,
      "trashed before",
    ]);
    await site.keepstores.pop().stop();

    utimesSync(site.pathOf(0, locatorOf("touched")), new Date(), new Date());
    trashAsArvados(site, "trashed between");
    site.place("written", [0], 0);
    await site.startKeepstores();
    expect(await indexOf(site)).toEqual(
      ["", "", ...["touched", "trashed before", "written"].map((data) => lineOf(site, data))].sort(),
    );
  });
});

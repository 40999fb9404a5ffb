import { renameSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { examineCluster } from "../../src/client/admin/doctor.js";
import { openConnections } from "../../src/service/http/endpoint.js";
import { ManualClock } from "../support/clock.js";
import { startTestCluster } from "../support/cluster.js";
import { commandAs } from "../support/command.js";
import { freeUrl, ROOT_TOKEN, SIGNING_KEY } from "../support/config.js";

async function start(keepstores: number) {
  const cluster = await startTestCluster({ keepstores, clock: new ManualClock(Date.now()) });
  const connections = openConnections();
  onTestFinished(() => connections.destroy().then(cluster.stop));
  async function problems(catalogUrls = [cluster.url]) {
    const findings = await examineCluster(catalogUrls, ROOT_TOKEN, connections);
    return findings.filter(({ problem }) => problem).map(({ url, check, problem }) => [url, check, problem]);
  }
  return { cluster, problems };
}

it("`keepsweep doctor` passes a sound cluster, and fails once a keepstore is down", async () => {
  const { cluster } = await start(2);
  const root = commandAs(cluster.url, ROOT_TOKEN);
  expect((await root.ok("doctor")).match(/^ok +keepstore .* write and read$/gm)).toHaveLength(2);
  expect([cluster.filesOn(0).length, cluster.filesOn(1).length]).toEqual([1, 1]);
  await cluster.stopKeepstore(1);
  expect(await root.run("doctor")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/FAIL +keepstore .* reachable/),
  });
});

it("names another key, another TTL, an unmounted volume, a wrong clock and a catalog that is down", async () => {
  const { cluster, problems } = await start(3);
  const [urls, down] = [cluster.keepstoreUrls, await freeUrl()];
  cluster.reconfigure({ Collections: { BlobSigningKey: "another" } });
  await cluster.restartKeepstore(0);
  cluster.reconfigure({ Collections: { BlobSigningKey: SIGNING_KEY, BlobSigningTTL: "7d" } });
  await cluster.restartKeepstore(1);
  renameSync(cluster.volumeRoot(2), `${cluster.volumeRoot(2)}.away`);
  await cluster.restartKeepstore(2);
  cluster.clock.jump("3h");
  expect(await problems([down, cluster.url])).toEqual(
    expect.arrayContaining(
      [
        [down, "reachable", "can't reach"],
        [cluster.url, "clock", "ahead of this machine's"],
        [urls[0], "signing", "BlobSigningKey is not the catalog's"],
        [urls[1], "signing", "BlobSigningTTL is 7d, and the catalog's is 14d"],
        [urls[2], "volumes", "is offline"],
        [urls[2], "write and read", "offline"],
      ].map(([url, check, words]) => [url, check, expect.stringContaining(words)]),
    ),
  );
});

it("the signing key is rotated one daemon at a time, and no signature in use breaks", async () => {
  const { cluster, problems } = await start(2);
  const locators: string[] = [];
  async function useEverySignature() {
    for (const at of [0, 1]) locators.push((await cluster.send(at, "POST", "/?hash=md5", { body: "foo" })).text.trim());
    const { manifest_text } = await cluster.root.create({ manifest_text: `. ${locators.join(" ")} 0:3:foo\n` });
    locators.push(manifest_text.split(" ")[1]);
    for (const locator of locators) {
      for (const at of [0, 1]) expect((await cluster.send(at, "GET", `/${locator}`)).text).toBe("foo");
    }
  }
  async function rollOut(BlobSigningKey: string, ...PreviousBlobSigningKeys: string[]) {
    cluster.reconfigure({ Collections: { BlobSigningKey }, Keepsweep: { PreviousBlobSigningKeys } });
    for (const restart of [
      () => cluster.restartKeepstore(0),
      () => cluster.restartCatalog(),
      () => cluster.restartKeepstore(1),
    ]) {
      await restart();
      await useEverySignature();
    }
  }
  await useEverySignature();
  await rollOut(SIGNING_KEY, "the-new-key");
  await rollOut("the-new-key", SIGNING_KEY);
  expect(await problems()).toEqual([]);
  const [underOldKey] = locators.splice(0);
  await rollOut("the-new-key");
  expect((await cluster.send(0, "GET", `/${underOldKey}`)).status).toBe(400);
});

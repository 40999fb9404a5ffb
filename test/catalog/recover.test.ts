import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { withoutSignature } from "../../src/format/block/locator.js";
import { startTestCluster } from "../support/cluster.js";
import { commandAs } from "../support/command.js";
import { mergeSettings, ROOT_TOKEN } from "../support/config.js";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const Collections = { BlobSigningTTL: "1d", DefaultTrashLifetime: "1d", BlobTrashLifetime: "10d" };

async function start(store = "level") {
  const cluster = await startTestCluster({
    settings: mergeSettings(await postgres.settingsFor(store), { Collections }),
  });
  onTestFinished(cluster.stop);
  const [foo, bar] = [await cluster.client.putBlock("foo"), await cluster.client.putBlock("bar", { hash: "md5" })];
  const manifest_text = `. ${foo} 0:3:foo\n./café ${bar} ${foo} 0:3:bar 2:2:both\n`;
  return {
    cluster,
    foo,
    bar,
    manifest_text,
    recover: (json, who = cluster.root) => who.call("POST", "recover", { json }),
    textOf: async (uuid: string) => String(await cluster.client.readFile(uuid, "café/both")),
    /** Two days pass, with a sweep and a pass at the end. */
    async wait(span = "2d") {
      await cluster.clock.advance(span);
      await cluster.sweep();
      await cluster.gc();
    },
  };
}

describe.each(STORES)("recovery, with the catalog in %s", (store) => {
  it("makes a deleted collection again from blocks in the trash, and they stay", async () => {
    const { cluster, manifest_text, recover, textOf, wait } = await start(store);
    const ann = await cluster.user("ann");
    const described = { name: "data", owner_uuid: ann.uuid, properties: { year: 2029 } };
    const { uuid } = await cluster.root.create(described);
    await cluster.root.update(uuid, { manifest_text });
    await cluster.root.trash(uuid);
    await expect(recover({ uuid })).rejects.toThrow(/422.*keepsweep untrash/);
    await wait();
    await wait();
    expect(cluster.filesOn(0)).toEqual([1, 2].map(() => expect.stringContaining(".trash.")));

    await expect(recover({ uuid }, ann)).rejects.toThrow("403");
    const recovered = await recover({ uuid });
    expect(await ann.get(recovered.uuid)).toMatchObject({ ...described, state: "persisted" });
    await wait("30d");
    await wait("30d");
    expect(await textOf(recovered.uuid)).toBe("rf");
    expect((await recover({ uuid })).uuid).not.toBe(recovered.uuid);
  });

  it("makes nothing once the blocks are gone, and says which files needed them", async () => {
    const { cluster, foo, bar, manifest_text, recover, wait } = await start(store);
    const { uuid } = await cluster.root.create({ manifest_text, is_trashed: true });
    await cluster.root.create({ manifest_text: `. ${foo} 0:3:kept\n` });
    for (const span of ["2d", "2d", "11d"]) await wait(span);
    expect(await recover({ uuid })).toMatchObject({
      uuid: null,
      missing_blocks: [bar.split("+")[0]],
      affected_files: ["café/bar", "café/both"],
    });
    expect((await cluster.root.list()).items_available).toBe(1);
    await expect(recover({ uuid: "zzzzz-4zz18-000000000000000" })).rejects.toThrow(/404.*manifest file/);
  });

  it("an administrator's unsigned manifest renews its blocks, so that a pass under way can't trash them", async () => {
    const { cluster, manifest_text } = await start(store);
    const index = async () => (await cluster.send(0, "GET", "/index")).text;
    await cluster.clock.advance("2d");
    const before = await index();
    await cluster.root.create({ manifest_text: withoutSignature(manifest_text) });
    expect([before, await index()].map((text) => Number(/ (\d+)/.exec(text)[1].slice(0, -6)))).toEqual([
      cluster.clock.now() - 2 * 86_400_000,
      cluster.clock.now(),
    ]);
  });
});

it("`keepsweep recover` reads a manifest as editors save it, and fails with the affected files", async () => {
  const { cluster, bar, manifest_text, textOf } = await start();
  const [root, file] = [commandAs(cluster.url, ROOT_TOKEN), join(cluster.folder, "manifest.txt")];
  const fromWindows = `\ufeff${manifest_text.replaceAll("\n", " \r\n")}\r\n`;
  for (const saved of [Buffer.from(fromWindows, "utf16le"), withoutSignature(manifest_text).trimEnd()]) {
    writeFileSync(file, saved);
    expect(await textOf(await root.ok("recover", "--manifest", file))).toBe("rf");
  }
  for (const at of [0, 1]) rmSync(cluster.pathOf(at, bar));
  expect(await root.run("recover", "--manifest", file)).toEqual({
    status: 1,
    stdout: "café/bar\ncafé/both\n",
    stderr: expect.stringContaining("no reachable keepstore has 1 block of 2 files"),
  });
  writeFileSync(file, Buffer.from(manifest_text, "latin1"));
  await expect(root.ok("recover", "--manifest", file)).rejects.toThrow(/exit 1.*save it as UTF-8/);
  await expect(root.ok("recover")).rejects.toThrow("exit 2");
});

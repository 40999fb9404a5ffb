import { describe, expect, it, vi } from "vitest";
import { formatTime } from "../../src/base/time.js";
import { SIGNING_KEY } from "../support/config.js";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const FOO = "acbd18db4cc2f85cedef654fccc4a4d8+3";
const EMPTY = "d41d8cd98f00b204e9800998ecf8427e+0";
const naming = (locator: string) => ({ manifest_text: `. ${locator} 0:0:a\n` });

describe.each(STORES)("signatures, with the catalog in %s", (store) => {
  async function start() {
    const site = await postgres.startCatalog(store, { Collections: { BlobSigningTTL: "100s" } });
    return { site, clock: site.clock, ann: await site.user("ann") };
  }

  it("must be there, unexpired and made for the very token, on every block but the empty one", async () => {
    const { site, clock, ann } = await start();
    const bareSecret = site.as(ann.token.split("/")[2]);
    await expect(ann.create(naming(FOO))).rejects.toThrow(/403.*has no signature/);
    await expect(ann.create(naming(site.root.locator("foo")))).rejects.toThrow(/403.*not signed for this token/);
    await expect(bareSecret.create(naming(ann.locator("foo")))).rejects.toThrow(/403.*not signed for this token/);
    await expect(ann.create(naming(ann.locator("foo", clock.now())))).rejects.toThrow(/403.*expired/);
    await expect(ann.create(naming(site.root.locator("")))).rejects.toThrow("403");
    await ann.create(naming(EMPTY));
    await bareSecret.create(naming(bareSecret.locator("foo")));
    expect((await ann.list()).items_available).toBe(2);
  });

  it("are needed again for blocks that the collection has, unless the text is the stored one", async () => {
    const { ann } = await start();
    const { uuid } = await ann.create(naming(ann.locator("foo")));
    expect((await ann.update(uuid, { ...naming(FOO), name: "same" })).name).toBe("same");
    await expect(ann.update(uuid, { manifest_text: `. ${FOO} 0:3:other\n` })).rejects.toThrow("403");
  });

  it("are not stored, while other hints are", async () => {
    const { ann } = await start();
    const { uuid } = await ann.create(naming(`${ann.locator("foo")}+Kzzzzz`));
    const { unsigned_manifest_text } = await ann.get(uuid, { select: ["unsigned_manifest_text"] });
    expect(unsigned_manifest_text).toBe(naming(`${FOO}+Kzzzzz`).manifest_text);
  });

  it("are given out for the TTL, and never past trash_at", async () => {
    const { clock, ann } = await start();
    const trashAt = clock.now() + 150_000;
    const { uuid } = await ann.create({ ...naming(ann.locator("foo")), trash_at: formatTime(trashAt) });
    await clock.advance("20s");
    expect(await ann.get(uuid)).toMatchObject(naming(ann.locator("foo", clock.now() + 100_000)));
    await clock.advance("60s");
    expect((await ann.list({ select: ["manifest_text"] })).items).toMatchObject([naming(ann.locator("foo", trashAt))]);
  });

  it.each(["create", "update"])("are checked as part of the commit of a %s (invariant 1)", async (action) => {
    const { site, clock, ann } = await start();
    const { uuid, etag } = await ann.create();
    const { backend } = site.catalog.store;
    const transact = backend.transact;
    vi.spyOn(backend, "transact").mockImplementationOnce((work) => clock.advance("100s").then(() => transact(work)));
    const attributes = naming(ann.locator("foo"));
    const saving = action === "create" ? ann.create(attributes) : ann.update(uuid, attributes);
    await expect(saving).rejects.toThrow(/403.*expired before the collection was saved/);
    expect((await ann.list({ include_old_versions: true })).items).toMatchObject([{ etag }]);
  });

  it("that had expired when a pass began don't come back to life with a clock that is set back", async () => {
    const { site, clock, ann } = await start();
    const attributes = naming(ann.locator("foo"));
    await clock.advance("200s");
    await site.root.call("POST", "marks", { json: { remembered: [], accept: [] } });
    clock.jump(-150_000);
    await expect(ann.create(attributes)).rejects.toThrow(/403.*expired/);
  });

  it("outlive a rotation of the key for as long as the old key is listed", async () => {
    const { site, ann } = await start();
    const underOldKey = naming(ann.locator("foo"));
    const Collections = { BlobSigningKey: "the-new-key" };
    await site.restart({ Collections, Keepsweep: { PreviousBlobSigningKeys: [SIGNING_KEY] } });
    const { manifest_text } = await ann.create(underOldKey);
    await site.restart({ Collections });
    await expect(ann.create(underOldKey)).rejects.toThrow("403");
    expect(await ann.create({ manifest_text })).toMatchObject({ manifest_text });
  });

  it("are no more optional for an administrator whose blocks can't be found", async () => {
    const { site } = await start();
    await expect(site.root.create(naming(FOO))).rejects.toThrow(/422.*acbd18db4cc2f85cedef654fccc4a4d8/);
  });
});

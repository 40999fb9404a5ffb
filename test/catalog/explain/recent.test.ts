import { expect, it, vi } from "vitest";
import { makeWorkspace, startSite } from "../retention/site.js";

/** Each reading of the manifests takes this long by the catalog's clock. */
async function siteTaking(duration: string) {
  const home = await startSite();
  const { backend } = home.site.catalog.store;
  const snapshot = backend.snapshot;
  const counting = vi.fn(() => home.clock.advance(duration));
  vi.spyOn(backend, "snapshot").mockImplementation(async () => {
    const entries = await snapshot();
    const getMany = async (keys: string[]) => {
      if (keys[0]?.startsWith("manifests\0")) await counting();
      return entries.getMany(keys);
    };
    return { ...entries, getMany };
  });
  const store = (content: string, owner_uuid = home.ada.uuid) =>
    home.ada.create({ owner_uuid, manifest_text: home.ada.manifest(content) }, { select: ["uuid"] });
  await store("a");
  return { ...home, counting, store };
}

const BYTES = {
  usage: async (user, recent) => (await user.call("GET", "usage", { query: { recent } })).items[0]?.stored_bytes,
  forecast: async (user, recent) => (await user.call("POST", "forecast", { json: { recent } })).stored_bytes.persisted,
};

it.each(Object.entries(BYTES))("a slow %s is reused for 15 minutes, by those who ask for that", async (_, bytes) => {
  const { ada, store, clock } = await siteTaking("2s");
  expect(await bytes(ada, true)).toBe(2);
  await store("bb");
  await clock.advance("14m59s");
  expect([await bytes(ada, true), await bytes(ada, false), await bytes(ada, true)]).toEqual([2, 6, 6]);
});

it("a quick answer is never reused", async () => {
  const { ada, store } = await siteTaking("1s");
  await BYTES.usage(ada, true);
  await store("bb");
  expect(await BYTES.usage(ada, true)).toBe(6);
});

it("requests share a slow count that is under way, but not one that failed", async () => {
  const { ada, counting, clock } = await siteTaking("2s");
  counting.mockImplementationOnce(() => clock.advance("2s").then(() => Promise.reject(new Error("bad sector"))));
  await expect(BYTES.usage(ada, true)).rejects.toThrow("500");
  let second: Promise<number> | undefined;
  counting.mockImplementationOnce(async () => {
    await clock.advance("2s");
    second = BYTES.usage(ada, true);
    await ada.call("GET", "/arvados/v1/users/current");
  });
  expect([await BYTES.usage(ada, true), await second, counting.mock.calls.length]).toEqual([2, 2, 2]);
});

it("an answer is not reused for someone who may no longer read all of it", async () => {
  const { site, ada, store } = await siteTaking("2s");
  const bob = await site.user("bob");
  const lab = await makeWorkspace(ada, { reader: bob });
  await store("ccc", lab);
  expect([await BYTES.forecast(ada, true), await BYTES.forecast(bob, true)]).toEqual([8, 6]);
  await ada.call("DELETE", `workspaces/${lab}/members/${bob.uuid}`);
  expect(await BYTES.forecast(bob, true)).toBe(0);
});

import { randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { toMilliseconds } from "../../../src/base/time.js";
import type { Volume } from "../../../src/keepstore/volumes/volume.js";
import { block, describeReplica, listed, store, textOf } from "../../support/volumes.js";
import { bar, baz, deletionRules, foo, STAMP_MS, trashRules } from "./conformance-trash.js";

/** Fresh, empty storage of one kind. */
export interface Storage {
  /** Both the signing TTL and the trash lifetime. */
  readonly lifetimeMs: number;
  /** Each call stands for another keepstore. */
  open(): Promise<Volume>;
  now(): number;
  advance(ms: number): Promise<void>;
  /** Behind the volume's back. */
  overwrite(id, bytes: Buffer): Promise<unknown>;
  remove(id): Promise<unknown>;
  /** Makes trashing this block fail, and no other. */
  obstruct(id): Promise<unknown>;
  /** Makes every later request fail. */
  disconnect(): Promise<unknown>;
}

async function prepare(storage: Storage, opened: Volume[]) {
  const { lifetimeMs, now } = storage;
  const open = async () => {
    const volume = await storage.open();
    opened.push(volume);
    return volume;
  };
  const join = async () => {
    const volume = await open();
    await volume.attach(await volume.createMarker("identity"));
    return volume;
  };
  const outlive = () => storage.advance(lifetimeMs + 2 * STAMP_MS);
  const storeOld = async (volume, ...blocks) => {
    const replicas = await Promise.all(blocks.map((each) => store(volume, each, now())));
    await outlive();
    return replicas;
  };
  const trash = (volume, ...replicas) => volume.trash(replicas, now() + lifetimeMs);
  return {
    storage,
    now,
    open,
    join,
    outlive,
    storeOld,
    trash,
    due: async (volume) => (await collect(volume.dueTrash(now()))).flat(),
    async storeTrashed(volume, ...blocks) {
      expect(await trash(volume, ...(await storeOld(volume, ...blocks)))).toEqual(blocks.map(() => "trashed"));
    },
    async expectNew(volume, id, sinceMs) {
      const mtimeMs = toMilliseconds((await volume.stat(id)).mtimeNs);
      expect(mtimeMs).toBeGreaterThan(sinceMs - STAMP_MS);
      expect(mtimeMs).toBeLessThanOrEqual(now() + 1);
    },
  };
}

/** What every kind of volume must do. */
export function describeVolumeContract(kind: string, createStorage: () => Promise<Storage>) {
  const bare = (sentence: string, body) =>
    it(sentence, async () => {
      const opened: Volume[] = [];
      try {
        await body(await prepare(await createStorage(), opened));
      } finally {
        for (const volume of opened) await volume.close();
      }
    });
  const rule = (sentence: string, body) => bare(sentence, async (site) => body(await site.join(), site));

  describe.concurrent(kind, () => {
    identityRules(bare, rule);
    writingRules(rule);
    trashRules(rule);
    deletionRules(rule);
    setAsideRules(rule);
    listingRules(rule);
  });
}

function identityRules(bare, rule) {
  bare("has no marker until one is created, and keeps the first", async ({ open }) => {
    const volume = await open();
    expect(await volume.readMarker()).toBeUndefined();
    expect(await volume.createMarker("første\n")).toBe("første\n");
    expect(await volume.createMarker("second")).toBe("første\n");
    expect(await (await open()).readMarker()).toBe("første\n");
  });

  bare("gives keepstores that create a marker together the same one", async ({ open }) => {
    const volumes = [await open(), await open(), await open()];
    const markers = await Promise.all(volumes.map((volume, index) => volume.createMarker(`marker ${index}`)));
    expect(new Set(markers)).toEqual(new Set([await volumes[0].readMarker()]));
  });

  rule("holds blocks once one is written, and still when it is in the trash", async (volume, site) => {
    expect(await volume.holdsBlocks()).toBe(false);
    const [replica] = await site.storeOld(volume, bar);
    expect(await (await site.open()).holdsBlocks()).toBe(true);
    expect(await site.trash(volume, replica)).toEqual(["trashed"]);
    expect(await (await site.open()).holdsBlocks()).toBe(true);
  });

  rule("asks the backend whether a replica exists, every time", async (volume, { storage, now }) => {
    await store(volume, foo, now());
    expect(await listed(volume)).toHaveLength(1);
    await storage.remove(foo.id);
    expect(await volume.stat(foo.id)).toBeUndefined();
    expect(await volume.read(foo.id)).toBeUndefined();
    expect(await volume.touch(foo.id, now())).toBe(false);
    expect(await listed(volume)).toEqual([]);
  });

  rule("throws when the backend fails, rather than call anything absent", async (volume, site) => {
    const replica = await store(volume, foo, site.now());
    await site.storage.disconnect();
    const calls = {
      readMarker: () => volume.readMarker(),
      holdsBlocks: () => volume.holdsBlocks(),
      stat: () => volume.stat(foo.id),
      read: () => volume.read(foo.id),
      write: () => store(volume, baz, site.now()),
      touch: () => volume.touch(foo.id, site.now()),
      untrash: () => volume.untrash(foo.id, site.now()),
      findTrashed: () => volume.findTrashed(foo.id),
      dueTrash: () => site.due(volume),
      isSetAside: () => volume.isSetAside(foo.id),
      list: () => listed(volume),
    };
    for (const [name, call] of Object.entries(calls)) await expect(call(), name).rejects.toThrow();
    expect(await site.trash(volume, replica)).toEqual(["failed"]);
  });
}

function writingRules(rule) {
  rule("gives every keepstore what one has written, under either hash", async (volume, { join, now, expectNew }) => {
    const other = await join();
    for (const { id, bytes } of [foo, bar]) {
      const beforeMs = now();
      const { mtimeNs } = await store(volume, { id, bytes }, beforeMs);
      await expectNew(other, id, beforeMs);
      const { chunks, ...stat } = await other.read(id);
      expect(stat).toEqual({ size: 3, mtimeNs });
      expect(Buffer.concat(await collect(chunks))).toEqual(bytes);
    }
  });

  rule("shows a draft to its writer alone until the commit", async (volume, { now }) => {
    const { id, bytes } = block(randomBytes(3_000_000), "sha256");
    const draft = await volume.draft();
    for (let at = 0; at < bytes.length; at += 100_000) {
      await draft.write(bytes.subarray(at, at + 100_000));
      if (at % 1_000_000 > 0) continue;
      expect(Buffer.concat(await collect(draft.read())).equals(bytes.subarray(0, at + 100_000))).toBe(true);
    }
    expect([await volume.stat(id), await listed(volume), await volume.holdsBlocks()]).toEqual([undefined, [], false]);
    await draft.commit(id, now());
    await draft.discard();
    expect(Buffer.concat(await collect((await volume.read(id)).chunks)).equals(bytes)).toBe(true);
  });

  rule("leaves nothing of a discarded draft", async (volume) => {
    const draft = await volume.draft();
    await draft.write(randomBytes(1_000_000));
    await draft.discard();
    await draft.discard();
    expect(await volume.removeDrafts(Date.now() + 3_600_000)).toBe(0);
    expect(await volume.holdsBlocks()).toBe(false);
  });

  rule("spares a draft that is being written when it removes old ones", async (volume, { now }) => {
    const { id, bytes } = block(randomBytes(1_000_000));
    const draft = await volume.draft();
    await draft.write(bytes);
    expect(await volume.removeDrafts(Date.now() - 3_600_000)).toBe(0);
    await draft.commit(id, now());
    expect(await volume.stat(id)).toMatchObject({ size: bytes.length });
  });

  rule("replaces a replica of the same name, and makes it new", async (volume, site) => {
    await site.storage.overwrite(foo.id, Buffer.from("rotten"));
    await site.storage.advance(2 * STAMP_MS);
    const beforeMs = site.now();
    await store(volume, foo, beforeMs);
    expect(await textOf(volume, foo.id)).toBe("foo");
    await site.expectNew(volume, foo.id, beforeMs);
  });

  rule("lets a reader stop early, again and again", async (volume, { now }) => {
    const { id } = await store(volume, block(randomBytes(3_000_000)), now());
    for (let round = 0; round < 5; round++) {
      for await (const chunk of (await volume.read(id)).chunks) if (chunk.length > 0) break;
    }
    expect(Buffer.concat(await collect((await volume.read(id)).chunks))).toHaveLength(3_000_000);
  });

  rule("makes a replica new by a touch, and creates none", async (volume, site) => {
    await store(volume, foo, site.now());
    await site.storage.advance(2 * STAMP_MS);
    const beforeMs = site.now();
    expect([await volume.touch(foo.id, beforeMs), await volume.touch(baz.id, beforeMs)]).toEqual([true, false]);
    await site.expectNew(volume, foo.id, beforeMs);
    expect(await listed(volume)).toEqual([describeReplica({ id: foo.id, ...(await volume.stat(foo.id)) })]);
  });
}

function setAsideRules(rule) {
  const storeRotten = async (volume, { storage }) => {
    await storage.overwrite(foo.id, Buffer.from("rotten"));
    return (await volume.stat(foo.id)).mtimeNs;
  };

  rule("takes a corrupt replica out of service, and keeps it until it is discarded", async (volume, site) => {
    expect(await volume.isSetAside(foo.id)).toBe(false);
    expect(await volume.setAside(foo.id, await storeRotten(volume, site))).toBe(true);
    expect([await volume.stat(foo.id), await listed(volume), await volume.findTrashed(foo.id)]).toEqual([
      undefined,
      [],
      [],
    ]);
    await store(volume, foo, site.now());
    expect(await (await site.join()).isSetAside(foo.id)).toBe(true);
    await volume.discardSetAside(foo.id);
    await volume.discardSetAside(foo.id);
    expect([await volume.isSetAside(foo.id), await textOf(volume, foo.id)]).toEqual([false, "foo"]);
  });

  rule("does not set aside a replica that has been repaired, or is gone", async (volume, site) => {
    const mtimeNs = await storeRotten(volume, site);
    await site.storage.advance(2 * STAMP_MS);
    await store(volume, foo, site.now());
    expect([await volume.setAside(foo.id, mtimeNs), await volume.setAside(baz.id, mtimeNs)]).toEqual([false, false]);
    expect([await volume.isSetAside(foo.id), await textOf(volume, foo.id)]).toEqual([false, "foo"]);
  });

  rule("comes to report its trash and its set-aside replicas", async (volume, site) => {
    await site.storeTrashed(volume, bar, block("a longer one"));
    await volume.setAside(foo.id, await storeRotten(volume, site));
    const [{ deadlineMs }] = await volume.findTrashed(bar.id);
    await listed(volume);
    const usage = async () => {
      const { trash, setAsideBlocks } = await volume.usage();
      const sum = (field) => trash.reduce((total, entry) => total + entry[field], 0);
      return [sum("blocks"), sum("bytes"), trash.some((entry) => entry.deadlineMs >= deadlineMs), setAsideBlocks];
    };
    for (let tries = 0; tries < 30 && !(await usage())[3]; tries++) await site.storage.advance(STAMP_MS);
    expect(await usage()).toEqual([2, 15, true, 1]);
    expect(await volume.isFull(site.now())).toBe(false);
  });
}

function listingRules(rule) {
  rule("lists the live replicas under a prefix of any length, as stat sees them", async (volume, site) => {
    const blocks = Array.from({ length: 20 }, (_, index) => block(`block ${index}`, index % 2 ? "md5" : "sha256"));
    const replicas = await Promise.all(blocks.map((each) => store(volume, each, site.now())));
    const all = replicas.map(describeReplica).sort();
    const prefixes = [0, 1, 2, 3, 4, 32, 33, 64].flatMap((length) =>
      blocks.slice(0, 2).map(({ id }) => id.hex.slice(0, length)),
    );
    for (const prefix of new Set([...prefixes, "0000", `${blocks[1].id.hex}0`])) {
      expect(await listed(volume, prefix), prefix).toEqual(all.filter((line) => line.startsWith(prefix)));
    }
  });

  rule("lists what another keepstore has changed since the last listing", async (volume, site) => {
    const [first] = await site.storeOld(volume, foo, bar);
    expect(await listed(volume)).toHaveLength(2);
    const other = await site.join();
    await site.trash(other, first);
    await other.touch(bar.id, site.now());
    const expected = [await store(other, baz, site.now()), { id: bar.id, ...(await other.stat(bar.id)) }];
    expect((await listed(volume)).map((line) => line.split(" ")[0])).toEqual(
      expected.map(({ id, size }) => `${id.hex}+${size}`).sort(),
    );
  });
}

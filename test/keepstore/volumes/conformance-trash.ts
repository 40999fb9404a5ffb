import { expect } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { block, describeReplica, listed, store, textOf } from "../../support/volumes.js";

/** A backend that stamps its own times may do so in whole seconds. */
export const STAMP_MS = 1000;
export const foo = block("foo");
export const bar = block("bar", "sha256");
export const baz = block("baz");

export function trashRules(rule) {
  rule("hides a trashed replica, and keeps it at least until the deadline", async (volume, site) => {
    const [replica] = await site.storeOld(volume, bar);
    const deadlineMs = site.now() + site.storage.lifetimeMs;
    expect(await volume.trash([replica], deadlineMs)).toEqual(["trashed"]);
    expect([await volume.stat(bar.id), await volume.read(bar.id)]).toEqual([undefined, undefined]);
    expect(await volume.touch(bar.id, site.now())).toBe(false);
    expect(await listed(volume)).toEqual([]);
    const [trashed, ...more] = await (await site.join()).findTrashed(bar.id);
    expect([trashed.id.name, trashed.size, more]).toEqual([bar.id.name, 3, []]);
    expect(trashed.deadlineMs).toBeGreaterThanOrEqual(deadlineMs);
    expect(trashed.deadlineMs).toBeLessThanOrEqual(site.now() + site.storage.lifetimeMs + STAMP_MS);
    expect(await collect(volume.dueTrash(trashed.deadlineMs - 1))).toEqual([]);
    expect((await collect(volume.dueTrash(trashed.deadlineMs))).flat()).toEqual([trashed]);
  });

  rule("removes a young replica for good, but only at exactly the given mtime", async (volume) => {
    const { id, mtimeNs } = await store(volume, block("young"));
    expect(await volume.remove(id, { mtimeNs: mtimeNs - 1_000_000_000n, trashDeadlinesMs: [] })).toBe(false);
    expect(await textOf(volume, id)).toBe("young");
    expect(await volume.remove(id, { mtimeNs, trashDeadlinesMs: [] })).toBe(true);
    expect([await volume.stat(id), await volume.findTrashed(id), await volume.holdsBlocks()]).toEqual([
      undefined,
      [],
      false,
    ]);
  });

  rule("keeps the latest note", async (volume) => {
    expect(await volume.readNote()).toBeUndefined();
    for (const text of ["first", "second"]) await volume.writeNote(text);
    expect([await volume.readNote(), await volume.holdsBlocks()]).toEqual(["second", false]);
  });

  rule("trashes only at exactly the given mtime, and answers for each replica", async (volume, site) => {
    const [first, second, third] = await site.storeOld(volume, foo, bar, baz);
    const outcomes = await site.trash(
      volume,
      { ...first, mtimeNs: first.mtimeNs + 1n },
      { ...first, id: block("never written").id },
      second,
      { ...third, mtimeNs: third.mtimeNs - 1n },
    );
    expect(outcomes).toEqual(["changed", "absent", "trashed", "changed"]);
    expect(await listed(volume)).toEqual([first, third].map(describeReplica).sort());
    expect(await site.trash(volume, second)).toEqual(["absent"]);
  });

  rule("keeps a replica that another keepstore wrote or touched after the listing", async (volume, site) => {
    const replicas = await site.storeOld(volume, foo, bar);
    const other = await site.join();
    await store(other, foo, site.now());
    await other.touch(bar.id, site.now());
    expect(await site.trash(volume, ...replicas)).toEqual(["changed", "changed"]);
    expect([await textOf(volume, foo.id), await textOf(volume, bar.id)]).toEqual(["foo", "bar"]);
  });

  rule("keeps every write and touch that it acknowledges while another keepstore trashes", async (volume, site) => {
    const blocks = Array.from({ length: 8 }, (_, index) => block(`racer ${index}`));
    const other = await site.join();
    const replicas = await site.storeOld(volume, ...blocks);
    const acknowledged = await Promise.all(
      blocks.map(async (each, index) => {
        const trashing = site.trash(other, replicas[index]);
        for (let delay = 0; delay < index >> 1; delay++) await volume.stat(each.id);
        const renewed = await (index % 2 ? volume.touch(each.id, site.now()) : store(volume, each, site.now()));
        await trashing;
        return renewed ? [each] : [];
      }),
    );
    await site.outlive();
    for (const trashed of await site.due(other)) await other.deleteTrashed(trashed, site.now());
    for (const { id, bytes } of acknowledged.flat()) expect(await textOf(volume, id)).toBe(bytes.toString());
  });

  rule("goes on trashing after one replica fails", async (volume, site) => {
    const replicas = await site.storeOld(volume, foo, bar, baz);
    await site.storage.obstruct(bar.id);
    expect(await site.trash(volume, ...replicas)).toEqual(["trashed", "failed", "trashed"]);
  });

  rule("trashes for good without a deadline", async (volume, site) => {
    expect(await volume.trash(await site.storeOld(volume, foo), undefined)).toEqual(["trashed"]);
    expect([await volume.findTrashed(foo.id), await volume.untrash(foo.id, site.now())]).toEqual([[], false]);
    expect(await volume.holdsBlocks()).toBe(false);
  });

  rule("untrashes a replica as new, and only one that is in the trash", async (volume, site) => {
    await site.storeTrashed(volume, bar);
    await store(volume, baz, site.now());
    const beforeMs = site.now();
    expect(await volume.untrash(bar.id, beforeMs)).toBe(true);
    expect(await textOf(volume, bar.id)).toBe("bar");
    await site.expectNew(volume, bar.id, beforeMs);
    expect(await listed(volume)).toHaveLength(2);
    expect([await volume.untrash(foo.id, beforeMs), await volume.untrash(baz.id, beforeMs)]).toEqual([false, false]);
  });

  rule("leaves a live copy in place when it untrashes", async (volume, site) => {
    await site.storeTrashed(volume, foo);
    await site.storage.overwrite(foo.id, Buffer.from("the live copy"));
    await site.storage.advance(2 * STAMP_MS);
    const beforeMs = site.now();
    expect(await volume.untrash(foo.id, beforeMs)).toBe(true);
    expect(await textOf(volume, foo.id)).toBe("the live copy");
    await site.expectNew(volume, foo.id, beforeMs);
  });
}

export function deletionRules(rule) {
  rule("deletes trash that is due, once", async (volume, site) => {
    await site.storeTrashed(volume, foo, bar);
    await site.outlive();
    const due = await site.due(volume);
    expect(due.map(({ id }) => id.name).sort()).toEqual([foo.id.name, bar.id.name].sort());
    for (const trashed of due) {
      expect(await volume.deleteTrashed(trashed, site.now())).toBe(true);
      expect(await volume.deleteTrashed(trashed, site.now())).toBe(false);
      expect(await volume.untrash(trashed.id, site.now())).toBe(false);
    }
    expect([await site.due(volume), await volume.holdsBlocks()]).toEqual([[], false]);
  });

  rule("keeps a block that was written or untrashed after it was found due", async (volume, site) => {
    await site.storeTrashed(volume, foo, bar);
    await site.outlive();
    const due = await site.due(volume);
    await store(volume, foo, site.now());
    await volume.untrash(bar.id, site.now());
    for (const trashed of due) await volume.deleteTrashed(trashed, site.now() - site.storage.lifetimeMs);
    expect([await textOf(volume, foo.id), await textOf(volume, bar.id)]).toEqual(["foo", "bar"]);
    expect(await site.due(volume)).toEqual([]);
  });

  rule("does not delete a later trashing of a block in place of the one that was due", async (volume, site) => {
    await site.storeTrashed(volume, foo);
    const [earlier] = await volume.findTrashed(foo.id);
    await site.storeTrashed(volume, foo);
    await volume.deleteTrashed(earlier, site.now());
    expect(await volume.untrash(foo.id, site.now())).toBe(true);
  });

  rule("brings back a trashed replica that was written too recently to delete", async (volume, site) => {
    const beforeWriteMs = site.now() - 2 * STAMP_MS;
    await site.storeTrashed(volume, foo);
    await site.outlive();
    expect(await volume.deleteTrashed((await site.due(volume))[0], beforeWriteMs)).toBe(false);
    expect(await textOf(volume, foo.id)).toBe("foo");
  });
}

import { setImmediate } from "node:timers/promises";
import { MemoryLevel } from "memory-level";
import { expect, it, vi } from "vitest";
import { levelBackend } from "../../src/catalog/stores/level.js";

it("the reopening after a failed commit lets a read in progress end", async () => {
  const database = new MemoryLevel({ valueEncoding: "buffer" });
  await database.open();
  const backend = levelBackend(database, false);
  const save = (text: string) => backend.transact(async () => new Map([["key", Buffer.from(text)]]));
  await save("old");
  const read = await backend.snapshot();
  vi.spyOn(database, "batch").mockRejectedValueOnce(new Error("IO error"));
  await expect(save("lost")).rejects.toThrow("IO error");

  const saved = save("new");
  await setImmediate();
  const next = backend.snapshot();
  expect(String(await read.getMany(["key"]))).toBe("old");
  await read.close();
  await saved;
  expect(String(await (await next).getMany(["key"]))).toMatch(/^(old|new)$/);
});

import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { keepsweep } from "../support/processes.js";

it("the demo takes a folder through every state with the real counts, and leaves nothing behind", async () => {
  const [folder, scratch] = [tempFolder(), tempFolder()];
  writeFileSync(join(folder, "notes.txt"), "x".repeat(1000));
  const { status, stdout } = await keepsweep(["demo", folder, "--json"], { env: { TMPDIR: scratch } });
  expect(status).toBe(0);
  const { steps } = JSON.parse(stdout);
  expect(steps.map(({ state }) => state)).toEqual([
    "persisted",
    "expiring",
    "trashed",
    "released",
    "unreferenced",
    "blocks trashed",
    "deleted",
  ]);
  expect(steps[0]).toMatchObject({ wanted: 2, unreferenced: 0, trashed: 0, bytes: 2000 });
  expect(steps[4]).toMatchObject({ wanted: 0, unreferenced: 2, trashed: 0, bytes: 2000 });
  expect(steps[6]).toMatchObject({ wanted: 0, unreferenced: 0, trashed: 0, bytes: 0 });
  expect([readdirSync(folder), readdirSync(scratch)]).toEqual([["notes.txt"], []]);
});

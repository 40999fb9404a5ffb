import { hash } from "node:crypto";
import { existsSync, statSync, writeFileSync } from "node:fs";
import { afterAll, describe, expect, it } from "vitest";
import { QuickLane } from "../../../src/keepstore/volumes/directory/quick-lane.js";
import { SMALL_FILE_BYTES } from "../../../src/keepstore/volumes/directory/small-files.js";
import { tempFolder } from "../../support/config.js";

const [lane, root] = [new QuickLane(), tempFolder()];
afterAll(() => lane.close());

describe("a volume's lane for small files", () => {
  it("gives each of many callers its own file, with the time that it asked for", async () => {
    const texts = Array.from({ length: 50 }, (_, at) => `block ${at}`);
    const found = await Promise.all(
      texts.map(async (text, at) => {
        const [draft, path] = [`${root}/draft-${at}`, `${root}/${at % 3}/${at}`];
        await lane.run("create", draft);
        await lane.run("publish", draft, Buffer.from(text), 1000 * at, path);
        const { bytes, mtimeNs, hex } = await lane.run("read", path, "sha256");
        return [Buffer.from(bytes).toString(), mtimeNs, existsSync(draft), hex];
      }),
    );
    expect(found).toEqual(texts.map((text, at) => [text, BigInt(at) * 10n ** 9n, false, hash("sha256", text)]));
  });

  it("leaves a large file unread, and tells an absent one", async () => {
    writeFileSync(`${root}/large`, Buffer.alloc(SMALL_FILE_BYTES + 1));
    const { mtimeNs } = statSync(`${root}/large`, { bigint: true });
    expect(await lane.run("read", `${root}/large`)).toEqual({ size: SMALL_FILE_BYTES + 1, mtimeNs });
    for (const name of ["absent", "absent", "large", "absent"])
      expect((await lane.run("read", `${root}/${name}`)) === undefined).toBe(name === "absent");
  });

  it("fails only the call that went wrong, with the system's code, and never makes a vanished volume anew", async () => {
    const outcomes = await Promise.allSettled([
      lane.run("create", `${root}/gone/draft`),
      lane.run("create", `${root}/draft`),
      lane.run("publish", `${root}/draft`, Buffer.from("foo"), 0, `${root}/gone/acb/block`),
    ]);
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(["ENOENT", undefined, "ENOENT"]);
    expect(existsSync(`${root}/gone`)).toBe(false);
  });
});

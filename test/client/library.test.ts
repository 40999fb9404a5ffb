import { execFile } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, it } from "vitest";
import { collect, inBatches } from "../../src/base/pacing.js";
import { Keepsweep, KeepsweepError } from "../../src/client/index.js";
import { MIB, makeTree, noise } from "../support/trees.js";
import { useCluster } from "./cluster-user.js";

const user = useCluster();

function runProgram(program: string) {
  const env = { KEEPSWEEP_URL: user.url, KEEPSWEEP_TOKEN: `${user.token}\n` };
  return promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], { env });
}

describe("the library", () => {
  it("stores and reads a file as the manual shows", async () => {
    const [, example] = /```ts\n(.*?)```/s.exec(readFileSync("docs/client.md", "utf8"));
    expect((await runProgram(example)).stdout).toBe("Hello, Keep!\n");
  });

  it("names an unreadable file, and sends nothing", async () => {
    const source = makeTree({ a: noise(MIB, "readable"), secret: "1" });
    chmodSync(source, 0o755);
    chmodSync(join(source, "secret"), 0);
    const before = user.blockFiles();
    const program = `import { Keepsweep } from "keepsweep";
      const keep = new Keepsweep({ url: process.env.KEEPSWEEP_URL, token: process.env.KEEPSWEEP_TOKEN });
      // The first request loads code, from a clone that another user may be unable to read.
      await keep.collections.create({ name: "first request" });
      if (process.getuid() === 0) process.setuid(65534); // Root can read anything.
      await keep.put("${source}");`;
    await expect(runProgram(program)).rejects.toThrow(`can't read "${source}/secret": permission denied`);
    expect(user.blockFiles()).toEqual(before);
  });

  it("writes and reads single blocks, the empty one too", async () => {
    for (const text of ["foo", ""]) expect(String(await user.keep.getBlock(await user.keep.putBlock(text)))).toBe(text);
    await expect(user.keep.putBlock(Buffer.alloc(2 ** 26 + 1))).rejects.toMatchObject({ code: "too_large" });
    await expect(user.admin.getBlock(await user.keep.putBlock("mine"))).rejects.toThrow(KeepsweepError);
  });

  it("reads a range of a file, and refuses what is no range", async () => {
    const { uuid } = (await user.keep.put({ name: "digits", content: "0123456789" })).collection;
    const read = async (range) => String(await user.keep.readFile(uuid, "digits", range));
    expect([await read({ start: 2, end: 5 }), await read({ start: 8, end: 99 }), await read({ start: 99 })]).toEqual([
      "234",
      "89",
      "",
    ]);
    await expect(read({ start: -1 })).rejects.toMatchObject({ code: "bad_range" });
  });

  it("pages through collections that were made at the same instant, each once", async () => {
    const made = [];
    for await (const batch of inBatches(Array(1010).keys(), 50)) {
      made.push(...(await Promise.all(batch.map(() => user.keep.collections.create({ category: "paged" })))));
    }
    const listed = await collect(
      user.keep.collections.all({ filters: [["category", "=", "paged"]], select: ["name"] }),
    );
    expect(listed.map(({ uuid }) => uuid).sort()).toEqual(made.map(({ uuid }) => uuid).sort());
  });

  it("trashes and untrashes by portable data hash only if one collection has it", async () => {
    const { collections } = user.keep;
    const put = async () => (await user.keep.put({ name: "twin", content: "twin" })).collection;
    const [one, other] = [await put(), await put()];
    await expect(collections.trash(one.portable_data_hash)).rejects.toThrow("name one by its UUID");
    await collections.trash(other.uuid);
    expect(await collections.untrash(one.portable_data_hash)).toMatchObject({ uuid: other.uuid, state: "persisted" });
  });

  it("names what is wrong with an address or a token", async () => {
    expect(() => new Keepsweep({ url: "localhost", token: "t" })).toThrow("must be an address like");
    expect(() => new Keepsweep({ url: user.url, token: undefined })).toThrow("the token is empty");
    const stranger = new Keepsweep({ url: user.url, token: "wrong" });
    await expect(stranger.put({ name: "f", content: "" })).rejects.toMatchObject({ code: "unauthenticated" });
    await stranger.close();
  });
});

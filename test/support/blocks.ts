import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { onTestFinished } from "vitest";
import { BlockId, type HashName } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { type ClusterOptions, startTestCluster } from "./cluster.js";
import { MANAGEMENT_TOKEN } from "./config.js";

/** Changes one bit and keeps the size, as rot does. */
export function flipBit(path: string, at = 0, bit = 0): void {
  const bytes = readFileSync(path);
  bytes[at] ^= 1 << bit;
  writeFileSync(path, bytes);
}

/** A test cluster, with short words for single blocks. A `block` is an id or any locator. */
export async function startBlockCluster(options: ClusterOptions = {}) {
  const cluster = await startTestCluster(options);
  const { send, root, keepstores } = cluster;
  const trashedOn = (at: number, block) =>
    cluster.filesOn(at).some((name) => name.startsWith(`${basename(cluster.pathOf(at, block))}.trash.`));
  const succeeded = (reply) => {
    if (reply.status !== 200) throw new Error(`${reply.status}: ${reply.text}`);
    return reply.text;
  };
  const state = async (at = 0) => JSON.parse(succeeded(await send(at, "GET", "/keepsweep/v1/state")));

  /** Writes to each of these keepstores, and returns the signed locator. */
  async function put(body: string | Buffer, where = [0], hash: HashName = "md5"): Promise<string> {
    const replies = await Promise.all(where.map((at) => send(at, "PUT", `/${BlockId.of(body, hash)}`, { body })));
    return replies.map(succeeded)[0].trim();
  }

  return Object.assign(cluster, {
    put,
    state,
    /** A collection of these signed blocks. */
    save: (locators: string[], fields = {}) =>
      root.create({ manifest_text: `. ${locators.join(" ")} 0:1:file\n`, ...fields }),
    /** The keepstores in this content's rendezvous order. */
    orderOf(content: string | Buffer, hash: HashName = "md5"): number[] {
      const services = keepstores.map(({ keepstore }, at) => ({ uuid: keepstore.address.uuid, at }));
      return rendezvousOrder(BlockId.of(content, hash), services).map(({ at }) => at);
    },
    /** What the files on each of these volumes say. */
    copies: (block, volumes = [...keepstores.keys()]) =>
      volumes.map((at) => (existsSync(cluster.pathOf(at, block)) ? "live" : trashedOn(at, block) ? "trashed" : "none")),
    /** Entries of a trash list for all that a keepstore's text index shows. */
    async listed(at = 0): Promise<string[]> {
      const lines = succeeded(await send(at, "GET", "/index")).matchAll(/(\S+) (\d+)\n/g);
      return Array.from(
        lines,
        ([, locator, mtime]) => `{"locator":"${locator}","block_mtime":${mtime},"mount_uuid":""}`,
      ).sort();
    },
    /** Sends a trash or pull list, and returns what became of its entries. */
    async order(kind: "trash" | "pull", entries: (string | object)[], at = 0) {
      const body = `[${entries.map((entry) => (typeof entry === "string" ? entry : JSON.stringify(entry)))}]`;
      succeeded(await send(at, "PUT", `/${kind}`, { body }));
      await cluster.settle();
      return (await state(at))[`${kind}_list`].outcomes;
    },
    async metric(name: string, at = 0): Promise<number> {
      const lines = succeeded(await send(at, "GET", "/metrics", { token: MANAGEMENT_TOKEN })).split("\n");
      return Number(lines.find((line) => line.startsWith(`${name} `))?.slice(name.length));
    },
    problems: async (): Promise<string> => (await root.call("GET", "status")).problems.join("\n"),
  });
}

/** One that is stopped when the test ends. */
export async function clusterForTest(options: ClusterOptions = {}) {
  const cluster = await startBlockCluster(options);
  onTestFinished(() => cluster.stop());
  return cluster;
}

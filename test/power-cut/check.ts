import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { messageOf } from "../../src/base/error.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { parseLocator } from "../../src/format/block/locator.js";
import { claimedExpiryMs } from "../../src/format/block/signature.js";
import { locatorsIn } from "../soak/writer.js";
import { ManualClock } from "../support/clock.js";
import { contentOf, type Entry, hashOf, type Site, startSite } from "./site.js";

const REBOOT_MS = 60_000;

/** Starts the daemons on what a cut has left, and says which promises in the ledger they don't keep. */
export async function checkRemains(site: Site, volumeRoot: string, ledger: readonly Entry[]): Promise<string[]> {
  const problems = partialBlocks(volumeRoot);
  const clock = new ManualClock(ledger.findLast(({ kind }) => kind === "clock").nowMs + REBOOT_MS);
  const attempt = <T>(what: string, work: () => Promise<T>) =>
    work().catch((error) => void problems.push(`${what}: ${messageOf(error)}`));
  const cluster = await attempt("no start", () => startSite(site, clock));
  if (!cluster) return problems;
  const { client, root } = cluster;

  // First, so that it trashes a block whose renewed time was lost.
  await attempt("bad pass", async () => {
    const { outcome, error, holds, lost, sent, mounts } = await cluster.gc();
    const offline = mounts.filter(({ online }) => !online);
    if (outcome === "done" && lost.length + sent.untrashed + offline.length === 0) return;
    throw new Error(JSON.stringify({ outcome, error, holds, lost, untrashed: sent.untrashed, offline }));
  });
  const signed = new Map(ledger.filter(({ kind }) => kind === "written").map(({ block, locator }) => [block, locator]));
  for (const locator of signed.values()) {
    if (claimedExpiryMs(parseLocator(locator)) > clock.now())
      await attempt("lost block", () => client.getBlock(locator));
  }
  for (const name of new Set(ledger.flatMap(({ name }) => name ?? []))) {
    await attempt("lost collection", async () => {
      const [found] = (await root.list({ filters: [["name", "=", name]], select: ["manifest_text"] })).items;
      const locators = locatorsIn(found?.manifest_text.replace(/ 0:1:.*/s, " files") ?? "");
      const ids = locators.map((locator) => parseLocator(locator).id).join();
      if (!allowedContents(ledger, name).includes(ids)) throw new Error(`${name} has the blocks [${ids}]`);
      for (const locator of locators) await client.getBlock(locator);
    });
  }
  await attempt("no new save", async () => {
    await root.create({ manifest_text: `. ${await client.putBlock(contentOf(1))} 0:1:file\n` });
  });
  await cluster.stop();
  return problems;
}

/** What was last acknowledged, or what was being saved at the cut. */
function allowedContents(ledger: readonly Entry[], name: string): string[] {
  return ["saved", "saving"].map((kind) => {
    const blocks = ledger.findLast((entry) => entry.kind === kind && entry.name === name)?.blocks ?? [];
    return blocks.map((block) => BlockId.of(contentOf(block), hashOf(block))).join();
  });
}

/** In the trash too, since a replica can come back from there. */
function partialBlocks(volumeRoot: string): string[] {
  return (existsSync(volumeRoot) ? readdirSync(volumeRoot, { recursive: true }) : []).flatMap((path) => {
    const [hex] = /^[0-9a-f]{32,64}(?=$|\.trash)/.exec(basename(path)) ?? [];
    const isWhole = !hex || BlockId.of(readFileSync(join(volumeRoot, path)), BlockId.fromHex(hex).hash).hex === hex;
    return isWhole ? [] : [`partial block: ${path}`];
  });
}

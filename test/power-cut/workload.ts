import { openSync, writeSync } from "node:fs";
import { Dice } from "../simulation/dice.js";
import { ManualClock } from "../support/clock.js";
import { contentOf, type Entry, hashOf, startSite } from "./site.js";

/** The program that is traced: a cluster's life from its first start. What it is promised goes in the ledger. */

/** Few enough that blocks are written again while they are old, or in the trash. */
const DISTINCT_BLOCKS = 24;
const ROUNDS = 6;
/** Names enough for half a megabyte. Ten such manifests make LevelDB begin a new log. */
const MANY_FILES = Array.from({ length: 2000 }, (_, at) => ` 0:1:${String(at).padStart(250, "f")}`).join("");

const { site, seed, ledgerPath } = JSON.parse(process.argv[2]);
const [dice, clock, ledger] = [new Dice(seed), new ManualClock(), openSync(ledgerPath, "w")];
const note = (entry: Entry) => writeSync(ledger, JSON.stringify(entry));
const uuids = new Map<string, string>();

function advance(ms: number): Promise<void> {
  note({ kind: "clock", nowMs: clock.now() + ms });
  return clock.advance(ms);
}

async function write(block: number): Promise<string> {
  const locator = await cluster.client.putBlock(contentOf(block), { hash: hashOf(block) });
  note({ kind: "written", block, locator });
  return locator;
}

async function save(name: string, files = " 0:1:file"): Promise<void> {
  const blocks = Array.from({ length: 1 + dice.below(2) }, () => dice.below(DISTINCT_BLOCKS));
  const fields = { name, manifest_text: `. ${(await Promise.all(blocks.map(write))).join(" ")}${files}\n` };
  note({ kind: "saving", name, blocks });
  const { uuid } = await (uuids.has(name) ? cluster.root.update(uuids.get(name), fields) : cluster.root.create(fields));
  note({ kind: "saved", name, blocks });
  uuids.set(name, uuid);
}

async function trash(name: string): Promise<void> {
  note({ kind: "saving", name, blocks: null });
  await cluster.root.trash(uuids.get(name));
  note({ kind: "saved", name, blocks: null });
  uuids.delete(name);
}

async function work(name: string): Promise<void> {
  await write(dice.below(DISTINCT_BLOCKS));
  await (uuids.has(name) && dice.chance(0.3) ? trash(name) : save(name));
  await advance(1000);
}

await advance(0);
let cluster = await startSite(site, clock);
for (let round = 1; round <= ROUNDS; round++) {
  await Promise.all([cluster.gc(), ...["a", "b", "c"].map(work)]);
  if (round % 2 === 0) {
    await cluster.stop();
    cluster = await startSite(site, clock);
  }
  // Over half the TTL, and the sweeps come due.
  await advance(7 * 3_600_000);
}
for (let at = 0; at < 10; at++) await save("long", ` 0:1:${at}${MANY_FILES}`);
await cluster.stop();

import pLimit from "p-limit";
import { itemAt } from "../../base/lists.js";
import { inBatches } from "../../base/pacing.js";
import { signerOf } from "../../config/config.js";
import type { Balancer } from "../balancer.js";
import type { Layout } from "../plan/layout.js";
import type { Surplus } from "../plan/plan.js";
import type { Survey, SurveyedKeepstore } from "./survey.js";

const BATCH = 100;
const HEADS_AT_ONCE = 4;
/** What isn't verified by then waits for the next pass, so that no check is stale when its list acts. */
const VERIFY_FOR_MS = 3_600_000;

interface Verified {
  readonly safe: Surplus[];
  /** Those for which a replica that has to stay was bad, could not be read, or is no file of its own. */
  readonly doubtful: Surplus[];
}

/** Has the replicas that will stay read against their hash, now. */
export async function verifyKeepers(
  balancer: Balancer,
  survey: Survey,
  layout: Layout,
  surplus: readonly Surplus[],
  signal: AbortSignal,
): Promise<Verified> {
  const { clock, config } = balancer;
  const signer = signerOf(config);
  const verified: Verified = { safe: [], doubtful: [] };
  const deadline = clock.uptime() + VERIFY_FOR_MS;

  function readerOf(device: number) {
    const { uuid: mountUuid, mounts } = itemAt(layout.devices, device);
    const readers = mounts.filter(({ readable }) => readable).map(({ server }) => server);
    const server = readers.find((candidate) => survey.keepstores[candidate]?.state) ?? (readers[0] as number);
    return { ...(survey.keepstores[server] as SurveyedKeepstore), server, mountUuid };
  }

  /** Those of which two replicas, the one to go or those to stay, are one file under two names (invariant 16). */
  async function aliased(batch: Surplus[]): Promise<Surplus[]> {
    const involved = ({ device, keepers }: Surplus) => [...new Set([device, ...keepers])];
    const files = new Map(batch.map((block) => [block, new Set<string>()]));
    const found = new Set<Surplus>();
    const look = async (device: number) => {
      const blocks = batch.filter((block) => involved(block).length > 1 && involved(block).includes(device));
      const { link, state, mountUuid } = readerOf(device);
      if (!state || blocks.length === 0) return;
      const ids = blocks.map(({ id }) => id);
      const located = await link.locate(ids, false).catch(() => undefined);
      for (const [at, block] of blocks.entries()) {
        const file = located?.[at]?.live.find(({ mount_uuid }) => mount_uuid === mountUuid)?.file;
        if (!located || (file && files.get(block)?.has(file))) found.add(block);
        if (file) files.get(block)?.add(file);
      }
    };
    await Promise.all([...new Set(batch.flatMap(involved))].map(look));
    return [...found];
  }

  async function verifyOn(device: number, blocks: Surplus[]): Promise<boolean[]> {
    const { link, state, server, mountUuid } = readerOf(device);
    if (state) return link.verify(blocks.map(({ id, size }) => ({ id, size, mountUuid })));
    // An Arvados keepstore answers from any of its mounts, so that proves nothing if another one has the block too.
    const alsoThere = (other: number) =>
      other !== device && layout.devices[other]?.mounts.some((mount) => mount.server === server);
    return pLimit(HEADS_AT_ONCE).map(blocks, ({ id, size, holders }) => {
      const signature = signer.hint(id, config.SystemRootToken, clock.now() + signer.ttlMs + 1000);
      return !holders.some(alsoThere) && link.head(`${id}+${size}+${signature}`);
    });
  }

  for await (const batch of inBatches(surplus, BATCH)) {
    signal.throwIfAborted();
    if (clock.uptime() > deadline) break;
    const failed = new Set(await aliased(batch));
    await Promise.all(
      [...new Set(batch.flatMap(({ keepers }) => keepers))].map(async (device) => {
        const blocks = batch.filter(({ keepers }) => keepers.includes(device));
        const intact = await verifyOn(device, blocks).catch((): boolean[] => []);
        for (const block of blocks.filter((_, at) => intact[at] !== true)) failed.add(block);
      }),
    );
    for (const block of batch) verified[failed.has(block) ? "doubtful" : "safe"].push(block);
  }
  return verified;
}

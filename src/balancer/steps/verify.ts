import pLimit from "p-limit";
import { inBatches } from "../../base/pacing.js";
import { signerOf } from "../../config/config.js";
import type { Balancer } from "../balancer.js";
import type { Device, Layout } from "../plan/layout.js";
import type { Surplus } from "../plan/plan.js";
import type { Survey, SurveyedKeepstore } from "./survey.js";

const BATCH = 100;
const HEADS_AT_ONCE = 4;
/** What isn't verified by then waits for the next pass, so that no check is stale when its list acts. */
const VERIFY_FOR_MS = 3_600_000;

export interface Verified {
  readonly safe: Surplus[];
  /** Those for which a replica that has to stay was bad, or could not be read. */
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

  async function verifyOn(device: number, blocks: Surplus[]): Promise<boolean[]> {
    const { uuid: mountUuid, mounts } = layout.devices[device] as Device;
    const readers = mounts.filter(({ readable }) => readable).map(({ server }) => server);
    const server = readers.find((candidate) => survey.keepstores[candidate]?.state) ?? (readers[0] as number);
    const { link, state } = survey.keepstores[server] as SurveyedKeepstore;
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
    const failed = new Set<Surplus>();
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

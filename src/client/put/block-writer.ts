import { BlocksMissing, hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { formatDuration } from "../../base/time.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { claimedExpiryMs } from "../../format/block/signature.js";
import type { Cluster, Session } from "../session.js";
import type { Placement } from "../transfer/blocks.js";
import { Checkpoint } from "./checkpoint.js";
import { ResumeFile } from "./resume-file.js";

const MAX_SAVE_ROUNDS = 10;

export interface WriterSetting {
  readonly cluster: Cluster;
  readonly placement: Placement;
  /** The signed blocks of the collection that this one follows, by name. */
  readonly inherited: ReadonlyMap<string, SizedLocator>;
  /** The names of those among them that were found sound just now. */
  readonly sound?: ReadonlySet<string>;
  readonly journalFolder: string | undefined;
  /** What is being stored. Runs that agree on it share a journal. */
  readonly places: readonly string[];
}

/** Sends one collection's blocks, unless the cluster has them, and keeps them signed until it is saved. */
export class BlockWriter {
  /** Each block counts once, whatever its replication. */
  sentBytes = 0;

  private constructor(
    private readonly setting: WriterSetting,
    private readonly checkpoint: Checkpoint,
    private readonly resumeFile: ResumeFile | undefined,
  ) {}

  /** Lends a writer to `work`. Its journal stays only if that fails. */
  static async during<T>(session: Session, setting: WriterSetting, work: (writer: BlockWriter) => Promise<T>) {
    const { cluster, placement, journalFolder, places } = setting;
    const identity = [cluster.config.ClusterID, session.token, placement, places];
    const resumeFile = await openResumeFile(journalFolder, identity);
    const checkpoint = new Checkpoint(session.collections, cluster.ttlMs, {
      replication_desired: placement.replication,
      storage_classes_desired: [...placement.storageClasses],
    });
    try {
      const result = await work(new BlockWriter(setting, checkpoint, resumeFile));
      await resumeFile?.remove();
      return result;
    } finally {
      await checkpoint.close();
    }
  }

  /** Resolves to whether the block had to be sent. */
  async store(id: BlockId, data: Buffer, signal: AbortSignal): Promise<boolean> {
    const { inherited, cluster } = this.setting;
    for (const earlier of [this.resumeFile?.find(id), inherited.get(id.name)]) {
      // The signature must last until the first checkpoint, with time to spare.
      const lasts = earlier && (claimedExpiryMs(earlier) ?? Infinity) >= Date.now() + cluster.ttlMs / 2;
      if (lasts && earlier.size === data.length && (await this.adopt(earlier, signal))) return false;
    }
    await this.write(id, data, signal);
    return true;
  }

  /** Takes a signed block as it is, if a keepstore vouches for a sound replica. */
  async adopt(locator: SizedLocator, signal: AbortSignal): Promise<boolean> {
    const { sound, cluster } = this.setting;
    const isSound = sound?.has(locator.id.name) || (await cluster.blocks.has(locator, signal));
    if (isSound) this.checkpoint.add(locator);
    return isSound;
  }

  async write(id: BlockId, data: Buffer, signal: AbortSignal): Promise<void> {
    const locator = await this.setting.cluster.blocks.write(id, data, this.setting.placement, signal);
    this.sentBytes += data.length;
    this.checkpoint.add(locator);
    await this.resumeFile?.record(locator);
  }

  readonly signed = (locator: SizedLocator): SizedLocator => this.checkpoint.freshest(locator);

  /** Calls `save` until the catalog takes it. `mend` must write again, or do without, the blocks that it is given. */
  async save<T>(save: () => Promise<T>, mend: (lost: SizedLocator[]) => Promise<void>, signal?: AbortSignal) {
    const { checkpoint } = this;
    let wereStale = false;
    for (let round = 1; round <= MAX_SAVE_ROUNDS; round++) {
      if (checkpoint.lapsed.length > 0) await mend(checkpoint.takeLapsed());
      if (wereStale || checkpoint.isDue) await checkpoint.renew();
      if (checkpoint.lapsed.length > 0) continue;
      signal?.throwIfAborted();
      try {
        return await save();
      } catch (error) {
        const isStale = hasCode(error, "forbidden");
        const mayMend = isStale || (error instanceof BlocksMissing && checkpoint.giveUp(error.blocks));
        if (!mayMend || round === MAX_SAVE_ROUNDS) throw error;
        wereStale ||= isStale;
      }
    }
    throw new KeepsweepError(
      "forbidden",
      `the catalog keeps refusing the keepstores' signatures: check that they share a BlobSigningKey and a clock, or raise BlobSigningTTL (${formatDuration(this.setting.cluster.ttlMs)})`,
    );
  }
}

async function openResumeFile(folder: string | undefined, identity: unknown): Promise<ResumeFile | undefined> {
  if (folder === undefined) return undefined;
  return ResumeFile.open(folder, identity).catch((error) => {
    if (error instanceof KeepsweepError) throw error;
    throw new KeepsweepError("failed", `can't keep a journal in ${folder}: ${messageOf(error)}`);
  });
}

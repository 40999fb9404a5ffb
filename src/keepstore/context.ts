import { type KeepstoreAddress, signerOf, volumesOf } from "../config/config.js";
import { KeepsweepError, quote } from "../format/error.js";
import type { PullRequest, TrashRequest } from "../format/keepstore-state.js";
import type { CatalogState } from "../format/pass.js";
import { type Signer, safetyMarginMs } from "../format/signature.js";
import { ClockWatch } from "../service/clock-watch.js";
import type { Runtime } from "../service/runtime.js";
import type { Remembered } from "../service/state-file.js";
import type { Journal } from "./journal.js";
import { BlockLocks } from "./locks.js";
import type { KeepstoreMemory } from "./memory.js";
import { Mount } from "./mount.js";
import type { Volume } from "./volumes/volume.js";
import { WorkList } from "./work-list.js";

const LARGEST_TRASH_BATCH = 1024;

/** The other services, as a keepstore needs them. */
export interface Peers {
  /** Undefined where the catalog is Arvados's. */
  catalogState(): Promise<CatalogState | undefined>;
  /** Streams a block from another keepstore. */
  fetchBlock(server: string, request: PullRequest, signal: AbortSignal): AsyncIterable<Buffer>;
}

export interface KeepstoreParts {
  readonly address: KeepstoreAddress;
  /** By volume UUID. */
  readonly volumes: ReadonlyMap<string, Volume>;
  readonly memory: Remembered<KeepstoreMemory>;
  readonly journal: Journal;
  readonly peers: Peers;
}

/** What a keepstore's operations work with. None of them knows about HTTP. */
export interface Keepstore extends Runtime, Omit<KeepstoreParts, "volumes"> {
  readonly mounts: readonly Mount[];
  readonly signer: Signer;
  readonly locks: BlockLocks;
  readonly clockWatch: ClockWatch;
  readonly trashList: WorkList<TrashRequest>;
  readonly pullList: WorkList<PullRequest>;
  readonly counts: Record<
    "corruptReplicas" | "deletedBlocks" | "deletedBytes" | "scrubbedBytes" | "controlsPushed",
    number
  >;
  /** The uptime at which the latest pass began here. Unknown after a restart. */
  passBeganAt: number | undefined;
  /** Resolves once nothing of a list from before the latest pass is still being done. */
  fenced: Promise<void>;
}

export async function createKeepstore(runtime: Runtime, { volumes, ...parts }: KeepstoreParts): Promise<Keepstore> {
  const { config, clock } = runtime;
  const { address, memory } = parts;
  const signer = signerOf(config);
  const mounts = volumesOf(config, address.url).map(
    (settings) => new Mount(settings, volumes.get(settings.uuid) as Volume, address.url, memory, runtime),
  );
  const marginMs = safetyMarginMs(signer.ttlMs);
  // Uptime can't vouch for the time that we were down, but a clock that is behind our own records has gone back.
  const behindMs = clock.now() - (memory.value.last_sweep_at ?? 0);
  if (behindMs < -marginMs) await memory.update({ clock_jump_ms: behindMs });
  if (memory.value.first_started_at === null) await memory.update({ first_started_at: clock.now() });
  await Promise.all(mounts.map((mount) => mount.check()));
  return {
    ...runtime,
    ...parts,
    mounts,
    signer,
    locks: new BlockLocks(),
    clockWatch: new ClockWatch(clock, marginMs),
    trashList: new WorkList(
      runtime,
      config.Collections.BlobTrashConcurrency,
      Math.min(config.Keepsweep.TrashBlocksPerSecond || LARGEST_TRASH_BATCH, LARGEST_TRASH_BATCH),
    ),
    pullList: new WorkList(runtime, config.Collections.BlobReplicateConcurrency, 1),
    counts: { corruptReplicas: 0, deletedBlocks: 0, deletedBytes: 0, scrubbedBytes: 0, controlsPushed: 0 },
    passBeganAt: undefined,
    fenced: Promise.resolve(),
  };
}

export function mountNamed({ mounts }: Keepstore, uuid: string): Mount {
  const mount = mounts.find((candidate) => candidate.uuid === uuid);
  if (mount) return mount;
  throw new KeepsweepError("not_found", `this keepstore has no mount ${quote(uuid)}: see GET /mounts`);
}

export const onlineMounts = ({ mounts }: Keepstore) => mounts.filter((mount) => !mount.offline);

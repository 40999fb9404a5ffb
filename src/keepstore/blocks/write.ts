import { createHash } from "node:crypto";
import { hasCode, KeepsweepError, quote } from "../../base/error.js";
import { toMilliseconds } from "../../base/time.js";
import { defaultClasses } from "../../config/config.js";
import { BlockId, type HashName, MAX_BLOCK_BYTES } from "../../format/block/block-id.js";
import { rendezvousOrder } from "../../format/block/rendezvous.js";
import type { Keepstore } from "../keepstore.js";
import { inspectReplica, setAside } from "../repair/integrity.js";
import { Hasher } from "../threads/hasher.js";
import type { Mount } from "../volumes/mount.js";
import type { Draft, ReplicaStat } from "../volumes/volume.js";

export interface WriteRequest {
  /** The block that the bytes must be, or the hash to name them by. */
  readonly as: BlockId | HashName;
  readonly size?: number;
  /** One replica is stored for each class that this keepstore offers. Without any, the cluster's default classes. */
  readonly classes?: readonly string[];
  /** Store one replica here, whatever its classes. */
  readonly mount?: Mount;
}

export interface Written {
  readonly id: BlockId;
  readonly size: number;
  /** No replica's mtime is before this, so a signature may run for the TTL from here. */
  readonly atMs: number;
  readonly mounts: readonly Mount[];
}

interface Received {
  readonly id: BlockId;
  readonly size: number;
  sha256(): Promise<string>;
}

/** Never earlier than the replica's own time or a signature's start, so that a clock that went back can't cut a promise short. */
export function renewedTime({ clock }: Keepstore, before: ReplicaStat | undefined, promisedFromMs = 0): number {
  return Math.max(clock.now(), promisedFromMs, before ? toMilliseconds(before.mtimeNs) + 2 : 0);
}

/** Durable when it returns. Size and digest are checked here, above every kind of volume. */
export async function writeBlock(
  keepstore: Keepstore,
  request: WriteRequest,
  body: AsyncIterable<Buffer> | Iterable<Buffer>,
): Promise<Written> {
  if ((request.size ?? 0) > MAX_BLOCK_BYTES) throw tooLarge();
  const wanted =
    request.mount?.settings.StorageClasses ??
    (request.classes?.length ? request.classes : defaultClasses(keepstore.config));
  const candidates = candidatesFor(keepstore, request, wanted);
  const drafts = new Map<Mount, Draft>();
  try {
    const refusal = await openDrafts(candidates, wanted, drafts);
    const received = await receive(request, body, drafts);
    const { id, size } = received;
    return await keepstore.locks.holding([id], async () => {
      const atMs = keepstore.clock.now();
      const mounts = id.isEmpty
        ? candidates.filter(covering(wanted))
        : await store(keepstore, { ...received, atMs }, candidates, wanted, drafts);
      if (mounts.length === 0) {
        throw refusal ?? new KeepsweepError("unavailable", "no volume took the block: try again");
      }
      return { id, size, atMs, mounts };
    });
  } finally {
    for (const draft of drafts.values()) await draft.discard();
  }
}

/** Writable mounts of the wanted classes, best first. */
function candidatesFor(
  { config, mounts, random }: Keepstore,
  { as, mount }: WriteRequest,
  wanted: readonly string[],
): Mount[] {
  const priority = ({ settings }: Mount) =>
    Math.max(...settings.StorageClasses.map((name) => config.StorageClasses[name]?.Priority ?? 0));
  const writable = (mount ? [mount] : mounts).filter(
    ({ allowWrite, draining, settings }) =>
      allowWrite && !draining && settings.StorageClasses.some((name) => wanted.includes(name)),
  );
  if (writable.length === 0) {
    throw new KeepsweepError(
      "full",
      `this keepstore has no writable volume of the class ${quote(wanted.join(", "))}: try another`,
    );
  }
  const online = writable.filter(({ offline }) => !offline);
  if (online.length === 0) {
    throw new KeepsweepError("unavailable", "this keepstore's writable volumes are offline: try another");
  }
  if (online.length === 1) return online;
  const spread = typeof as === "string" ? BlockId.fromHex(random(16).toString("hex")) : as;
  return rendezvousOrder(spread, online).sort((a, b) => priority(b) - priority(a));
}

const adds = (mount: Mount, chosen: Iterable<Mount>, wanted: readonly string[]) =>
  mount.settings.StorageClasses.some(
    (name) => wanted.includes(name) && ![...chosen].some(({ settings }) => settings.StorageClasses.includes(name)),
  );
const covering = (wanted: readonly string[]) => (mount: Mount, at: number, all: Mount[]) =>
  adds(mount, all.slice(0, at), wanted);

/** Returns why a volume refused, if one did. A full volume can still renew a block that it has, so that is no error yet. */
async function openDrafts(candidates: Mount[], wanted: readonly string[], drafts: Map<Mount, Draft>): Promise<unknown> {
  let refusal: unknown;
  for (const mount of candidates) {
    try {
      if (adds(mount, drafts.keys(), wanted)) drafts.set(mount, await mount.use("create", (volume) => volume.draft()));
    } catch (error) {
      refusal = hasCode(error, "full")
        ? error
        : new KeepsweepError("unavailable", `volume ${mount.uuid} can't be written: try another keepstore`);
    }
  }
  return refusal;
}

async function receive(
  { as, size: promised }: WriteRequest,
  body: AsyncIterable<Buffer> | Iterable<Buffer>,
  drafts: Map<Mount, Draft>,
): Promise<Received> {
  const hasher = new Hasher(typeof as === "string" ? as : as.hash);
  const [draft] = drafts.values();
  const second = draft ? undefined : createHash("sha256");
  let size = 0;
  for await (const chunk of hasher.pass(body)) {
    size += chunk.length;
    if (size > MAX_BLOCK_BYTES) throw tooLarge();
    second?.update(chunk);
    for (const [mount, target] of drafts) {
      mount.counts.bytesIn += chunk.length;
      // Each draft takes over what it is given.
      await target.write(drafts.size > 1 ? Buffer.from(chunk) : chunk).catch((error) => {
        mount.noteFailure("write", error);
        throw error;
      });
    }
  }
  const { hex } = hasher;
  const id = typeof as !== "string" && as.hex === hex ? as : BlockId.fromHex(hex);
  if (typeof as !== "string" && id !== as) {
    throw new KeepsweepError("malformed", `the body's hash is ${id}, not ${as}: PUT it under that name`);
  }
  if (size !== (promised ?? size)) {
    throw new KeepsweepError("malformed", `the body has ${size} bytes, not ${promised}: correct the locator`);
  }
  async function sha256(): Promise<string> {
    const digest = second?.copy() ?? createHash("sha256");
    for await (const chunk of draft?.read() ?? []) digest.update(chunk);
    return digest.digest("hex");
  }
  return { id, size, sha256 };
}

/** Renews the good replicas that exist, then commits the drafts that still add a class or replace a corrupt copy. */
async function store(
  keepstore: Keepstore,
  received: Received & Pick<Written, "atMs">,
  candidates: Mount[],
  wanted: readonly string[],
  drafts: Map<Mount, Draft>,
) {
  const { id, atMs } = received;
  const stored: Mount[] = [];
  const corrupt = new Set<Mount>();
  let newest: ReplicaStat | undefined;
  for (const mount of candidates) {
    if (mount.offline || !adds(mount, stored, wanted)) continue;
    // A replica that can't be read is as good as none: the draft takes its place.
    const found = await inspectReplica(mount, id, id.hash === "md5").catch(() => undefined);
    // Only a draft shows that the disk is still the right one.
    if (!found || !(drafts.has(mount) || (await mount.check()))) continue;
    if (!newest || found.mtimeNs > newest.mtimeNs) newest = found;
    if (!found.intact) {
      if (drafts.has(mount)) corrupt.add(mount);
      else await setAside(keepstore, mount, id, found);
    } else if (found.sha256 !== undefined && found.sha256 !== (await received.sha256())) {
      throw new KeepsweepError(
        "failed",
        `another block with the MD5 hash ${id} is stored already: store this one by SHA-256`,
      );
    } else if (
      await mount.use("touch", (volume) => volume.touch(id, renewedTime(keepstore, found, atMs))).catch(() => false)
    ) {
      stored.push(mount);
    }
  }
  keepstore.counts.corruptReplicas += corrupt.size;
  for (const [mount, draft] of drafts) {
    const needed = adds(mount, stored, wanted);
    if (!needed && !corrupt.has(mount)) continue;
    await mount.use("write", () => draft.commit(id, renewedTime(keepstore, newest, atMs)));
    await mount.noteWritten(id);
    if (needed) stored.push(mount);
  }
  // A volume that began to drain during the upload may have been called safe to remove already.
  return stored.filter(({ draining }) => !draining);
}

function tooLarge(): KeepsweepError {
  return new KeepsweepError("too_large", "a block holds at most 64 MiB: split the data, or use `keepsweep put`");
}

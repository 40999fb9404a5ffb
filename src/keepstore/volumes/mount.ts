import pLimit from "p-limit";
import { formatCount } from "../../base/bytes.js";
import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { permissionsOf, type VolumeConfig } from "../../config/volumes.js";
import { randomText } from "../../format/api/uuid.js";
import { BlockId } from "../../format/block/block-id.js";
import type { MountRecord } from "../../format/wire/keepstore.js";
import { packReplicas, type ReplicaBatch, unpackReplicas } from "../../format/wire/replica-records.js";
import type { Runtime } from "../../service/runtime.js";
import { parseVersioned, type Remembered } from "../../service/storage/state-file.js";
import type { KnownVolume, SavedState } from "../data-dir/saved-state.js";
import type { Volume } from "./volume.js";

const MARKER_FORMAT = 1;
const MAX_BAD_REMEMBERED = 1000;
const MAX_CAUSE_CHARS = 400;
const READS = ["read", "verify"];
const FAILURE_SHOWN_MS = 3_600_000;

/** A volume as one keepstore uses it. It is online only while it proves to be the volume that was there before. */
export class Mount {
  readonly uuid: string;
  readonly allowWrite: boolean;
  readonly allowTrash: boolean;
  /** Why it can't be used and what to do, or undefined. */
  offline: string | undefined = "it has not been checked yet";
  readonly counts = {
    operations: new Map<string, number>(),
    errors: new Map<string, number>(),
    bytesIn: 0,
    bytesOut: 0,
  };
  readonly #failures = new Map<string, { cause: string; atMs: number }>();
  readonly #oneCheckAtATime = pLimit(1);

  constructor(
    readonly settings: VolumeConfig,
    readonly volume: Volume,
    keepstoreUrl: string,
    private readonly saved: Remembered<SavedState>,
    private readonly runtime: Runtime,
  ) {
    this.uuid = settings.uuid;
    ({ allowWrite: this.allowWrite, allowTrash: this.allowTrash } = permissionsOf(settings, keepstoreUrl));
  }

  get #known(): KnownVolume | undefined {
    return this.saved.value.volumes[this.uuid];
  }

  get adopted(): boolean {
    return this.#known?.held_blocks === true && !this.#known.accepted;
  }

  get draining(): boolean {
    return this.saved.value.controls.draining.includes(this.uuid);
  }

  get record(): MountRecord {
    return {
      uuid: this.uuid,
      device_id: this.#known?.identity ?? this.uuid,
      allow_write: this.allowWrite && !this.draining,
      allow_trash: this.allowTrash && this.runtime.config.Collections.BlobTrash,
      replication: this.settings.Replication,
      storage_classes: Object.fromEntries(this.settings.StorageClasses.map((name) => [name, true])),
    };
  }

  /** Looks at the volume's marker now. Never throws. */
  check(): Promise<boolean> {
    return this.#oneCheckAtATime(async () => {
      const before = this.offline;
      try {
        await this.volume.attach(await this.#recognise());
        this.offline = undefined;
      } catch (error) {
        this.offline = messageOf(error);
      }
      if (this.offline && this.offline !== before) {
        this.runtime.log.error({ volume: this.uuid, reason: this.offline }, "volume is offline");
      }
      return this.offline === undefined;
    });
  }

  async requireOnline(): Promise<void> {
    if (!(await this.check())) {
      throw new KeepsweepError("unavailable", `volume ${this.uuid} is offline: ${this.offline}`);
    }
  }

  /** Counts an operation, and after a failure looks whether the volume is still there. */
  async use<T>(operation: string, work: (volume: Volume) => Promise<T>): Promise<T> {
    const { operations, errors } = this.counts;
    operations.set(operation, (operations.get(operation) ?? 0) + 1);
    try {
      const result = await work(this.volume);
      this.#failures.delete(operation);
      return result;
    } catch (error) {
      // A volume that refuses for being full says so in its state.
      if (!hasCode(error, "full") || (error instanceof Error && error.cause)) this.noteFailure(operation, error);
      const type = hasCode(error, "full") ? "full" : operation;
      errors.set(type, (errors.get(type) ?? 0) + 1);
      if (type !== "full") {
        this.runtime.log.error({ volume: this.uuid, operation, error: messageOf(error) }, "volume operation failed");
        await this.check();
      }
      throw error;
    }
  }

  /** `status` shows it until such an operation succeeds, or for an hour. */
  noteFailure(operation: string, error: unknown): void {
    const cause =
      error instanceof KeepsweepError && error.cause
        ? `${error.message} (${messageOf(error.cause)})`
        : messageOf(error);
    this.#failures.set(operation, { cause: cause.slice(0, MAX_CAUSE_CHARS), atMs: this.runtime.clock.uptime() });
  }

  /** Checked before and after, because a volume that vanished midway looks like one with few blocks. */
  async *list(prefix: string): AsyncGenerator<ReplicaBatch> {
    await this.requireOnline();
    const bad = [...(this.#known?.corrupt ?? []), ...Object.keys(this.#known?.unreadable ?? {})];
    const digests = bad.map((hex) => Buffer.from(hex, "hex"));
    try {
      for await (const batch of this.volume.list(prefix)) {
        if (!digests.some((digest) => batch.records.includes(digest))) yield batch;
        else yield* packReplicas([...unpackReplicas(batch)].filter(({ id }) => !this.knowsBad(id)));
      }
    } catch (error) {
      this.noteFailure("list", error);
      throw error;
    }
    this.#failures.delete("list");
    await this.requireOnline();
  }

  knowsCorrupt(id: BlockId): boolean {
    return this.#known?.corrupt?.includes(id.hex) ?? false;
  }

  /** A bad replica that stays in place is left out of listings, so that the balancer replaces it (invariant 16). */
  knowsBad(id: BlockId): boolean {
    return this.knowsCorrupt(id) || this.#known?.unreadable?.[id.hex] !== undefined;
  }

  /** The one that was tried longest ago comes first. */
  get unreadable(): BlockId[] {
    return Object.keys(this.#known?.unreadable ?? {}).map((hex) => BlockId.fromHex(hex));
  }

  get warnings(): string[] {
    const remedy = "check the disk, and that the daemon's user may use its files";
    const causes = Object.values(this.#known?.unreadable ?? {});
    const count = `${causes.length === MAX_BAD_REMEMBERED ? "at least " : ""}${formatCount(causes.length, "replica")}`;
    const since = this.runtime.clock.uptime() - FAILURE_SHOWN_MS;
    // A replica that can't be read is counted, and an offline volume has its own reason.
    const failures = [...this.#failures].filter(
      ([operation, { atMs }]) => atMs > since && !this.offline && !(causes.length > 0 && READS.includes(operation)),
    );
    return [
      ...(causes.length > 0 ? [`${count} can't be read (${causes.at(-1)}): ${remedy}`] : []),
      ...failures.map(
        ([operation, { cause }]) => `its last ${operation.replace("_", " ")} failed (${cause}): ${remedy}`,
      ),
    ];
  }

  rememberCorrupt(id: BlockId): Promise<void> {
    return this.#rememberBad(id, { corrupt: true });
  }

  rememberUnreadable(id: BlockId, cause: string): Promise<void> {
    return this.#rememberBad(id, { cause: cause.slice(0, MAX_CAUSE_CHARS) });
  }

  async rememberSound(id: BlockId): Promise<void> {
    if (!this.knowsBad(id)) return;
    for (const operation of READS) this.#failures.delete(operation);
    await this.#rememberBad(id, {});
  }

  async noteWritten(id: BlockId): Promise<void> {
    if (this.#known?.unused) await this.#remember({ ...this.#known, unused: undefined });
    await this.rememberSound(id);
  }

  async #rememberBad({ hex }: BlockId, { corrupt, cause }: { corrupt?: true; cause?: string }): Promise<void> {
    const known = this.#known;
    if (!known) return;
    const others = (known.corrupt ?? []).filter((other) => other !== hex);
    const causes = Object.entries(known.unreadable ?? {}).filter(([other]) => other !== hex);
    await this.#remember({
      ...known,
      corrupt: (corrupt ? [...others, hex] : others).slice(-MAX_BAD_REMEMBERED),
      unreadable: Object.fromEntries((cause ? [...causes, [hex, cause]] : causes).slice(-MAX_BAD_REMEMBERED)),
    });
  }

  async acceptBlocks(): Promise<void> {
    if (this.#known && this.adopted) await this.#remember({ ...this.#known, accepted: true });
  }

  /** Takes whatever is there now to be this volume. Blocks that it brings along still have to be accepted. */
  async acceptReplacement(): Promise<void> {
    if (!(await this.check())) {
      await this.#requireUncovered();
      const owner = (await this.#readMarker())?.volume;
      if (owner !== this.uuid && this.runtime.config.Volumes.some(({ uuid }) => uuid === owner)) {
        const remedy =
          "Put the disks back in their places or, if this is a copy of that one, delete the copy's keepsweep-volume.json and accept it again";
        throw new KeepsweepError(
          "invalid",
          `it has the marker of volume ${owner}, and the two would count as one. ${remedy}.`,
        );
      }
      await this.#oneCheckAtATime(async () => this.#meet(await this.#readMarker()));
    }
    await this.requireOnline();
  }

  /** A keepstore that first started without its disk has used the bare mount point. Accepting would forget those blocks. */
  async #requireUncovered(): Promise<void> {
    const [before, now] = [this.#known?.mount_point, await this.volume.mountPoint?.()];
    if (!before || !now || this.#known?.unused || !now.startsWith(before.replace(/\/?$/, "/")) || now === before)
      return;
    throw new KeepsweepError(
      "unavailable",
      `a disk has been mounted at ${now}, over the folder to which blocks were written. Stop the keepstore, unmount the disk, move all that is in that folder onto it, and mount it again.`,
    );
  }

  async #recognise(): Promise<string> {
    const [marker, known] = [await this.#readMarker(), this.#known];
    const accept = `If it was replaced on purpose, run \`keepsweep volume accept ${this.uuid}\`.`;
    if (known?.identity) {
      if (marker?.id === known.identity) return marker.id;
      await this.#requireUncovered();
      const problem = marker
        ? "it has another volume's marker, so disks were swapped"
        : "its marker is gone, so it is unmounted or was emptied";
      throw new KeepsweepError("unavailable", `${problem}. Put the right disk back. ${accept}`);
    }
    if (marker && marker.volume !== this.uuid) {
      throw new KeepsweepError("unavailable", `it is marked as volume ${marker.volume}. Check the config. ${accept}`);
    }
    if (known?.held_blocks && !(await this.volume.holdsBlocks())) {
      throw new KeepsweepError(
        "unavailable",
        `it held blocks and now has none, so it may be unmounted. Mount it again. ${accept}`,
      );
    }
    return known && !marker && !this.allowWrite ? this.uuid : this.#meet(marker, known);
  }

  async #meet(found: Marker | undefined, known?: KnownVolume): Promise<string> {
    const held_blocks = await this.volume.holdsBlocks();
    const fresh = { format: MARKER_FORMAT, id: randomText(20, this.runtime.random), volume: this.uuid };
    const marker = found ?? (this.allowWrite ? await this.#createMarker(fresh) : undefined);
    await this.#remember({
      identity: marker?.id ?? null,
      held_blocks,
      accepted: known?.accepted ?? false,
      mount_point: await this.volume.mountPoint?.(),
      unused: !held_blocks,
    });
    return marker?.id ?? this.uuid;
  }

  async #createMarker(marker: Marker): Promise<Marker | undefined> {
    try {
      return parseMarker(await this.volume.createMarker(`${JSON.stringify(marker)}\n`));
    } catch (error) {
      // A volume that is full when first met must still be collectable. It is marked once there is room.
      if (hasCode(error, "ENOSPC", "EDQUOT")) return undefined;
      throw error;
    }
  }

  async #readMarker(): Promise<Marker | undefined> {
    const text = await this.volume.readMarker();
    return text === undefined ? undefined : parseMarker(text);
  }

  #remember(known: KnownVolume): Promise<void> {
    return this.saved.update({ volumes: { ...this.saved.value.volumes, [this.uuid]: known } });
  }
}

interface Marker {
  readonly id: string;
  readonly volume: string;
}

function parseMarker(text: string): Marker {
  const marker = parseVersioned<Marker>(text, "its marker", MARKER_FORMAT);
  // The id becomes part of a folder's name.
  if (typeof marker.id === "string" && /^[0-9a-z]{1,64}$/.test(marker.id)) return marker;
  throw new KeepsweepError("invalid", "its marker is damaged: restore it from a backup, or move it away");
}

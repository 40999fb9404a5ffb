import type { Registry } from "prom-client";
import type { KeepstoreState, MountState } from "../format/wire/keepstore.js";
import { observed, type Sample } from "../service/metrics.js";
import type { Keepstore } from "./keepstore.js";
import { selfReport } from "./self-report.js";
import type { Mount } from "./volumes/mount.js";

export function observeKeepstore(keepstore: Keepstore, registry: Registry): void {
  const { mounts, counts, saved, config } = keepstore;
  const { counter, gauge } = observed(registry);
  const byDevice = (label: string, values: (mount: Mount) => Iterable<[string, number]>) => () =>
    mounts.flatMap((mount) =>
      [...values(mount)].map(([key, value]): Sample => [{ device_id: mount.record.device_id, [label]: key }, value]),
    );

  counter(
    "arvados_keepstore_volume_operations",
    "Operations on a volume.",
    byDevice("operation", (mount) => mount.counts.operations),
    ["device_id", "operation"],
  );
  counter(
    "arvados_keepstore_volume_errors",
    "Failed operations on a volume.",
    byDevice("error_type", (mount) => mount.counts.errors),
    ["device_id", "error_type"],
  );
  const traffic = (mount: Mount) => Object.entries({ in: mount.counts.bytesIn, out: mount.counts.bytesOut });
  counter(
    "arvados_keepstore_volume_io_bytes",
    "Bytes written to (in) and read from (out) a volume.",
    byDevice("direction", traffic),
    ["device_id", "direction"],
  );
  for (const [kind, list] of [
    ["trash", keepstore.trashList],
    ["pull", keepstore.pullList],
  ] as const) {
    gauge(
      `arvados_keepstore_${kind}_queue_pending_entries`,
      `Entries of the ${kind} list that wait.`,
      () => list.pending,
    );
    gauge(
      `arvados_keepstore_${kind}_queue_inprogress_entries`,
      `Entries of the ${kind} list being worked on.`,
      () => list.inProgress,
    );
    const outcomes = () => Object.entries(list.totals).map(([outcome, count]): Sample => [{ outcome }, count]);
    counter(`keepsweep_keepstore_${kind}_requests_total`, `What became of the entries of ${kind} lists.`, outcomes, [
      "outcome",
    ]);
  }

  counter(
    "keepsweep_keepstore_corrupt_replicas_total",
    "Replicas found not to match their hash.",
    () => counts.corruptReplicas,
  );
  counter("keepsweep_keepstore_deleted_blocks_total", "Replicas deleted for good.", () => counts.deletedBlocks);
  counter("keepsweep_keepstore_deleted_bytes_total", "Bytes deleted for good.", () => counts.deletedBytes);
  counter("keepsweep_keepstore_scrubbed_bytes_total", "Bytes that the scrub has verified.", () => counts.scrubbedBytes);
  gauge(
    "keepsweep_keepstore_last_sweep_timestamp_seconds",
    "When the last finished sweep began.",
    () => (saved.value.last_sweep_at ?? 0) / 1000,
  );
  gauge(
    "keepsweep_keepstore_last_scrub_timestamp_seconds",
    "When the last finished scrub began.",
    () => (saved.value.last_scrub_at ?? 0) / 1000,
  );
  gauge(
    "keepsweep_keepstore_sweep_interval_seconds",
    "BlobTrashCheckInterval.",
    () => config.Collections.BlobTrashCheckInterval / 1000,
  );

  // The gauges of one scrape are collected together, and share one look at the volumes.
  let looking: Promise<KeepstoreState> | undefined;
  const state = () => {
    looking ??= selfReport(keepstore).finally(() => {
      looking = undefined;
    });
    return looking;
  };
  gauge("keepsweep_keepstore_stopped", "1 while it neither trashes nor deletes.", async () =>
    Number((await state()).stopped !== null),
  );
  const ofVolume = (name: string, help: string, value: (mount: MountState) => number | boolean | null) => {
    const samples = async () =>
      (await state()).mounts.flatMap((mount): Sample[] =>
        value(mount) === null ? [] : [[{ volume: mount.uuid }, Number(value(mount))]],
      );
    gauge(`keepsweep_volume_${name}`, help, samples, ["volume"]);
  };
  ofVolume("online", "1 if the volume is there and has its marker.", (mount) => mount.offline === null);
  ofVolume("full", "1 if the volume takes no more blocks for lack of room.", (mount) => mount.full);
  ofVolume("capacity_bytes", "The size of the volume's file system.", (mount) => mount.capacity_bytes);
  ofVolume("free_bytes", "Free bytes on the volume's file system.", (mount) => mount.free_bytes);
  ofVolume("trashed_blocks", "Replicas in the trash.", (mount) =>
    mount.trash.reduce((sum, { blocks }) => sum + blocks, 0),
  );
  ofVolume("trashed_bytes", "Bytes in the trash.", (mount) => mount.trash.reduce((sum, { bytes }) => sum + bytes, 0));
  ofVolume("set_aside_blocks", "Corrupt replicas that are kept out of service.", (mount) => mount.set_aside_blocks);
}

import { DAY_MS, parseTime } from "../../base/time.js";
import type { VolumeFullness } from "../../format/api/status.js";
import type { MountState } from "../../format/wire/keepstore.js";
import type { PassReport } from "../../format/wire/pass.js";
import type { Catalog } from "../catalog.js";
import { recentReports } from "../cluster/passes.js";
import { isTrashed } from "../collections/lifecycle.js";
import { copiesFor } from "../explain/replicas.js";
import { readFact } from "../facts.js";
import { skip } from "../stores/damage.js";
import { collections, released } from "../tables.js";

/** A week, at the usual BalancePeriod. */
const PASSES_FOR_GROWTH = 29;
const SHORTEST_SPAN_MS = 3_600_000;
const MAX_RECORDS_SUMMED = 10_000;
const QUICK_RECORDS = 500;
const SUM_KEPT_MS = 60_000;

export const trashBytesOf = ({ trash }: MountState) => trash.reduce((sum, { bytes }) => sum + bytes, 0);

/** By how the volume's replicas have grown from the oldest of these passes to the newest. */
function daysUntilFull({ uuid, free_bytes }: MountState, passes: readonly PassReport[]): number | null {
  const sizes = passes.flatMap(({ started_at, mounts, error }) => {
    const mount = error ? undefined : mounts.find((one) => one.uuid === uuid && one.online);
    return mount ? [{ atMs: parseTime(started_at), bytes: mount.bytes }] : [];
  });
  const [newest, oldest] = [sizes[0], sizes.at(-1)];
  if (!newest || !oldest || free_bytes === null || newest.atMs - oldest.atMs < SHORTEST_SPAN_MS) return null;
  const bytesPerDay = ((newest.bytes - oldest.bytes) * DAY_MS) / (newest.atMs - oldest.atMs);
  return bytesPerDay > 0 ? free_bytes / bytesPerDay : null;
}

export async function fullnessOf(catalog: Catalog, mounts: readonly MountState[]): Promise<VolumeFullness[]> {
  const passes = await recentReports(catalog, PASSES_FOR_GROWTH);
  const online = new Map(mounts.filter(({ offline }) => !offline).map((mount) => [mount.uuid, mount]));
  return Array.from(online.values(), (mount) => ({
    uuid: mount.uuid,
    fullness: mount.capacity_bytes ? 1 - (mount.free_bytes ?? 0) / mount.capacity_bytes : null,
    days_until_full: mount.allow_write ? daysUntilFull(mount, passes) : null,
    trash_bytes: trashBytesOf(mount),
  }));
}

const slowSums = new WeakMap<Catalog, { readonly atMs: number; readonly bytes: number }>();

/** Rough: it takes only whole manifests to be shared, and sums at most 10,000 records of each kind. A long sum is reused. */
export async function trashedOrReleasedBytes(catalog: Catalog): Promise<number> {
  const { store, config, clock } = catalog;
  const known = slowSums.get(catalog);
  if (known && clock.uptime() - known.atMs < SUM_KEPT_MS) return known.bytes;
  const [dated, releases] = await store.read(async (reader) => {
    const some = { limit: MAX_RECORDS_SUMMED, onDamaged: skip };
    const from = (await readFact(reader, "let_go")).released_before;
    return [
      await reader.all(collections, { index: "delete_at", ...some }),
      await reader.all(released, { index: "released_at", from, ...some }),
    ] as const;
  });
  const rows = [...dated.filter((row) => isTrashed(row, clock.now())), ...releases.map(({ collection }) => collection)];
  const distinct = [...new Map(rows.map((row) => [row.manifest_id, row])).values()];
  const bytes = distinct.reduce((sum, row) => sum + row.file_size_total * copiesFor(config, row), 0);
  if (dated.length + releases.length > QUICK_RECORDS) slowSums.set(catalog, { atMs: clock.uptime(), bytes });
  return bytes;
}

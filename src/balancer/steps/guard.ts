import { formatBytes, formatCount } from "../../base/bytes.js";
import { formatDuration } from "../../base/time.js";
import { safetyMarginMs } from "../../format/block/signature.js";
import { type Doubt, type DoubtKind, describeDamagedNotes } from "../../format/wire/pass.js";
import type { Balancer } from "../balancer.js";
import type { Planned } from "./gather.js";
import type { Survey } from "./survey.js";

/** The surprises that wait for a person. */

const ACCEPT = "check `keepsweep gc --dry-run`, then run `keepsweep gc --accept`.";

export interface Verdict {
  /** The doubts that nobody has accepted. While there is one, nothing is trashed. */
  readonly waiting: readonly Doubt[];
  readonly accepted: readonly Doubt[];
}

/** No approval makes these safe. */
const NEVER_ACCEPTED: readonly DoubtKind[] = ["no_collections", "damaged_catalog"];

export function weigh(doubts: readonly Doubt[], accept: readonly DoubtKind[]): Verdict {
  const approved = ({ kind }: Doubt) => accept.includes(kind) && !NEVER_ACCEPTED.includes(kind);
  return { waiting: doubts.filter((doubt) => !approved(doubt)), accepted: doubts.filter(approved) };
}

/** Reasons not to trust the catalog or the time. They stop the keepstores' sweepers too. */
export function doubtsOfCluster(balancer: Balancer, survey: Survey): Doubt[] {
  return [...(balancer.catalog.keepsMarks ? identityDoubts(survey) : []), ...clockDoubts(balancer, survey)];
}

function* identityDoubts({ catalog, unknownMarks, keepstores }: Survey): Generator<Doubt> {
  if (catalog.restored) {
    yield {
      kind: "unknown_catalog",
      message: `The catalog was restored from a backup, and may lack newer collections, so nothing is trashed. If nothing is missing, ${ACCEPT}`,
    };
  } else if (catalog.lacked_mark || unknownMarks.length > 0) {
    const what =
      "The catalog lacks a mark that the volumes were given: it was emptied, replaced or restored from an older backup, or a copy of it has used them, so nothing is trashed.";
    yield {
      kind: "unknown_catalog",
      message: describeDamagedNotes(unknownMarks) ?? `${what} Restore the right catalog or, if this is it, ${ACCEPT}`,
    };
  }
  const adopted = new Set(
    keepstores.flatMap(({ mounts }) => mounts.filter((mount) => mount.adopted).map(({ uuid }) => uuid)),
  );
  for (const uuid of adopted) {
    const what = `Volume ${uuid} already held blocks when it was first opened, and they may belong to another catalog, so nothing is trashed.`;
    yield {
      kind: "adopted_volume",
      message: `${what} If this catalog has every collection that needs them, ${ACCEPT}`,
    };
  }
}

function* clockDoubts(
  { config, clockJumpMs }: Balancer,
  { catalog, catalogSkewMs, keepstores }: Survey,
): Generator<Doubt> {
  const clocks = [
    { name: "the balancer", jumpMs: clockJumpMs, skewMs: 0 },
    { name: "the catalog", jumpMs: catalog.clock_jump_ms, skewMs: catalogSkewMs },
    ...keepstores.map(({ link, state, skewMs }) => ({
      name: `keepstore ${link.url}`,
      jumpMs: state?.clock_jump_ms ?? 0,
      skewMs,
    })),
  ];
  for (const { name, jumpMs } of clocks.filter((clock) => clock.jumpMs !== 0)) {
    const how = `${jumpMs > 0 ? "forward" : "back"} by ${formatDuration(Math.abs(jumpMs), 2)}`;
    yield {
      kind: "clock_jump",
      message: `The clock of ${name} jumped ${how}, so nothing is trashed. Once the time is right, ${ACCEPT}`,
    };
  }
  clocks.sort((a, b) => a.skewMs - b.skewMs);
  const [slowest, fastest] = [clocks[0], clocks.at(-1)];
  const spreadMs = (fastest?.skewMs ?? 0) - (slowest?.skewMs ?? 0);
  if (spreadMs > safetyMarginMs(config.Collections.BlobSigningTTL)) {
    const what = `The clock of ${fastest?.name} is ${formatDuration(spreadMs, 2)} ahead of that of ${slowest?.name}, so nothing is trashed.`;
    yield { kind: "clock_skew", message: `${what} Set the clocks right, and the next pass goes on by itself.` };
  }
}

/** Reasons not to carry out this plan's trash lists. */
export function doubtsOfPlan({ config, catalog }: Balancer, { plan, damage }: Planned): Doubt[] {
  if (damage !== undefined) {
    const message = `The catalog is damaged (${damage}), so nothing is trashed or deleted. Healing goes on. Run \`keepsweep check\`.`;
    return [{ kind: "damaged_catalog", message }];
  }
  const { trashWanted, statistics } = plan;
  const { HoldTrashBlocks, HoldTrashFraction } = config.Keepsweep;
  if (!catalog.keepsMarks && statistics.roots === 0) {
    return [
      {
        kind: "no_collections",
        message: "The Arvados database has no collections, so nothing is trashed. Check PostgreSQL.Connection.",
      },
    ];
  }
  const massive =
    trashWanted.blocks > HoldTrashBlocks && trashWanted.bytes > HoldTrashFraction * statistics.total.bytes;
  if (!massive || config.Collections.BalanceTrashLimit === 0) return [];
  const what = `${formatCount(trashWanted.blocks, "block")}, ${formatBytes(trashWanted.bytes)} of the ${formatBytes(statistics.total.bytes)} stored`;
  return [{ kind: "mass_trash", message: `The pass would trash ${what}, so it is held. If that is meant, ${ACCEPT}` }];
}

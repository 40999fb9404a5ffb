/** What the balancer, the catalog and the keepstores say to each other about passes. */

/** A point in a catalog's history, or a pass. The sequence orders them; the nonce tells a catalog from a copy of itself. */
export interface Mark {
  readonly sequence: number;
  readonly nonce: string;
}

/** An operator's standing orders. The catalog holds them, and each keepstore remembers the last it saw. */
export interface Controls {
  readonly paused: boolean;
  /** Volume UUIDs. */
  readonly draining: readonly string[];
}

/** Of two, the one that was changed later stands, and in a tie the pause. */
export interface Pause {
  readonly paused: boolean;
  readonly changed_at: number;
}

export const laterPause = (a: Pause, b: Pause): Pause =>
  b.changed_at > a.changed_at || (b.changed_at === a.changed_at && b.paused) ? b : a;

/** What a keepstore's volumes remember of the catalog (invariant 14). */
export interface Evidence {
  readonly marks: readonly Mark[];
  readonly pause: Pause;
  /** Whether every volume was read. */
  readonly complete: boolean;
  readonly now_ms?: number;
}

/** A note that is damaged stands for a mark that no catalog knows, so it waits for a person. */
export const markOfDamagedNote = (volume: string, checksum: number): Mark => ({
  sequence: 0,
  nonce: `damaged ${checksum} ${volume}`.slice(0, 64),
});

/** What to tell a person, if damaged notes are the only reason why these marks are unknown. */
export function describeDamagedNotes(unknown: readonly Mark[]): string | undefined {
  const volumes = [...new Set(unknown.map(({ nonce }) => /^damaged \d+ (.*)/.exec(nonce)?.[1]))];
  if (volumes.length === 0 || volumes.includes(undefined)) return undefined;
  return `The file with the catalog's marks on volume ${volumes.join(" and ")} was damaged, so nothing is trashed. Check that disk. If the catalog has not been put back from a copy, run \`keepsweep gc --accept\`.`;
}

/** Without a mark, it only asks. */
export interface MarkExchange {
  readonly mark?: Mark;
  /** The marks that the new one vouches for. Any other stays, as evidence of another catalog. */
  readonly supersedes?: readonly Mark[];
}

/** A sweeper's question about what it would delete from one volume (invariant 13). Blocks are hex digests. */
export interface ClearanceRequest {
  readonly evidence: Evidence;
  readonly mount_uuid: string;
  readonly trashed: readonly string[];
  readonly set_aside: readonly string[];
}

export const MAX_CLEARANCE_BLOCKS = 100_000;
export type Fate = "delete" | "restore" | "keep";
/** Why nothing may be deleted now, or a fate for each block of the request. */
export type Clearance = { readonly wait: string } | { readonly trashed: Fate[]; readonly set_aside: Fate[] };

/** What a pass needs to know of the catalog before it reads anything. */
export interface CatalogState {
  readonly now_ms: number;
  readonly signing_ttl_ms: number;
  readonly signing_fingerprint: string | null;
  readonly controls: Controls;
  /** Grows whenever blocks are removed out of turn. */
  readonly revocations?: number;
  /** An older catalog doesn't say. */
  readonly pause_changed_at?: number;
  /** A jump of its clock that nobody has accepted, or 0. */
  readonly clock_jump_ms: number;
  /** Restored from a backup, and not yet accepted. */
  readonly restored: boolean;
  /** Found to lack a volume's mark, and not yet accepted. An older catalog doesn't say. */
  readonly lacked_mark?: boolean;
}

export interface MarkRequest {
  /** The marks that the keepstores remember. Unless the catalog is being accepted, it must know them all. */
  readonly remembered: readonly Mark[];
  readonly accept: readonly DoubtKind[];
  /** The pass's. An older balancer doesn't say. */
  readonly cutoff_ms?: number;
}

export interface Confirmation {
  readonly uuid: string;
  /** The manifest that was checked. A collection that has changed since is left alone. */
  readonly portable_data_hash: string;
  readonly replication: number;
  readonly classes: readonly string[];
}

export const DOUBT_KINDS = [
  "unknown_catalog",
  "adopted_volume",
  "clock_jump",
  "clock_skew",
  "mass_trash",
  "no_collections",
  "damaged_catalog",
] as const;
export type DoubtKind = (typeof DOUBT_KINDS)[number];

/** Why a pass trashed nothing. The message says what happened and what to do. */
export interface Doubt {
  readonly kind: DoubtKind;
  readonly message: string;
}

export interface Tally {
  blocks: number;
  replicas: number;
  bytes: number;
}

export const BLOCK_STATES = [
  "total",
  "desired",
  "balanced",
  "overreplicated",
  "underreplicated",
  "unachievable",
  "transient",
  "garbage",
  "lost",
  "unknown",
] as const;

/** `transient`: unreferenced but too new to trash. `unknown`: wanted, and perhaps on a mount that is unreachable. */
export type PassStatistics = Record<(typeof BLOCK_STATES)[number], Tally> & {
  roots: number;
  reference_count: number;
  collection_bytes: number;
  referenced_blocks: number;
  referenced_bytes: number;
  /** Blocks by their number of replicas. The last entry counts that many or more. */
  by_replicas: number[];
  usage: Record<string, Record<"needed" | "unneeded" | "pulling" | "unachievable", Tally>>;
};

/** How far the other replicas of a draining volume's blocks have been read. They are read in parts, by digest. */
export interface DrainCheck {
  readonly next_part: number;
  /** Whether every part has been read since the volume was last needed. */
  readonly read_through: boolean;
}

export interface MountReport {
  readonly uuid: string;
  readonly keepstores: readonly string[];
  readonly replication: number;
  readonly storage_classes: readonly string[];
  readonly online: boolean;
  /** When a pass first found it unreachable. */
  readonly down_since: string | null;
  readonly replicas: number;
  readonly bytes: number;
  /** For a volume that no keepstore of ours can vouch for: whether its blocks are taken to be this catalog's. */
  readonly accepted?: boolean;
  /** For a draining volume, the blocks that still depend on it. */
  readonly drain: { readonly remaining: number; readonly safe_to_remove: boolean } | null;
  readonly drain_check?: DrainCheck;
}

/** What a pass means to do, within the limits on its lists. */
export interface PlanSummary {
  readonly trash: { readonly replicas: number; readonly bytes: number; readonly deferred: number };
  readonly pull: { readonly replicas: number; readonly bytes: number; readonly deferred: number };
  /** How many of the replicas to trash are surplus copies rather than garbage. */
  readonly surplus: number;
  /** The first entries of the trash lists. */
  readonly sample: readonly { readonly locator: string; readonly mount: string; readonly reason: string }[];
}

export interface PassReport {
  readonly format: 1;
  readonly started_at: string;
  readonly finished_at: string;
  readonly dry_run: boolean;
  /** `held`, `paused` and `failed` passes trash nothing. */
  readonly outcome: "done" | "held" | "paused" | "failed";
  readonly error: string | null;
  readonly holds: readonly Doubt[];
  readonly accepted: readonly Doubt[];
  readonly warnings: readonly string[];
  readonly cutoff: string;
  readonly statistics: PassStatistics | null;
  /** The transient blocks whose last write is dated in the future, if there are any. */
  readonly postdated?: Tally & { readonly latest_ms: number };
  readonly plan: PlanSummary | null;
  readonly sent: {
    readonly trash: number;
    readonly pull: number;
    readonly untrashed: number;
    readonly confirmed: number;
  };
  /** The first of the lost blocks, each with the portable data hashes that need it. */
  readonly lost: readonly { readonly block: string; readonly needed_by: readonly string[] }[];
  readonly mounts: readonly MountReport[];
  readonly seconds: Readonly<Record<string, number>>;
}

export interface PassRequest {
  readonly dry_run?: boolean;
  /** The kinds of hold that a person has approved. */
  readonly accept?: readonly DoubtKind[];
  /** Limits the pass to digests that start with these hex digits. */
  readonly prefix?: string;
}

export interface PassProgress {
  readonly started_at: string;
  readonly dry_run: boolean;
  readonly phase: "survey" | "gather" | "plan" | "commit";
  /** Of the whole pass, from 0 to 1. Estimated from the last pass, and null while there is nothing to go by. */
  readonly fraction: number | null;
  readonly seconds_left: number | null;
  readonly records: number;
}

export interface BalancerStatus {
  readonly now_ms: number;
  readonly running: PassProgress | null;
  readonly slips?: readonly string[];
  /** What has failed in its background. An older balancer doesn't say. */
  readonly troubles?: readonly string[];
}

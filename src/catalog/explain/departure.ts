import { formatTime } from "../../base/time.js";
import type { Config } from "../../config/config.js";
import { stepsToDeletion } from "../../config/warnings.js";
import type { Departure } from "../../format/api/explain.js";
import { safetyMarginMs } from "../../format/block/signature.js";
import type { PassReport } from "../../format/wire/pass.js";
import { NEVER } from "../../retention/records.js";
import type { Catalog } from "../catalog.js";
import { recentReports } from "../cluster/passes.js";
import { END_OF_TIME } from "../collections/lifecycle.js";
import { readFact, reasonToWait } from "../facts.js";
import type { ReleasedRow } from "../tables.js";

/** Trash deadlines are rounded up to a second, and a bucket's stamps add another. */
const ROUNDING_MS = 2000;

/** When something will happen, in Unix milliseconds. */
export interface Window {
  readonly earliest: number;
  readonly latest: number;
}

export const at = (time: number, slackMs = 0): Window => ({ earliest: time, latest: time + slackMs });
export const NOT_FORESEEN = at(NEVER);

export const shifted = ({ earliest, latest }: Window, ms: number, slackMs = 0): Window => ({
  earliest: earliest + ms,
  latest: latest + ms + slackMs,
});
export const later = (a: Window, b: Window): Window => ({
  earliest: Math.max(a.earliest, b.earliest),
  latest: Math.max(a.latest, b.latest),
});
export const sooner = (a: Window, b: Window): Window => ({
  earliest: Math.min(a.earliest, b.earliest),
  latest: Math.min(a.latest, b.latest),
});
export const spanning = (a: Window, b: Window): Window => ({
  earliest: Math.min(a.earliest, b.earliest),
  latest: Math.max(a.latest, b.latest),
});

export const foreseenTime = (time: number) => (time < END_OF_TIME ? formatTime(time) : null);

/** The collector's timetable: from a write or a release until the bytes are off the disk. */
export class Timetable {
  /** Why no latest time can be promised at the moment. */
  readonly standstill: string | undefined;
  readonly #longestMs: number;

  private constructor(
    private readonly config: Config,
    readonly lastPass: PassReport | undefined,
    waiting: string | undefined,
    private readonly letGoBefore: number,
  ) {
    const { BlobSigningTTL } = config.Collections;
    // A bucket keeps its trash for up to half the TTL, however short BlobTrashLifetime is.
    const { never, steps } = stepsToDeletion(
      config,
      config.Volumes.some(({ Driver }) => Driver === "S3") ? [BlobSigningTTL / 2] : [],
    );
    const stuck =
      lastPass?.outcome === "held" || lastPass?.outcome === "failed"
        ? `the last pass ${lastPass.outcome === "held" ? "was held" : "failed"}`
        : undefined;
    this.standstill = never ?? waiting ?? stuck;
    this.#longestMs = steps.reduce((sum, { ms }) => sum + ms, ROUNDING_MS);
  }

  static async read(catalog: Catalog): Promise<Timetable> {
    const [[lastPass], waiting] = [await recentReports(catalog, 1), await reasonToWait(catalog)];
    const { released_before } = await catalog.store.read((reader) => readFact(reader, "let_go"));
    return new Timetable(catalog.config, lastPass, waiting, released_before);
  }

  /** Such a manifest protects nothing, even if the TTL has grown since. */
  isLetGo(release: ReleasedRow | undefined): boolean {
    return release !== undefined && release.released_at < this.letGoBefore;
  }

  /** When a write, or a manifest's release, stops protecting a block. */
  protectionEnd(since: Window): Window {
    const { BlobSigningTTL } = this.config.Collections;
    return shifted(since, BlobSigningTTL + safetyMarginMs(BlobSigningTTL));
  }

  /** When a live replica goes, once nothing protects it. */
  deletion({ earliest, latest }: Window): Window {
    return { earliest: earliest + this.config.Collections.BlobTrashLifetime, latest: latest + this.#longestMs };
  }

  sweep(deadlineMs: number, now: number): Window {
    return at(Math.max(deadlineMs, now), this.config.Collections.BlobTrashCheckInterval);
  }

  present({ earliest, latest }: Window): Departure {
    return { earliest: foreseenTime(earliest), latest: this.standstill ? null : foreseenTime(latest) };
  }

  get caveats(): string[] {
    return this.standstill ? [`No space is freed at the moment, because ${this.standstill}.`] : [];
  }
}

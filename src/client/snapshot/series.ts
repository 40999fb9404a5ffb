import { KeepsweepError, quote } from "../../base/error.js";
import { DAY_MS, formatTime, parseTime } from "../../base/time.js";
import type { CollectionRecord, Filter, Page } from "../../format/api/records.js";
import type { Catalog } from "../api/catalog.js";
import { Workspaces } from "../api/workspaces.js";

const SERIES_ID = /^(.+)@(?:latest|(\d{4}-\d\d-\d\d)(.*))$/s;
const MAX_SERIES_CHARS = 4500;

/** The newest snapshot of a series, or the newest that was made by some time. */
export interface SeriesId {
  readonly series: string;
  readonly byMs: number | undefined;
}

/** Undefined for other kinds of ID. A date alone stands for the end of that day, in UTC. */
export function parseSeriesId(text: string): SeriesId | undefined {
  const [, series, date, time] = SERIES_ID.exec(text.trim()) ?? [];
  if (series === undefined) return undefined;
  // `ls` shows times to the second, and what it shows must find that snapshot.
  return { series, byMs: date === undefined ? undefined : parseTime(date + time) + (time ? 1000 : DAY_MS) - 1 };
}

export function checkSeries(series: string): string {
  if (series !== "" && series === series.trimStart() && series.length <= MAX_SERIES_CHARS) return series;
  const rule = `use 1 to ${MAX_SERIES_CHARS} characters, and no space at the start`;
  throw new KeepsweepError("invalid", `${quote(series)} can't name a series: ${rule}`);
}

/** Without its manifest. */
export async function newestOf(catalog: Catalog, series: string, filters: Filter[], trashed = false) {
  const query = {
    filters: [["properties.series", "=", series], ["is_trashed", "=", trashed], ...filters],
    include_trash: trashed,
    order: ["created_at desc"],
    limit: 1,
    count: "none",
  };
  return (await catalog.call<Page<CollectionRecord>>("GET", "/arvados/v1/collections", { query })).items[0];
}

/** Anyone can give a series any name, so one that is in several workspaces means the caller's own or nothing. */
export async function findInSeries(catalog: Catalog, { series, byMs }: SeriesId, trashed: boolean): Promise<string> {
  const newest = (...filters: Filter[]) => newestOf(catalog, series, filters, trashed);
  const own = await newest(["owner_uuid", "=", await new Workspaces(catalog).home()]);
  const latest = own ?? (await newest());
  const kind = trashed ? "trashed snapshot" : "snapshot";
  if (!latest) {
    throw new KeepsweepError("not_found", `you have no ${kind} in the series ${quote(series)}: see \`keepsweep ls\``);
  }
  if (!own && (await newest(["owner_uuid", "!=", latest.owner_uuid]))) {
    const remedy = "give a UUID from `keepsweep ls --series NAME --workspace WORKSPACE`";
    throw new KeepsweepError("invalid", `several workspaces have a series ${quote(series)}: ${remedy}`);
  }
  if (byMs === undefined) return latest.uuid;
  const found = await newest(["owner_uuid", "=", latest.owner_uuid], ["created_at", "<=", formatTime(byMs)]);
  if (found) return found.uuid;
  throw new KeepsweepError(
    "not_found",
    `the series ${quote(series)} has no ${kind} that old: \`keepsweep ls --series NAME\` lists them`,
  );
}

import { Census, newestFirst } from "./count.js";
import { expiryOf } from "./expiry.js";
import { Ranking } from "./ranking.js";
import type { Version } from "./records.js";
import type { Terms } from "./terms.js";

export interface Trial {
  readonly kept: { readonly time: string; readonly reasons: readonly string[] }[];
  readonly expired: { readonly time: string }[];
}

export interface Moment {
  readonly ms: number;
  /** As it is to be shown. */
  readonly text: string;
}

/** What a run at `now` would make of one group of empty collections, made at these times. Newest first. */
export async function tryPolicy(times: readonly Moment[], terms: Terms, delayMs: number | undefined, now: number) {
  const imagined = times.map(
    ({ ms, text }, sequence): Version => ({
      ...{ uuid: String(sequence), name: text, owner_uuid: "", category: "", properties: {}, version: 1 },
      ...{ file_size_total: 0, superseded_at: null, trash_at: null, delete_at: null },
      created_at: ms,
      sequence,
      expire_at: delayMs ? ms + delayMs : undefined,
    }),
  );
  const [ranking, census] = [new Ranking(terms, now), new Census()];
  for (const current of imagined.sort(newestFirst)) ranking.add(current);
  const standings = await ranking.standings(async () => []);
  const trial: Trial = { kept: [], expired: [] };
  for (const current of imagined) {
    const place = { newer: census.count(current, terms.policy, now), standing: standings.get(current.uuid) };
    const { due_at, kept_as } = expiryOf({ current, old: [], ...place }, current, terms, now);
    if (due_at <= now) trial.expired.push({ time: current.name });
    else trial.kept.push({ time: current.name, reasons: kept_as.length > 0 ? kept_as : ["no rule makes it due yet"] });
  }
  return trial;
}

import type { CategoryPolicy } from "../format/api/retention-policy.js";
import { Calendar } from "./calendar.js";
import { Census, countKey, isIncomplete } from "./count.js";
import { claimInWords, claimsOn } from "./keep.js";
import { Pace } from "./pace.js";
import { NEVER, type Standing, type Version } from "./records.js";
import { prospectOf } from "./rules.js";
import type { Terms } from "./terms.js";

export const isRanked = ({ keep, max_bytes }: CategoryPolicy) => Boolean(keep || max_bytes);

interface Entry {
  readonly uuid: string;
  readonly time: number;
  readonly incomplete: boolean;
  /** By a rule that needs no ranking. */
  readonly isDue: boolean;
  standing?: Standing;
}

/** For each collection, the bytes of its blocks that none before it in the list has. */
export type Scales = (uuids: readonly string[]) => Promise<readonly number[]>;

const UNCLAIMED: Standing = { surplus: "keep" };
const OVERWEIGHT: Standing = { surplus: "max_bytes" };

/** The rules that must see a whole category of a workspace before they can judge one collection: `keep` and `max_bytes`. */
export class Ranking {
  readonly #entries: Entry[] = [];
  readonly #groups = new Map<string, Entry[]>();
  readonly #census = new Census();

  constructor(
    private readonly terms: Terms,
    private readonly now: number,
  ) {}

  /** It is shown the collections that are out of the trash, newest first. */
  add(current: Version): void {
    const { terms, now } = this;
    const family = { current, old: [], newer: this.#census.count(current, terms.policy, now) };
    const isDue = (prospectOf(family, current, terms, now)?.due_at ?? NEVER) <= now;
    const entry = { uuid: current.uuid, time: current.created_at, incomplete: isIncomplete(current), isDue };
    const key = countKey(current, terms.policy);
    if (!this.#groups.get(key)?.push(entry)) this.#groups.set(key, [entry]);
    this.#entries.push(entry);
  }

  /** By UUID. */
  async standings(weigh: Scales): Promise<Map<string, Standing>> {
    const { keep, time_zone, max_bytes } = this.terms.policy;
    const calendar = new Calendar(time_zone);
    const claim = (among: Entry[]) => {
      const times = among.map(({ time }) => time);
      const pace = new Pace(times, calendar, this.now);
      for (const [place, claims] of (keep ? claimsOn(times, keep, calendar) : []).entries()) {
        const kept = () => ({ reasons: claims.map(claimInWords), until: pace.endOf(place, claims) });
        (among[place] as Entry).standing = claims.length > 0 ? { kept } : UNCLAIMED;
      }
    };
    for (const group of this.#groups.values()) {
      // An incomplete one competes with all. The complete ones are then judged anew, as if it didn't exist.
      if (group.some(({ incomplete }) => incomplete)) claim(group);
      claim(group.filter(({ incomplete }) => !incomplete));
    }
    if (max_bytes) await this.#fit(max_bytes, weigh);
    return new Map(this.#entries.flatMap(({ uuid, standing }) => (standing ? [[uuid, standing] as const] : [])));
  }

  /** What goes anyway takes no room. The incomplete ones get the room that the complete ones leave. */
  async #fit(maxBytes: number, weigh: Scales): Promise<void> {
    const stays = ({ isDue, standing }: Entry) => !isDue && !standing?.surplus;
    const newest = new Set(
      [...this.#groups.values()].flatMap((group) => [
        group.find(stays),
        group.find((entry) => stays(entry) && !entry.incomplete),
      ]),
    );
    let fitting: Entry[] = [];
    for (const incomplete of [false, true]) {
      const staying = this.#entries.filter((entry) => stays(entry) && entry.incomplete === incomplete);
      const others = staying.filter((entry) => !newest.has(entry));
      const certain = [...fitting, ...staying.filter((entry) => newest.has(entry))];
      const all = [...certain, ...others];
      const added = others.length > 0 ? await weigh(all.map(({ uuid }) => uuid)) : [];
      let total = 0;
      fitting = all.filter((entry, at) => {
        total += added[at] ?? 0;
        if (at >= certain.length && total > maxBytes) entry.standing = OVERWEIGHT;
        return entry.standing !== OVERWEIGHT;
      });
    }
  }
}

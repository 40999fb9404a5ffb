import type { KeepRule } from "../format/api/retention-policy.js";
import { type Calendar, LONGEST_MS } from "./calendar.js";
import type { Claim } from "./keep.js";
import { NEVER } from "./records.js";

const GAPS_WEIGHED = 3;
/** A group that has missed this many turns is taken to have stopped. */
const TURNS_MISSED = 3;
const MAX_PERIODS_AHEAD = 1000;
const LATEST = Date.UTC(9000, 0, 1);

/** Only newer collections end what `keep` keeps. This foresees when, if a group goes on at the pace of its newest few. */
export class Pace {
  readonly #gapMs: number;
  /** By rule: the turns that begin its coming periods. Turn 0 is the newest collection. */
  readonly #turns = new Map<KeepRule, number[]>();

  /** `times` are the group's, newest first. */
  constructor(
    private readonly times: readonly number[],
    private readonly calendar: Calendar,
    now: number,
  ) {
    const gaps = times.slice(1, 1 + GAPS_WEIGHED).map((time, at) => (times[at] as number) - time);
    const median = gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? 0;
    this.#gapMs = now - (times[0] ?? 0) < TURNS_MISSED * median ? median : 0;
  }

  /** When the last claim on the collection at this place ends, or `NEVER` if that can't be foreseen. */
  endOf(place: number, claims: readonly Claim[]): number {
    if (this.#gapMs === 0) return NEVER;
    return Math.max(...claims.map((claim) => this.#timeOf(this.#endingTurn(place, claim))));
  }

  #endingTurn(place: number, { rule, limit, used }: Claim): number {
    if (rule === "last") return limit - used;
    const period = (turn: number) => this.calendar.nameOf(rule, Math.min(this.#timeOf(turn), LATEST));
    if (place === 0 && period(1) === period(0)) return 1;
    if (limit - used > MAX_PERIODS_AHEAD) return NEVER;
    const turns = this.#turns.get(rule) ?? [0];
    this.#turns.set(rule, turns);
    while (turns.length <= limit - used) {
      let same = turns.at(-1) as number;
      const current = period(same);
      let other = same + Math.ceil(LONGEST_MS[rule] / this.#gapMs);
      while (other - same > 1) {
        const middle = Math.floor((same + other) / 2);
        if (period(middle) === current) same = middle;
        else other = middle;
      }
      turns.push(other);
    }
    return turns[limit - used] as number;
  }

  #timeOf(turn: number): number {
    const time = (this.times[0] as number) + turn * this.#gapMs;
    return time < LATEST ? time : NEVER;
  }
}

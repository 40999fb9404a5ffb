import { DAY_MS } from "../base/time.js";
import type { KeepRule } from "../format/api/retention-policy.js";

/** The periods of the `keep` rules. A period's name is also its identity, so an hour that the clocks repeat is one. */

export type Period = Exclude<KeepRule, "last">;

const HOUR_MS = 3_600_000;
const MONTHS = "January February March April May June July August September October November December".split(" ");

/** With room for a change of the clocks. */
export const LONGEST_MS: Record<Period, number> = {
  hourly: 3 * HOUR_MS,
  daily: 2 * DAY_MS,
  weekly: 8 * DAY_MS,
  monthly: 32 * DAY_MS,
  yearly: 367 * DAY_MS,
};

/** An ISO week belongs to the year of its Thursday. */
function weekOf(local: Date): string {
  const thursday = new Date(local.getTime() + (3 - ((local.getUTCDay() + 6) % 7)) * DAY_MS);
  const year = thursday.getUTCFullYear();
  return `week ${Math.floor((thursday.getTime() - Date.UTC(year, 0, 1)) / (7 * DAY_MS)) + 1} of ${year}`;
}

const NAMES: Record<Period, (local: Date) => string> = {
  hourly: (local) => `${local.toISOString().slice(0, 13).replace("T", " ")}:00`,
  daily: (local) => local.toISOString().slice(0, 10),
  weekly: weekOf,
  monthly: (local) => `${MONTHS[local.getUTCMonth()]} ${local.getUTCFullYear()}`,
  yearly: (local) => String(local.getUTCFullYear()),
};

export class Calendar {
  readonly #offsets: Intl.DateTimeFormat | undefined;
  /** Each rule asks about the same time in turn. */
  #last = { time: Number.NaN, local: new Date(0) };

  /** Throws a `RangeError` for a zone that doesn't exist. */
  constructor(timeZone?: string) {
    this.#offsets = timeZone ? new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" }) : undefined;
  }

  nameOf(period: Period, time: number): string {
    if (time !== this.#last.time) this.#last = { time, local: new Date(time + this.#offsetAt(time)) };
    return NAMES[period](this.#last.local);
  }

  #offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(this.#offsets?.format(time) ?? "") ?? [];
    return (sign === "-" ? -1 : 1) * (Number(hours) * HOUR_MS + Number(minutes) * 60_000);
  }
}

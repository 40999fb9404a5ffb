import fc from "fast-check";
import { expect, it } from "vitest";
import { KEEP_RULES } from "../../src/format/api/retention-policy.js";
import { Calendar } from "../../src/retention/calendar.js";
import { claimInWords, claimsOn } from "../../src/retention/keep.js";
import { Pace } from "../../src/retention/pace.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const ZONES = ["UTC", "Europe/Berlin", "America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kathmandu", "Pacific/Apia"];
const CLOCKS = new Map(
  ZONES.map((timeZone) => [
    timeZone,
    new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "short" }),
  ]),
);

/** Clock changes, a day that was skipped, weeks 53 and 1, and leap days. */
const AWKWARD = `2026-03-29T01:00 2026-10-25T01:00 2018-02-18T02:00 2018-11-04T03:00 2026-04-04T15:00 2011-12-30T10:00
  2020-12-31T23:00 2021-01-03T23:00 2024-12-29T23:00 2027-01-01T00:00 2028-02-29T00:00 2100-03-01T00:00`
  .split(/\s+/)
  .map((time) => Date.parse(`${time}Z`));

/** Read off a wall clock. A week is known by its Monday. */
function periodOf(rule: string, time: number, zone: string): string {
  const wall = CLOCKS.get(zone).format(time);
  if (rule !== "weekly") return wall.slice(0, { hourly: 13, daily: 10, monthly: 7, yearly: 4 }[rule]);
  const day = new Date(`${wall.slice(0, 10)}T00:00Z`);
  while (day.getUTCDay() !== 1) day.setUTCDate(day.getUTCDate() - 1);
  return day.toISOString();
}

function plainlyKept(times: number[], rule: string, count: number, zone: string): number[] {
  const periods = times.map((time, at) => (rule === "last" ? at : periodOf(rule, time, zone)));
  const newestOfEach = [...new Set(periods)].map((period) => periods.indexOf(period));
  return newestOfEach.length < count ? [...newestOfEach, times.length - 1] : newestOfEach.slice(0, count);
}

const policies = (count: fc.Arbitrary<number | null>, rules: readonly string[] = KEEP_RULES) =>
  fc.dictionary(fc.constantFrom(...rules), count, { minKeys: 1 });

it("agrees with a plain reference across clock changes, week 53 and leap days", () => {
  const offset = fc
    .tuple(fc.constantFrom(15 * MINUTE, 5 * HOUR, 3 * DAY, 40 * DAY), fc.integer({ min: -12, max: 12 }), fc.nat(1))
    .map(([unit, count, early]) => unit * count - early);
  const offsets = fc.array(offset, { minLength: 1, maxLength: 30, size: "max" });
  const counts = fc.option(fc.integer({ min: 1, max: 9 }));
  fc.assert(
    fc.property(
      fc.constantFrom(...AWKWARD),
      offsets,
      policies(counts),
      fc.constantFrom(...ZONES),
      (around, from, keep, zone) => {
        const times = from.map((ms) => around + ms).sort((a, b) => b - a);
        const kept = Object.entries(keep).map(([rule, count]) => ({
          rule,
          places: plainlyKept(times, rule, count ?? 1e9, zone),
        }));
        expect(
          claimsOn(times, keep, new Calendar(zone)).map((claims) => claims.map(({ rule }) => rule).sort()),
        ).toEqual(
          times.map((_, at) =>
            kept
              .filter(({ places }) => places.includes(at))
              .map(({ rule }) => rule)
              .sort(),
          ),
        );
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

it.each([
  ["2021-01-03T22:59:59Z", "weekly", "the weekly one for week 53 of 2020"],
  ["2021-01-03T23:00:00Z", "weekly", "the weekly one for week 1 of 2021"],
  ["2024-12-30T12:00:00Z", "weekly", "the weekly one for week 1 of 2025"],
  ["2028-02-28T23:30:00Z", "daily", "the daily one for 2028-02-29"],
  ["2026-10-25T01:30:00Z", "hourly", "the hourly one for 2026-10-25 02:00"],
  ["2026-11-30T23:00:00Z", "monthly", "the monthly one for December 2026"],
])("in Berlin, %s under %s is %s", (time, rule, reason) => {
  const [claims] = claimsOn([Date.parse(time)], { [rule]: 1 }, new Calendar("Europe/Berlin"));
  expect(claims.map(claimInWords)).toEqual([reason]);
});

it("foresees the day on which a steady series pushes each one out", () => {
  const calendar = new Calendar("Europe/Berlin");
  const keeps = policies(fc.integer({ min: 1, max: 4 }), KEEP_RULES.slice(0, -1));
  const gaps = fc.constantFrom(17 * HOUR, DAY, 9 * DAY);
  fc.assert(
    fc.property(fc.constantFrom(...AWKWARD), gaps, fc.integer({ min: 2, max: 40 }), keeps, (now, gap, count, keep) => {
      const times = Array.from({ length: count }, (_, at) => now - at * gap);
      const pace = new Pace(times, calendar, now);
      const ends = new Map(claimsOn(times, keep, calendar).map((claims, at) => [times[at], pace.endOf(at, claims)]));
      for (let [left, time] = [times, now]; left.some((one) => one <= now); time += gap) {
        const claims = claimsOn(left, keep, calendar);
        for (const gone of left.filter((one, at) => one <= now && time > now && claims[at].length === 0)) {
          expect(ends.get(gone)).toBe(time);
        }
        left = [time + gap, ...left.filter((_, at) => claims[at].length > 0)];
      }
    }),
    { seed: 1, numRuns: 60 },
  );
});

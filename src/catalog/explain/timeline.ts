import type { Departure, TimelineEvent } from "../../format/api/explain.js";

export function expected(at: string | null, text: string): TimelineEvent[] {
  return at === null ? [] : [{ at, text, expected: true }];
}

export function expectedDeparture({ earliest, latest }: Departure, what: string): TimelineEvent[] {
  return [
    ...expected(earliest, `The earliest that ${what} can leave the disk`),
    ...expected(latest, `The latest that ${what} should leave the disk`),
  ];
}

export function inOrder(events: TimelineEvent[]): TimelineEvent[] {
  return events.sort((a, b) => Number(a.at > b.at) - Number(a.at < b.at));
}

import { formatTime, toTheSecond } from "../../base/time.js";

/** A replica's time that is further ahead than this came from a wrong clock, and not from skew. */
export const MAX_LEAD_MS = 3_600_000;

/** `subject` ends with its verb. */
export function postdatedWarning(subject: string, latestMs: number): string {
  return `${subject} dated in the future, up to ${toTheSecond(formatTime(latestMs))}, and can't be collected before then: check the clocks of the keepstores, and of whatever copied files to the volumes.`;
}

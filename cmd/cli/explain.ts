import type { Departure } from "../../src/format/api/explain.js";
import { shortTime } from "./output.js";

export function departureLine(subject: string, { earliest, latest }: Departure): string[] {
  if (earliest === null) return [];
  return [
    `${subject} leave the disk ${latest ? `between ${shortTime(earliest)} and ${shortTime(latest)}` : `no sooner than ${shortTime(earliest)}`}.`,
  ];
}

export const caveatLines = (caveats: readonly string[]) => caveats.map((caveat) => `Note: ${caveat}`);

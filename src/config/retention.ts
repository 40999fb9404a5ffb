import { z } from "zod";
import type { Surroundings } from "./located-values.js";
import { duration } from "./values.js";

/** `Keepsweep.Retention`. */
export function retentionSchema(_surroundings: Surroundings) {
  return z.strictObject({ Interval: duration(1).prefault("12h") });
}

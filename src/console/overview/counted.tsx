import { useMemo } from "preact/hooks";
import { now } from "../state/catalog.js";

const FRESH_MS = 10_000;

/** On a large store the catalog reuses its counts, and they may not show the latest change. */
export function Counted({ at, command }: { at: string | undefined; command: string }) {
  const cameOld = useMemo(() => at !== undefined && now() - Date.parse(at) > FRESH_MS, [at]);
  if (!at || !cameOld) return null;
  return (
    <p class="muted">
      Counted at <time dateTime={at}>{at.slice(11, 19)} UTC</time>, and kept for 15 minutes.{" "}
      <code>keepsweep {command}</code> counts afresh.
    </p>
  );
}

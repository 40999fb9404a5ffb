import type { ControlsResult } from "../../src/format/api/status.js";
import { askCatalog, type ClientFlags } from "./connect.js";
import { report } from "./output.js";

/** Gives the cluster an order, and says which keepstores have yet to hear it. */
export async function sendOrder(flags: ClientFlags, method: string, path: string, done: string): Promise<void> {
  const result = await askCatalog<ControlsResult>(flags, method, path);
  report(flags, result, ({ unreached }) => [
    done,
    ...unreached.map(
      ({ url, error }) =>
        `${url} was not told (${error}). A Keepsweep keepstore asks the catalog before it trashes or deletes.`,
    ),
  ]);
}
